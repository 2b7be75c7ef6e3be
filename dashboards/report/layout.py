"""A table on a page of any width: what may wrap, what needs no column, and how much room the rest needs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dashboards.tables import Table

_NUMBER = re.compile(r"(-?\d\S*|–)( (±|to) \S+)?(?= \(|$)")  # with its error, up to a caution in brackets
_PADDING = 1.5  # characters, around a cell
_BOLD = 1.1  # the width of a heading's character
_WRAPPED = 18  # characters to a line of words, at least


class Cell(NamedTuple):
    heading: str
    value: str  # never broken
    words: str  # a caution or a reason, which may wrap


class Row(NamedTuple):
    name: str  # its labels, such as "exact, N = 8"
    labels: list[Cell]
    cells: list[Cell]


class Layout(NamedTuple):
    shared: str  # the labels that all rows have
    headings: list[str]
    rows: list[Row]
    width: int  # in characters; with less room, the page lists each row as a paragraph


def _cell(heading: str, text: str) -> Cell:
    number = _NUMBER.match(text)
    if number:
        return Cell(heading, number[0], text[number.end() :].strip())
    if " " in text:
        return Cell(heading, "", text)
    return Cell(heading, text, "")


def _name(labels: Sequence[Cell]) -> str:
    """Names speak for themselves, and numbers need their symbol. A line breaks only after a comma."""
    parts = []
    for heading, value, words in labels:
        if _NUMBER.match(value):
            parts.append(f"{heading}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value}")
        else:
            parts.append(value or words)
    return ", ".join(parts)


def _least_width(column: Sequence[Cell]) -> float:
    heading = _BOLD * max(map(len, column[0].heading.split(" ")))
    value = max(len(cell.value) for cell in column)
    words = max(len(cell.words) for cell in column)
    return max(heading, value, min(words, _WRAPPED)) + _PADDING


def laid_out(table: Table) -> Layout:
    columns = [[_cell(heading, row[index]) for row in table.rows] for index, heading in enumerate(table.columns)]
    shared = [column[0] for column in columns[: table.labels] if len(set(column)) == 1]
    varying = [column for column in columns[: table.labels] if len(set(column)) > 1]
    measured = columns[table.labels :]
    rows = []
    for index in range(len(table.rows)):
        labels = [column[index] for column in varying]
        rows.append(Row(_name(labels), labels, [column[index] for column in measured]))
    kept = [column for column in varying + measured if column]
    headings = [column[0].heading for column in kept]
    return Layout(_name(shared), headings, rows, round(sum(map(_least_width, kept))))
