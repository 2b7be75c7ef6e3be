"""Mistakes in how a sweep's keys go together. Keys that have mistakes of their own are passed over."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.schema import limits
from sweep.schema.model_table import DRAWS, OWN_KEYS
from sweep.schema.patterns import DISORDERED
from sweep.schema.values import range_length, show
from sweep.solvers.closed.few_sectors import FEW
from sweep.solvers.closed.long_chains import LONG_SOURCES
from sweep.solvers.closed.sources import QUANTUM_SOURCES
from sweep.solvers.table import CLOSED_SOLVERS, SOLVERS
from sweep.spec.form import INVALID, Form, Mistake
from sweep.spec.own_model import model_in

Given = Mapping[str, Any]
_OR_DRAWS = "or a formula with uniform or normal"


def _of_defaults(form: Form, given: Given) -> Iterator[Mistake]:
    """The axes that the model needs unless it has its own couplings or baths."""
    solvers = form.value(given, "solvers")
    is_closed = solvers is not INVALID and set(solvers) <= set(CLOSED_SOLVERS)
    for axis in form.axes:
        if not axis.replaced_by or form.value(given, "grid", axis.key) != ():
            continue
        if form.value(given, "model", axis.replaced_by) is not None:
            continue
        if axis.closed:
            yield form.missing("grid", axis.key)
        elif not is_closed:
            yield form.missing("grid", axis.key, ", and needed unless the solvers are correlators only")


def _of_source(form: Form, given: Given) -> Iterator[Mistake]:
    source = form.value(given, "correlator", "source")
    constant = form.value(given, "correlator", "D")
    if source == "diffusive" and constant is None:
        yield form.missing("correlator", "D", ", and needed by the diffusive source")
    if source in QUANTUM_SOURCES and constant is not None:
        yield ("correlator", "D"), 'only the diffusive source has a D. Set source = "diffusive", or remove D.'


def _of_truncation(form: Form, given: Given) -> Iterator[Mistake]:
    for solver in CLOSED_SOLVERS:
        if form.value(given, solver, "source") in (*LONG_SOURCES, INVALID):
            continue
        for key in ("target_error", "chi"):
            if form.value(given, solver, key) not in (None, INVALID):
                sources = " and ".join(LONG_SOURCES)
                yield (solver, key), f"only the sources {sources} have this. Set {solver}.source to one, or remove it."


def _of_sectors(form: Form, given: Given) -> Iterator[Mistake]:
    for solver in CLOSED_SOLVERS:
        source = form.value(given, solver, "source")
        if form.value(given, solver, "sectors") == FEW and source not in ("auto", "typicality", INVALID):
            yield (solver, "sectors"), f"only typicality can do with few. Set {solver}.source to that, or remove this."


def _of_sizes(form: Form, given: Given) -> Iterator[Mistake]:
    sizes = form.value(given, "grid", "N")
    for solver in SOLVERS:
        only = form.value(given, solver, "N")
        if not isinstance(only, tuple) or not isinstance(sizes, tuple):
            continue
        if strays := sorted(set(only) - set(sizes)):
            yield (solver, "N"), f"expected sizes from grid.N, got {show(strays)}. Add them there, or remove them here."


def _may_be_drawn(form: Form, given: Given) -> bool:
    """Whether a formula differs between realizations, or cannot be read."""
    if any(form.value(given, "model", key) is INVALID for key in OWN_KEYS):
        return True
    return not model_in(form, given).names(*OWN_KEYS).isdisjoint([*DRAWS, "realization"])


def _of_pattern(form: Form, given: Given) -> Iterator[Mistake]:
    pattern = form.value(given, "model", "pattern")
    fields = form.value(given, "grid", "field")
    has_realizations = form.value(given, "grid", "realization") != () and not _may_be_drawn(form, given)
    has_own_fields = form.value(given, "model", "fields") is not None
    sizes = form.value(given, "grid", "N")
    if pattern is None:
        advice = form.advice("model", "pattern")
        if isinstance(fields, tuple) and any(fields) and not has_own_fields:
            yield ("grid", "field"), f"a field needs a pattern. {advice}"
        elif has_realizations:
            yield ("grid", "realization"), f"realizations need a random or quasiperiodic pattern, {_OR_DRAWS}. {advice}"
    if pattern is None or pattern is INVALID:
        return
    if has_own_fields:
        yield ("model", "pattern"), "model.fields gives the fields too. Keep one of the two."
    elif fields == ():
        yield ("model", "pattern"), f"a pattern needs a field, which multiplies it. {form.advice('grid', 'field')}"
    if has_realizations and pattern not in DISORDERED:
        name = f"the pattern {pattern}" if isinstance(pattern, str) else "a listed pattern"
        advice = f"Remove this key, or use the pattern {' or '.join(DISORDERED)}."
        yield ("grid", "realization"), f"{name} is fixed, so it has no realizations. {advice}"
    if isinstance(pattern, tuple) and isinstance(sizes, tuple) and sizes != (len(pattern),):
        wrong = show([size for size in sizes if size != len(pattern)])
        advice = "A list has one number for each site, so it serves a single N."
        yield ("model", "pattern"), f"has {len(pattern)} numbers, but grid.N has {wrong}. {advice}"


def _of_time(form: Form, given: Given) -> Iterator[Mistake]:
    stop = form.value(given, "time", "stop")
    step = form.value(given, "time", "step")
    horizon = form.value(given, "time", "horizon")
    if stop == math.inf and isinstance(horizon, float):
        yield ("time", "horizon"), "a steady state has no later stop. Give time.stop a number, or remove this."
    if not isinstance(stop, float) or stop == math.inf:
        return
    if isinstance(horizon, float) and horizon < stop:
        advice = "Lower time.stop, or raise the horizon, which starts the runs again."
        yield ("time", "horizon"), f"{horizon:g} is before time.stop, which is {stop:g}. {advice}"
    if isinstance(form.value(given, "tebd", "target_error"), float):
        yield ("tebd", "target_error"), 'only a steady state has this target. Set time.stop = "steady", or remove it.'
    if isinstance(step, float) and range_length(0, stop, step) > limits.TIME_POINTS:
        yield ("time", "step"), f"gives more than {limits.TIME_POINTS:,} time points. Use a larger step."


def conflicts(form: Form, given: Given) -> Iterator[Mistake]:
    for check in (_of_defaults, _of_source, _of_truncation, _of_sectors, _of_sizes, _of_pattern, _of_time):
        yield from check(form, given)
