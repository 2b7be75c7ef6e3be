"""A table of text, which the terminal and the report both show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int = 0  # rows
    labels: int = 0  # how many of the first columns say which point a row is

    def __str__(self) -> str:
        return self.text(str)

    def text(self, spell: Callable[[str], str]) -> str:
        """`spell` adapts text to a terminal, before the columns are lined up."""
        lines = [list(map(spell, line)) for line in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        if self.left_out:
            body.append(f"… and {self.left_out:,} more")
        return spell("\n".join([self.caption, *body]))
