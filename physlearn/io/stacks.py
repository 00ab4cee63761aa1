"""Files that hold several networks, packings or frames."""

from pathlib import Path

from physlearn.io.messages import fault, option


def chosen_index(path: Path, index: int | None, count: int, things: str) -> int:
    """The user's `index` among `count`, from 0. It is needed unless there is only one."""
    if (index is None and count != 1) or not -count <= (index or 0) < count:
        raise fault(
            path,
            None,
            f"It holds {count} {things}. Choose one with {option('index')}, "
            f"from 0 to {count - 1}, or -1 for the last.",
        )
    return (index or 0) % count
