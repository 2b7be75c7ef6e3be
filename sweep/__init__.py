"""Parameter sweeps of the spin-1/2 XXZ chain between two Lindblad baths.

The names in `__all__`, the accessor `Dataset.transport`, the command line and the file formats are public.
"""

import importlib.metadata

from sweep.analysis import accessor as _accessor  # noqa: F401  (registers Dataset.transport)
from sweep.api import delayed, plan, run
from sweep.errors import SpecError, SweepError, SweepWarning
from sweep.repredict import predict
from sweep.service.client import cancel, fetch, status, submit

__version__ = importlib.metadata.version("xxz-sweep")
__all__ = [
    "SpecError",
    "SweepError",
    "SweepWarning",
    "cancel",
    "delayed",
    "fetch",
    "plan",
    "predict",
    "run",
    "status",
    "submit",
]
