"""The parts of an HTML page that needs no other file, no network and no script.

The functions escape the text that they are given, so a user's text stays text on the page.

A table is never cut off or scrolled sideways. Its width is estimated here and names its class, such
as `fits-40` for 40 rem. In a window that is too narrow for that class, report.html shows each row
as a block of labelled values instead.
"""

import base64
import re
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from string import Template, ascii_uppercase

import pandas as pd
from rich.cells import cell_len

WINDOW_TABLES_REM = (52, 80)
"""The widest tables that windows of 900 and of 1,400 pixels show in columns."""

_TABLE_WIDTHS_REM = range(20, 81, 2)
_MAX_ROWS = 2000
_MAX_LABELLED_COLUMNS = 60
_MARGINS_REM = 3
"""The page's margins and a scroll bar take this much of a window."""
_DIGIT_REM = 0.58
"""The width of a digit in a table, in the widest of the common fonts."""
_CELL_PADDING_REM = 1.0
_BOLD_WIDTH = 1.15
"""A heading is so many times as wide as the same text in a cell."""
_CHARACTER_WIDTHS = {
    **dict.fromkeys(ascii_uppercase, 1.25),
    **dict.fromkeys("%@MWmw", 1.6),
    **dict.fromkeys(" .,:/()-fijlrt", 0.6),
}
"""The widths, in digits, of the characters that are much wider or narrower than a digit."""
_LONGEST_UNWRAPPED = 40
"""A cell that is wider than so many digits is a name and no figure, so it may wrap."""
_IN_COLUMNS = (
    "--table: table; --rows: table-row-group; --head: table-row; --row: table-row; "
    "--cell: table-cell; --label: none; --align: right; --wrap: nowrap; --label-weight: 400;"
)


def page(title: str, parts: Iterable[str]) -> str:
    """The whole document, with these parts of HTML in order."""
    in_columns = (
        f"@media (min-width: {rem + _MARGINS_REM}rem) {{ .fits-{rem} {{ {_IN_COLUMNS} }} }}"
        for rem in _TABLE_WIDTHS_REM
    )
    labels = (
        f"td:nth-child({place})::before {{ content: var(--column-{place}); }}"
        for place in range(1, _MAX_LABELLED_COLUMNS + 1)
    )
    template = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8"))
    return template.substitute(
        title=escape(title),
        rules="\n  ".join([*in_columns, *labels]),
        body="\n".join(part for part in parts if part),
    )


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraphs(style: str, sentences: Iterable[str]) -> str:
    """A paragraph for each sentence. `style` is answer, warning, note or hint: see report.html."""
    return "".join(f'<p class="{style}">{escape(sentence)}</p>' for sentence in sentences)


def preformatted(lines: Iterable[str]) -> str:
    text = escape("\n".join(lines))
    return f"<pre>{text}</pre>"


def definitions(meanings: Mapping[str, str]) -> str:
    """A list of terms, each beside its meaning."""
    items = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>\n" for term, text in meanings.items())
    return f"<dl>{''.join(items)}</dl>"


def folded(title: str, html: str) -> str:
    """A part of HTML that opens at a click on its title."""
    return f"<details><summary>{escape(title)}</summary>{html}</details>"


def images(pictures: Iterable[tuple[str, bytes]], caption: str) -> str:
    """PNG pictures, each with its description, over one caption.

    They stand side by side where the window has room, and else one under another.
    """
    tags = "".join(
        f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}" alt="{escape(text)}">'
        for text, png in pictures
    )
    return f"<figure><div>{tags}</div><figcaption>{escape(caption)}</figcaption></figure>"


def table(rows: pd.DataFrame, label_columns: int = 1) -> str:
    """A table of text, whose first `label_columns` say what a row is about.

    It says so if it shows only the first rows.
    """
    shown = rows.head(_MAX_ROWS)
    body = "".join(_row(cells, label_columns) for cells in shown.itertuples(index=False))
    # A dotted key may wrap after a dot.
    head = "".join(f"<th>{escape(str(name)).replace('.', '.<wbr>')}</th>" for name in rows)
    labels = "".join(f"--column-{n}:{_css_string(str(name))};" for n, name in enumerate(rows, 1))
    needed_rem = width_rem(shown)
    width_class = next((f" fits-{rem}" for rem in _TABLE_WIDTHS_REM if needed_rem <= rem), "")
    html = f"<table><tr>{head}</tr>\n{body}</table>"
    html = f'<div class="table{width_class}" style="{labels}">{html}</div>'
    if len(shown) < len(rows):
        html += paragraphs("hint", [f"These are the first {len(shown):,} of {len(rows):,} rows."])
    return html


def _row(cells: Iterable[object], label_columns: int) -> str:
    html = ""
    for place, text in enumerate(map(str, cells)):
        styles = ["label"] if place < label_columns else []
        if _width_in_digits(text) > _LONGEST_UNWRAPPED:
            styles.append("long")
        opening = f'<td class="{" ".join(styles)}">' if styles else "<td>"
        html += f"{opening}{escape(text)}</td>"
    return f"<tr>{html}</tr>\n"


def width_rem(rows: pd.DataFrame) -> float:
    """The least width of a table in columns. A heading may wrap at a space or a dot."""
    total_rem = 0.0
    for name, cells in rows.head(_MAX_ROWS).items():
        longest_word = max(map(_width_in_digits, re.split(r" |(?<=\.)", str(name))))
        longest_cell = max(map(_width_in_digits, map(str, cells.unique())), default=0)
        digits = max(_BOLD_WIDTH * longest_word, min(longest_cell, _LONGEST_UNWRAPPED))
        total_rem += _DIGIT_REM * digits + _CELL_PADDING_REM
    return total_rem


def _width_in_digits(text: str) -> float:
    return sum(_CHARACTER_WIDTHS.get(one, cell_len(one)) for one in text)


def _css_string(text: str) -> str:
    """A quoted CSS string, in which all but letters, digits and spaces are escaped."""
    escaped = (one if one.isalnum() or one == " " else f"\\{ord(one):x} " for one in text)
    return f"'{''.join(escaped)}'"
