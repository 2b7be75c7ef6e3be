"""`sectors = "few"`: a typicality correlator that adds sectors until those that are missing no longer matter.

Its tasks are those of the correlator from all sectors, which is its *whole*.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.closed.quadrature import Rule, Sectors, is_within, may_alternate, with_miss
from kernels.support.arrays import Array
from sweep.jobs.job import Batch, Job, Method, Part, Sampling, Supply, Task
from sweep.jobs.outcome import Arrays, Outcome
from sweep.solvers.base import Assignment
from sweep.solvers.closed import typicality
from sweep.solvers.closed.sectors import symmetries_of

FEW = "few"
_MOST_SAMPLES = 1000  # all are in memory at once
_NOISE_MARGIN = 7  # the tolerance over the whole's noise, from which the first sectors can show that they are enough

Results = dict[Part, list[Arrays]]
"""Each part's result for every batch of the whole."""


class _Sum(NamedTuple):
    total: typicality.Total
    patterns: Array  # [probe, time, …] of what it may miss
    noisiness: float


class _Total(NamedTuple):
    stages: int
    results: Results
    summed: _Sum | None  # None while the sectors are too few to judge


def _whole(job: Job) -> Job:
    return dataclasses.replace(job, method=job.method.variant)


@functools.lru_cache(maxsize=4096)
def _stages(whole: Job) -> list[list[int]]:
    return Sectors.of(symmetries_of(whole)).stages()


def _ranges(job: Job) -> Sequence[range]:
    return [range(job.samples)] * len(_stages(_whole(job)))


def _tasks_of_stages(whole: Job) -> list[Batch]:
    tasks = [task for batch in whole.batches() for task in batch]
    first, *later = (tuple(task for task in tasks if task.sector in stage) for stage in _stages(whole))
    return [first, *(tuple(dataclasses.replace(task, is_optional=True) for task in batch) for batch in later)]


def _batches(job: Job) -> list[Batch]:
    return _tasks_of_stages(_whole(job))


def _scaled(whole: Job, results: Results, gains: dict[int, float], batch: int) -> list[Arrays]:
    """A result for each part of one of the whole's batches, times its sector's gain."""
    nothing = np.zeros_like(next(iter(results.values()))[batch]["correlator"])
    scaled = []
    for part in whole.method.parts(whole):
        result = results[part][batch] if part in results else {"correlator": nothing}
        gain = gains[part.sector]
        scaled.append({name: (gain**2 if name == "rounding" else gain) * array for name, array in result.items()})
    return scaled


def _weighted_total(whole: Job, results: Results, factors: Array) -> typicality.Total:
    gains = dict(zip(symmetries_of(whole).sectors(), factors.tolist(), strict=True))
    total = None
    for batch, samples in enumerate(whole.sample_ranges()):
        total = whole.absorb(total, samples, _scaled(whole, results, gains, batch))
    assert total is not None
    return total._replace(gains=gains)


def _summed(whole: Job, results: Results, rule: Rule) -> _Sum:
    total = _weighted_total(whole, results, rule.gains)
    mean = total.moments.mean
    patterns = [_weighted_total(whole, results, rule.gains + probe).moments.mean - mean for probe in rule.probes]
    return _Sum(total, np.reshape(patterns, (len(patterns), *mean.shape)), rule.noisiness)


def _absorb(job: Job, total: _Total | None, samples: range, results: Sequence[Arrays]) -> _Total:
    whole = _whole(job)
    stage = total.stages if total else 0
    by_part = dict(total.results) if total else {}
    for task, result in zip(_tasks_of_stages(whole)[stage], results, strict=True):
        by_part.setdefault(Part(task.sector, task.contact), []).append(result)
    rule = Sectors.of(symmetries_of(whole)).rule({part.sector for part in by_part})
    return _Total(stage + 1, by_part, None if rule is None else _summed(whole, by_part, rule))


def _correlator(job: Job, total: _Total) -> Correlator:
    """NaN if the sectors are too few to judge, which only a partial result can be."""
    whole = _whole(job)
    if total.summed is None:
        unknown = np.full(len(symmetries_of(whole).sectors()), np.nan)
        return whole.correlator(_weighted_total(whole, total.results, unknown))
    correlator = whole.correlator(total.summed.total)
    if not len(total.summed.patterns):
        return correlator
    return dataclasses.replace(correlator, estimate=with_miss(correlator.estimate, total.summed.patterns))


def _has_converged(job: Job, total: _Total) -> bool:
    if total.summed is None:
        return False
    whole = _whole(job)
    errors = whole.correlator(total.summed.total).estimate.error
    if not is_within(job.tolerance, total.summed.patterns, total.summed.noisiness * errors):
        return False
    return typicality.typical_error(whole, errors) <= typicality.sampling_target(job.chain, whole.method.variant.flow)


def _finish(job: Job, total: _Total) -> Outcome:
    whole = _whole(job)
    count = len(symmetries_of(whole).sectors())
    taken = len({part.sector for part in total.results})
    notes = [f"from {taken} of {count} sectors" if taken < count else f"all {count} sectors were needed"]
    if total.summed is not None:
        notes += typicality.notes_of(total.summed.total)
    return dataclasses.replace(whole.method.variant.outcome(whole, _correlator(job, total)), notes=tuple(notes))


def _spacing(job: Job) -> float:
    whole = _whole(job)
    return whole.supply.spacing(whole)


@functools.cache
def _method_for(whole: Method) -> Method:
    return Method(
        kind=f"few-sector {whole.kind}",
        keyed=whole.keyed,
        kernel=None,  # its tasks are the whole's
        sampling=Sampling(_ranges, _batches, _absorb, _has_converged, may_stop_early=True, in_turn=True),
        finish=_finish,
        supply=Supply(_correlator, _spacing),
        variant=whole,
    )


def _needs_all(whole: Job) -> str | None:
    if whole.chain.beta:
        return "at β ≠ 0 a sector's weight is known only once it is computed"
    if whole.chain.dephasing:
        return "the noise of dephasing would grow as fast as the work shrinks"
    if whole.samples > _MOST_SAMPLES:
        return f"it takes over {_MOST_SAMPLES:,} samples"
    return None


def from_few(whole: Assignment) -> Assignment:
    """The same correlator from as few sectors as will do."""
    assert whole.job is not None
    if reason := _needs_all(whole.job):
        return whole._replace(notes=(*whole.notes, f"from all sectors, because {reason}"))
    return whole._replace(job=dataclasses.replace(whole.job, method=_method_for(whole.job.method)))


def likely_spared(job: Job) -> list[Task]:
    """Of a job from all sectors, the tasks that few would probably spare: on a long ring that is not ballistic."""
    if not isinstance(job.method.variant, typicality.Quantity) or _needs_all(job):
        return []
    chain = job.chain
    is_smooth = chain.periodic and not may_alternate(chain)
    if not is_smooth or _NOISE_MARGIN * typicality.noise_bound(chain) / math.sqrt(job.samples) > job.tolerance:
        return []
    return [task for batch in _tasks_of_stages(job)[1:] for task in batch]
