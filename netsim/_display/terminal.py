"""Results as plain text, with tables that fit a terminal."""

import textwrap
from collections.abc import Iterator

import pandas as pd
from rich.cells import cell_len

from netsim._display.answers import answer
from netsim._display.points import named_points, swept_keys
from netsim._display.tables import brief_table, further_tables, losses, main_tables, split_to_fit
from netsim._note import Rank, texts
from netsim._results.contents import ResultContents, RunContents

# All widths are in characters.
_WIDTH = 100
_GAP = 2
_MAX_KEYS_WIDTH = 36
"""Swept keys that take more room than this leave too little for the first figures of a table."""


def one_screen(results: RunContents) -> str:
    """A run's answer, one table, and the notes that matter."""
    closing = [f"Note: {note}" for note in texts(results.metadata, Rank.CAUTION)]
    closing.append("Add --details for the other tables and notes.")
    table = _in_parts(brief_table(results), keys=[])
    return "\n\n".join([wrapped(_opening(results)), table, wrapped(closing)])


def as_text(results: ResultContents) -> str:
    """The answer, with every table and note."""
    keys, tables = swept_keys(results), main_tables(results)
    if isinstance(results, RunContents):
        tables["Messages lost, by cause"] = losses(results)
    tables |= further_tables(results)

    parts = ["\n".join(_opening(results))]
    points = named_points(results, results.summary).drop_duplicates()
    if keys and _width(points) > _MAX_KEYS_WIDTH:
        parts.append("\n".join(_list_of_points(points)))
        tables = {title: _with_point_numbers(table, points) for title, table in tables.items()}
    (_, first), *others = tables.items()  # The answer serves as the first table's title.
    parts.append(_in_parts(first, keys))
    parts += [f"{title}\n{_in_parts(table, keys)}" for title, table in others]
    if notes := texts(results.metadata, Rank.CAUTION, Rank.DETAIL):
        parts.append("\n".join(f"Note: {note}" for note in notes))
    return "\n\n".join(parts)


def wrapped(paragraphs: list[str]) -> str:
    """Paragraphs broken to the terminal's width, with their later lines indented."""
    wrapper = textwrap.TextWrapper(
        _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, paragraphs))


def aligned(table: pd.DataFrame) -> str:
    """A table under its headings, with every column aligned to the right."""
    columns = []
    for name in table:
        column = _column(table, name)
        width = max(map(cell_len, column))
        # `str.rjust` would count a Chinese character, which fills two cells, as one.
        columns.append([" " * (width - cell_len(text)) + text for text in column])
    return "\n".join((" " * _GAP).join(row) for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that it cannot command a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _opening(results: ResultContents) -> list[str]:
    limits = [f"Limit: {note}" for note in texts(results.metadata, Rank.LIMIT)]
    return [*map(printable, answer(results)), *limits]


def _list_of_points(points: pd.DataFrame) -> Iterator[str]:
    """Lines such as "point 1: devices.sf = 7, devices.count = 500", broken between the keys."""
    for number, (_, point) in enumerate(points.iterrows(), 1):
        line = f"point {number}:"
        for key, value in point.items():
            setting = printable(f"{key} = {value}")
            if cell_len(f"{line} {setting},") > _WIDTH:
                yield line
                line = " "
            line += f" {setting},"
        yield line.removesuffix(",")


def _with_point_numbers(table: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """The table with one column for the point's number, in place of a column for each key."""
    keys = list(points.columns)
    numbers = points.assign(point=[str(number) for number in range(1, len(points) + 1)])
    return table.merge(numbers, how="left", on=keys)[["point", *table.columns.drop(keys)]]


def _in_parts(table: pd.DataFrame, keys: list[str]) -> str:
    """A table, whose columns go on below if they do not fit side by side."""
    parts = split_to_fit(table, keys, _width, _WIDTH)
    return "\n\n".join(map(aligned, parts))


def _width(table: pd.DataFrame) -> int:
    return sum(max(map(cell_len, _column(table, name))) + _GAP for name in table) - _GAP


def _column(table: pd.DataFrame, name: str) -> list[str]:
    """The heading and the cells of one column."""
    return [printable(str(text)) for text in (name, *table[name])]
