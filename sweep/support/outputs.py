"""A command writes a file only under a fitting name, and only over a file of the same kind."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import StorageError
from sweep.support.files import cause, check_writable
from sweep.support.paths import shown
from sweep.support.reading import places_of

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF")
_HEAD_BYTES = 4096


def _is_result(path: Path, head: bytes) -> bool:
    if not head.startswith(NETCDF_SIGNATURES):
        return False
    # By its variables' names, which needs no lock and holds for a file that was cut short.
    with path.open("rb") as file:
        return next(places_of(rb"magnetization|correlator", file), None) is not None


def _starts(pattern: bytes) -> Callable[[Path, bytes], bool]:
    return lambda _, head: re.match(pattern, head, re.IGNORECASE) is not None


@dataclass(frozen=True)
class Kind:
    name: str
    suffixes: tuple[str, ...]
    recognizes: Callable[[Path, bytes], bool]


SWEEP_FILE = Kind("a sweep file", (".toml",), lambda *_: False)
RESULT = Kind("a netCDF result", (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5"), _is_result)
REPORT = Kind("an HTML report", (".html", ".htm"), _starts(rb"\s*<!doctype html"))
TABLE = Kind("a CSV table", (".csv",), _starts(rb"(\xef\xbb\xbf)?(solver,)?N,.*,status,"))
ADDRESS = Kind("a scheduler file", (".json",), _starts(rb'(?s)\s*\{.*"address"'))

_FORMATS = {suffix for kind in (SWEEP_FILE, RESULT, REPORT, TABLE, ADDRESS) for suffix in kind.suffixes}
_FORMATS |= {".py", ".ipynb", ".yaml", ".yml", ".md", ".tex", ".pdf", ".png", ".jpg", ".svg", ".zip", ".gz"}
_FORMATS |= {".npy", ".npz", ".zarr", ".pkl", ".mat", ".parquet", ".tsv", ".xls", ".xlsx"}


def check_output(path: Path, kind: Kind, size: int = 0) -> None:
    """Before the work."""
    suffix = path.suffix.lower()
    if suffix in _FORMATS and suffix not in kind.suffixes:
        advice = f"Use a name that ends in {kind.suffixes[0]}."
        raise StorageError(f"cannot write {shown(path)}: this is {kind.name}, not {suffix}. {advice}")
    check_writable(path, size)
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        is_replaceable = not head or kind.recognizes(path, head)
    except FileNotFoundError:
        return
    except OSError as error:
        reason = cause(error, path)
        raise StorageError(f"cannot tell what {shown(path)} holds, so it is not replaced: {reason}.") from None
    if not is_replaceable:
        raise StorageError(f"{shown(path)} exists, and is not {kind.name}. Name another file, or delete that one.")
