"""A result's `status`, and the reasons and warnings in its `message`."""

import collections
import warnings

import xarray as xr

from kernels.observables import DRIVEN, FAMILIES, OF_SPINS
from sweep.errors import WARNING, SweepWarning

NOTE_SEPARATOR = " | "
STATUSES = ("done", "partial", "skipped", "failed", "pending")
WITH_VALUES = ("done", "partial")
UNFINISHED = ("partial", "failed", "pending")


def prefixes_in(dataset: xr.Dataset) -> list[str]:
    """The prefixes of the result's families. The first is that of its points."""
    return [prefix for prefix in FAMILIES if prefix + "status" in dataset]


def has_status(dataset: xr.Dataset, *statuses: str) -> bool:
    """Whether a point of any family has one of these."""
    return any(dataset[prefix + "status"].isin(statuses).any() for prefix in prefixes_in(dataset))


def point_status(dataset: xr.Dataset) -> xr.DataArray:
    """The status of the result's points. A closed chain is skipped only if all of its correlators are."""
    first, *others = prefixes_in(dataset)
    status = dataset[first + "status"].reset_coords(drop=True)
    if first == DRIVEN:
        return status
    for prefix in others:
        status = status.where(status != "skipped", dataset[prefix + "status"].reset_coords(drop=True))
    return status


def status_counts(dataset: xr.Dataset) -> str:
    """A text such as "4 done, 2 skipped"."""
    counts = collections.Counter(point_status(dataset).values.ravel().tolist())
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])


def _lines_of(status: str, message: str) -> list[str]:
    """A point's notes. Where it has no values, each starts with its status."""
    if status == "pending":
        return ["pending: not finished"]
    notes = [note for note in message.split(NOTE_SEPARATOR) if note]
    if status in WITH_VALUES:
        return notes
    return [f"{status}: {note}" for note in notes]


def counted_points(count: int) -> str:
    """A text such as "1 point" or "1,200 points"."""
    return "1 point" if count == 1 else f"{count:,} points"


def note_lines(dataset: xr.Dataset) -> list[str]:
    """Each distinct message once, with how many points carry it: "skipped: … (3 points)"."""
    counts: collections.Counter[str] = collections.Counter()
    for prefix in prefixes_in(dataset):
        statuses = dataset[prefix + "status"].values.ravel().tolist()
        messages = dataset[prefix + "message"].values.ravel().tolist()
        serves_driven_points = prefix == OF_SPINS and "status" in dataset
        for (status, message), count in collections.Counter(zip(statuses, messages, strict=True)).items():
            if not isinstance(message, str):  # a gap between joined results
                continue
            if serves_driven_points and status not in ("failed", "partial"):
                continue  # the points that need this correlator say the same
            for line in _lines_of(status, message):
                counts[line] += count
    return [f"{line} ({counted_points(count)})" for line, count in counts.items()]


def is_warning(line: str) -> bool:
    """Whether one of `note_lines` warns. A skip or a reached target follows from what the sweep asked for."""
    return line.startswith((WARNING, "failed: ", "pending: "))


def has_warning(message: xr.DataArray) -> xr.DataArray:
    """Whether each point's message holds a warning."""
    return message.astype(str).str.contains(WARNING, regex=False)


def warn_about(dataset: xr.Dataset) -> None:
    for line in note_lines(dataset):
        if line.startswith((WARNING, "failed: ")):
            warnings.warn(line.removeprefix(WARNING), SweepWarning, stacklevel=3)
