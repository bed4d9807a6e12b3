"""Tables as CSV that a spreadsheet opens without running or rewriting anything in them."""

import codecs
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from netsim._inputs.files.tables import VERSION_COLUMN, is_our_csv

__all__ = ["CSV_VERSION", "is_our_csv", "write_csv"]

CSV_VERSION = 1
_BATCH_ROWS = 65536

# Text that starts with a letter stays text, unless it is a truth value or a date such as SEPT2.
# Anything else may be run as a formula, or be read as a number, as the EUI 1234E567 is.
_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_NOT_TEXT = rf"(?i)^([^\pL\[{{_]|(?:true|false)\s*$|{_MONTH}[\s\d.,/:-]*\d\s*$)"
# Where lists are written with semicolons, a spreadsheet starts a new cell at each, quoted or not.
_INNER_FORMULA = r"""([;\t\r\n][ "]*)([=+@'-])"""


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as UTF-8, with the byte order mark that Excel needs to know it as such."""
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    names = [*_as_text(pa.array(arrow.column_names)).to_pylist(), VERSION_COLUMN]
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8)
        for start in range(0, max(len(arrow), 1), _BATCH_ROWS):
            rows = arrow.slice(start, _BATCH_ROWS)
            columns = [*map(_safe, rows.columns), pa.repeat(CSV_VERSION, len(rows))]
            options = csv.WriteOptions(include_header=start == 0)
            csv.write_csv(pa.table(columns, names=names), file, options)


def _safe(column: Any) -> Any:
    """Return a column of numbers or truth values as it is, and any other as guarded text."""
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    return column if any(is_kind(column.type) for is_kind in kinds) else _as_text(column)


def _as_text(column: Any) -> Any:
    """Put an apostrophe before any text that a spreadsheet would run or convert."""
    text = pc.replace_substring_regex(column.cast(pa.string()), _INNER_FORMULA, r"\1'\2")
    guarded = pc.binary_join_element_wise("'", text, "")
    return pc.if_else(pc.match_substring_regex(text, _NOT_TEXT), guarded, text)
