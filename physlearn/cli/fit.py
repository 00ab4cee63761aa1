"""Train what a config describes, and leave the results in a folder."""

from typing import Any

from physlearn.cli.run_arguments import (
    print_table,
    print_whereabouts,
    run_options,
    run_parser,
)

_TITLES = {
    "poisson_slow": "Poisson's ratio, slow (rate 1e-5)",
    "poisson_fast": "Poisson's ratio, fast (rate 1e4)",
    "poisson_ratio": "Poisson's ratio",
}


def main(argv: list[str]) -> None:
    parser = run_parser("fit", __doc__)
    parser.add_argument(
        "--print_config",
        "--print-config",
        action="store_true",
        help="print the config with its overrides, and train nothing",
    )
    args, options = run_options(parser, argv)

    from physlearn.runs import fit, load_config
    from physlearn.runs.config import to_yaml
    from physlearn.runs.ranks import is_first_rank

    if args.print_config:
        print(to_yaml(load_config(args.config, options["overrides"])), end="")
        return
    result = fit(args.config, **options)
    if is_first_rank():
        if "ensembles" in result.summary:
            _report_ensembles(result.summary)
        else:
            for stage in result.summary.get("stages", [result.summary]):
                _report(stage)
        print_whereabouts(result.folder)


def _title(name: str, summary: dict[str, Any]) -> str:
    if name == "val_error":
        return summary.get("error_label", "validation error")
    return _TITLES.get(name, name.replace("_", " "))


def _report(summary: dict[str, Any]) -> None:
    task, steps, kept = summary["task"], summary["steps"], summary["kept_step"]
    best = "" if kept == steps else f" The best model, of step {kept:,}, is kept."
    print(f"\n{task}: {steps:,} {summary['unit']}, which took {summary['seconds']:.1f} s.{best}")
    rows = [
        [_title(name, summary), summary["before"].get(name), summary["after"].get(name)]
        for name in summary["headline"] or summary["after"]
    ]
    print_table([["", "before", "after"], *rows])


def _report_ensembles(summary: dict[str, Any]) -> None:
    from physlearn.runs.members import point_name

    ensembles, names = summary["ensembles"], summary["headline"]
    size = ensembles[0]["members"]
    over = f"mean ± standard error over {size} seeds" if size > 1 else "from one seed"
    print(f"\nAfter training, {over}:")
    rows = [
        [point_name(x["point"]), *(_statistic(x["after"].get(name), size) for name in names)]
        for x in ensembles
    ]
    print_table([["", *(_title(name, summary) for name in names)], *rows])


def _statistic(statistic: dict[str, Any] | None, size: int) -> str | None:
    if statistic is None or statistic["mean"] is None:
        return None
    text = f"{statistic['mean']:.3g}"
    if statistic["error"] is not None:
        text += f" ± {statistic['error']:.2g}"
    if "missing" in statistic:
        text += f" ({size - statistic['missing']} of {size} seeds)"
    return text
