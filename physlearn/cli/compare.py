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

    from physlearn.runs.comparison import compare, table
    from physlearn.runs.figures import error_label
    from physlearn.runs.ranks import is_first_rank

    result = compare(args.config, rules=args.rules, **options)
    if is_first_rank():
        rows = table(result)
        size = len(result.ensembles[0])
        print(f"\nMedians over {size} seeds:" if size > 1 else "")
        print_table(
            [[name.replace("_", " ") for name in rows[0]], *(list(x.values()) for x in rows)]
        )
        error = error_label(result.members[0].summary)
        print(f"Error: the {error}. Reduction: the first error over the best.")
        print_whereabouts(result.folder)
