"""The report of a folder: every claim of every figure that has been drawn there."""

from pathlib import Path
from typing import Any

from physlearn.errors import InputError
from physlearn.experiments.claims import Claim
from physlearn.experiments.study import Scale
from physlearn.io.atomic import atomic_path
from physlearn.runs.folder import read_json, versions, write_json

DATA, PAGE = "report.json", "report.md"


def figures_in(folder: Path) -> dict[str, Any] | None:
    """The entries of the folder's report. None if it has none, or another file of that name."""
    try:
        contents = read_json(folder / DATA)
        return contents["figures"] if contents["format_version"] == 1 else None
    except (InputError, OSError, KeyError, TypeError):
        return None


class Report:
    """It is rewritten after each change, so that it always matches the figures beside it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.figures: dict[str, Any] = figures_in(folder) or {}

    def set(self, figure: str, scale: Scale, claims: list[Claim]) -> None:
        self.figures[figure] = {
            "reduced": scale.reduction() or None,
            "seeds": list(range(scale.ensemble)),
            "claims": [claim._asdict() for claim in claims],
            "versions": versions(),
        }
        self.write()

    def write(self) -> None:
        names = sorted(self.figures, key=lambda name: (name == "appendix", name))
        self.figures = {name: self.figures[name] for name in names}
        write_json(self.folder / DATA, {"format_version": 1, "figures": self.figures})
        with atomic_path(self.folder / PAGE) as temporary:
            temporary.write_text(self._page(), encoding="utf-8")

    def _page(self) -> str:
        verdicts = [claim["holds"] for x in self.figures.values() for claim in x["claims"]]
        lines = [
            "# Training overdamped dynamics (Berneman and Hexner), from simulation",
            "",
            f"{sum(verdicts)} of {len(verdicts)} claims hold. Values are ensemble means with their "
            "standard errors, unless a claim says otherwise.",
        ]
        for name, entry in self.figures.items():
            lines += ["", f"## {name}", "", f"Seeds 0 to {entry['seeds'][-1]}."]
            if entry["reduced"]:
                lines[-1] += f" **Reduced run: {entry['reduced']}.** It is no test of the paper."
            lines += ["", "| Claim | Measured | Holds |", "|---|---|---|"]
            lines += [
                f"| {x['statement']} | {x['measured']} | {'yes' if x['holds'] else '**no**'} |"
                for x in entry["claims"]
            ]
            lines += ["", f"![{name}]({name}.png)"]
        return "\n".join(lines) + "\n"
