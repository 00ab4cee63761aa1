"""The lines of a text file or of a worksheet, sorted into comments and content."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from physlearn.io.messages import option
from physlearn.io.tables.rows import Rows
from physlearn.io.tables.workbooks import is_workbook, read_workbook
from physlearn.io.text import read_lines

# A spreadsheet's #N/A or #REF! is a bad cell, not a comment.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|//|```)')
_TRAILING_COMMENT = re.compile(rf'\s{_HASH}[^"]*$')
_QUOTE_OPENS = re.compile(r'(^|[,;\t])"[^"]*$')
_QUOTE_CLOSES = re.compile(r'([^"]|"")*"([,;\t]|$)')


@dataclass(frozen=True, repr=False)
class Sheet:
    """A text file, or one sheet of a workbook as lines with tabs between their cells.

    Attributes:
        path: As messages name it, with the title of a worksheet in brackets.
        title: Of a worksheet. A text file has none.
        skip: How many lines at the top the user has set aside.
        how_to_skip: The option that sets so many lines aside, for advice.
    """

    path: Path
    lines: list[str]
    title: str = ""
    skip: int = 0
    how_to_skip: Callable[[int], str] = partial(option, "skip_rows")  # noqa: RUF009

    def content_and_comments(self) -> tuple[Rows, Rows]:
        """The lines that hold something, and the comments without their marks."""
        numbers, text, comment_numbers, comments = [], [], [], []
        numbered = enumerate(self.lines[self.skip :], self.skip + 1)
        for number, line in numbered:
            if '"' in line and line.count('"') % 2 and _QUOTE_OPENS.search(line):
                line = " ".join([line, *(next(numbered)[1] for _ in range(self._breaks(number)))])
            if not line[:1].isdigit() or "#" in line:
                if mark := _COMMENT.match(line):
                    comment_numbers.append(number)
                    comments.append(line[mark.end() :].lstrip("#% "))
                    continue
                if not self.title:
                    line = _TRAILING_COMMENT.sub("", line)
                if not line.strip(' \t,;"\xa0\f'):
                    continue
            numbers.append(number)
            text.append(line)
        content = Rows(self.path, numbers, text, "\t" if self.title else None)
        return content, Rows(self.path, comment_numbers, comments)

    def _breaks(self, start: int) -> int:
        """How many more lines a quoted cell covers: 0 if its quote is a stray one."""
        for count, line in enumerate(self.lines[start : start + 20], 1):
            if '"' in line:
                return count if _QUOTE_CLOSES.match(line) else 0
        return 0


def read_sheets(path: Path, max_bytes: int | None = None) -> list[Sheet]:
    """The sheets of a workbook that are not empty, or a text file as one."""
    if not is_workbook(path):
        return [Sheet(path, read_lines(path, max_bytes))]
    sheets = read_workbook(path, max_bytes).items()
    return [Sheet(Path(f"{path}[{title}]"), lines, title) for title, lines in sheets]
