"""A report looks the same for everyone, so it is drawn without the user's Matplotlib settings."""

import contextlib
import importlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def _import_without_settings() -> None:
    """Matplotlib reads the settings as it is imported, and raises at a backend or a file that it cannot use.

    Of all the places for a matplotlibrc, it reads only the first that has one, and it begins with the current folder.
    """
    backend = os.environ.pop("MPLBACKEND", None)  # a notebook hands its own to every command
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            Path(folder, "matplotlibrc").touch()
            try:
                stack.enter_context(contextlib.chdir(folder))
            except FileNotFoundError:  # the current folder has been deleted, so there is none to come back to
                os.chdir(folder)
            importlib.import_module("matplotlib")
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


@contextlib.contextmanager
def default_settings() -> Iterator[None]:
    """Matplotlib as it is shipped. Import it only inside; a process that has it already gets its settings back."""
    if "matplotlib" not in sys.modules:
        _import_without_settings()
    import matplotlib

    # Not rcdefaults(), which reads the user's style sheets. A figure that is only saved needs no backend.
    defaults: Any = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults):
        yield
