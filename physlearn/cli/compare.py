"""Train one task from one start by each physical rule and by autograd, and compare them."""

from physlearn.cli.run_arguments import print_table, print_whereabouts, run_options, run_parser


def main(argv: list[str]) -> None:
    parser = run_parser("compare", __doc__)
    parser.add_argument(
        "--rules",
        nargs="+",
        metavar="RULE",
        help="some of forward-velocity, forward-position, centered, reversed, coupled and "
        "autograd (default: all)",
    )
    args, options = run_options(parser, argv)

    from physlearn.runs.comparison import compare, table, tested
    from physlearn.runs.figures import error_label
    from physlearn.runs.ranks import is_first_rank

    result = compare(args.config, rules=args.rules, **options)
    if is_first_rank():
        rows = table(result)
        size = len(result.ensembles[0])
        names = tested(result)
        of_test = [*names, *(f"{name}_std" for name in names)]
        shown = [name for name in rows[0] if name not in of_test]
        print(f"\nMedians over {size} seeds:" if size > 1 else "")
        print_table([_titles(shown), *([row[name] for name in shown] for row in rows)])
        error = error_label(result.members[0].summary)
        print(f"Error: the {error}. Reduction: the first error over the best.")
        if names:
            over = f"mean ± standard deviation over {size} seeds" if size > 1 else "from one seed"
            print(f"\nThe best model on the test set, {over}:")
            cells = ([row["rule"], *(_spread(row, name) for name in names)] for row in rows)
            print_table([_titles(["rule", *names]), *cells])
        print_whereabouts(result.folder)


def _titles(names: list[str]) -> list[str]:
    return [name.replace("_", " ") for name in names]


def _spread(row: dict, name: str) -> str:
    style = ".1%" if name.endswith("accuracy") else ".3g"
    return " ± ".join(format(x, style) for x in (row[name], row[f"{name}_std"]) if x is not None)
