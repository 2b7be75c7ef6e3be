"""`ds.transport.table()` as a CSV file that scripts and spreadsheets read alike.

Excel reads a file without a byte order mark in the local code page, and with one Python's `csv` misnames the first
column. So our own texts are ASCII.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.support.spelling import spelled_out

if TYPE_CHECKING:
    import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = spelled_out(value)
    return " " + text if text.startswith(_STARTS_A_FORMULA) else text


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """The labels, which come before `status`, may be the user's own. They stay as they are, in UTF-8."""
    ours = table.loc[:, "status":].select_dtypes(exclude=["number", "bool"])
    spelled = table.assign(**{name: ours[name].map(_cell) for name in ours})
    spelled.to_csv(path, index=False, encoding="utf-8", compression=None)
