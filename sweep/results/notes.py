"""A result's `status`, and the reasons and warnings in its `message`."""

import collections
import warnings

import xarray as xr

from sweep.errors import WARNING, SweepWarning

NOTE_SEPARATOR = " | "
STATUSES = ("done", "partial", "skipped", "failed", "pending")
WITH_VALUES = ("done", "partial")
UNFINISHED = ("partial", "failed", "pending")


PREFIXES = ("", "correlator_", "current_correlator_")
"""Of `status`, `message` and `samples`: the driven chain's, then the closed chain's."""


def prefixes_in(dataset: xr.Dataset) -> list[str]:
    """The first is that of the result's points."""
    return [prefix for prefix in PREFIXES if prefix + "status" in dataset]


def has_status(dataset: xr.Dataset, *statuses: str) -> bool:
    return any(dataset[prefix + "status"].isin(statuses).any() for prefix in prefixes_in(dataset))


def point_status(dataset: xr.Dataset) -> xr.DataArray:
    """The status of the result's points. A closed chain is skipped only if all of its correlators are."""
    first, *others = prefixes_in(dataset)
    status = dataset[first + "status"].reset_coords(drop=True)
    for prefix in others if first else []:
        status = status.where(status != "skipped", dataset[prefix + "status"].reset_coords(drop=True))
    return status


def status_counts(dataset: xr.Dataset) -> str:
    """Such as "4 done, 2 skipped"."""
    counts = collections.Counter(point_status(dataset).values.ravel().tolist())
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])


def note_lines(dataset: xr.Dataset) -> list[str]:
    """Each distinct message once, with how many points carry it: "skipped: … (3 points)"."""
    counts: collections.Counter[str] = collections.Counter()
    for prefix in prefixes_in(dataset):
        status, message = (dataset[prefix + name].values.ravel().tolist() for name in ("status", "message"))
        for (state, notes), count in collections.Counter(zip(status, message, strict=True)).items():
            if not isinstance(notes, str):  # a gap between joined results
                continue
            if prefix == "correlator_" and "status" in dataset and state not in ("failed", "partial"):
                continue  # the points that need this correlator say the same
            for note in filter(None, notes.split(NOTE_SEPARATOR) if state != "pending" else ["not finished"]):
                counts[note if state in WITH_VALUES else f"{state}: {note}"] += count
    return [f"{note} ({count:,} point{'s' * (count > 1)})" for note, count in counts.items()]


def is_warning(line: str) -> bool:
    """Not a skip or a reached target: those follow from what the sweep asked for."""
    return line.startswith((WARNING, "failed: ", "pending: "))


def has_warning(message: xr.DataArray) -> xr.DataArray:
    return message.astype(str).str.contains(WARNING, regex=False)


def warn_about(dataset: xr.Dataset) -> None:
    for line in note_lines(dataset):
        if line.startswith((WARNING, "failed: ")):
            warnings.warn(line.removeprefix(WARNING), SweepWarning, stacklevel=3)
