"""Parameter sweeps of the spin-1/2 XXZ chain between two Lindblad baths.

The names in `__all__`, the accessor `Dataset.transport`, the command line and the file formats are public.
Each is imported on first use, so that a command loads only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

import wrapt

from sweep.errors import ResultError, SpecError, SweepError, SweepWarning

if TYPE_CHECKING:
    from sweep.api.joining import join
    from sweep.api.repredict import predict
    from sweep.api.sweeps import delayed, plan, run
    from sweep.service.client import cancel, fetch, remove, status, submit

__all__ = [
    "ResultError",
    "SpecError",
    "SweepError",
    "SweepWarning",
    "cancel",
    "delayed",
    "fetch",
    "join",
    "plan",
    "predict",
    "remove",
    "run",
    "status",
    "submit",
]
_HOMES = {
    **dict.fromkeys(("delayed", "plan", "run"), "sweep.api.sweeps"),
    **dict.fromkeys(("cancel", "fetch", "remove", "status", "submit"), "sweep.service.client"),
    "join": "sweep.api.joining",
    "predict": "sweep.api.repredict",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("xxz-sweep")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


@wrapt.when_imported("xarray")
def _register_accessor(xarray: Any) -> None:
    @xarray.register_dataset_accessor("transport")
    def transport(dataset: Any) -> Any:
        """Transport analysis of a sweep's result."""
        return importlib.import_module("sweep.analysis.accessor").Transport(dataset)
