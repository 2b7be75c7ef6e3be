"""A plan as a graph of Dask delayed tasks, for any scheduler and without a store."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import dask
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed

from kernels.closed.correlator import Correlator
from sweep.execution.worker.tasks import compute_task
from sweep.jobs.batches import Tally
from sweep.jobs.job import Job, Task
from sweep.jobs.outcome import Arrays
from sweep.planning.bundles import TaskLine
from sweep.planning.plan import Plan
from sweep.results.dataset import assemble
from sweep.results.notes import warn_about

_WIDEST_WAVE = 64  # batches in memory, and past a target, at one time

Results = dict[str, Arrays]


def _compute(tasks: Sequence[Task], correlator: Correlator | None, *gates: Tally) -> Results:
    """`gates` are the jobs that these tasks serve, as they stood before this wave."""
    if gates and all(tally.converged for tally in gates):
        return {}
    return {task.key: compute_task(task, correlator) for task in tasks}


def _add(wave: Sequence[Sequence[Task]], tally: Tally, *bundles: Results) -> Tally:
    results = {key: result for bundle in bundles for key, result in bundle.items()}
    return tally.add((batch[0].samples, [results[task.key] for task in batch]) for batch in wave)


def _correlator(job: Job, tally: Tally) -> Correlator:
    return job.correlator(tally.total)


def _assemble(plan: Plan, *tallies: Tally) -> xr.Dataset:
    totals = dict(zip(plan.jobs, tallies, strict=True))
    dataset = assemble(plan, lambda job: job.finish(totals[job].total))
    warn_about(dataset)
    return dataset


def _node(name: str, identity: object, call: Callable[..., object], *inputs: object) -> Delayed:
    # Our own objects are bound into the call, so that Dask does not take them apart in search of collections.
    token = tokenize(name, identity)
    return dask.delayed(call, name=f"call-{token}")(*inputs, dask_key_name=f"{name}-{token}")


def _waves(job: Job) -> Iterator[slice]:
    """A job with a target checks it after each wave, so those start small."""
    start = 0
    widest = 1 if job.method.sampling.in_turn else _WIDEST_WAVE
    width = min(2, widest) if job.may_stop_early else widest
    while start < len(job.sample_ranges()):
        yield slice(start, start + width)
        start = start + width
        width = min(2 * width, widest)


class _Builder:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.tallies: dict[Job, Delayed] = {
            job: self._tally_node(job, 0, functools.partial(Tally, job)) for job in plan.jobs
        }
        self.correlator = functools.cache(self._correlator_node)

    def _tally_node(self, job: Job, until: object, call: Callable[..., object], *inputs: object) -> Delayed:
        return _node(f"sum N={job.chain.sites}", (job.identity, repr(job), until), call, *inputs)

    def _correlator_node(self, job: Job | None) -> Delayed | None:
        if job is None:
            return None
        return _node(
            f"interpolate N={job.chain.sites}", repr(job), functools.partial(_correlator, job), self.tallies[job]
        )

    def add_jobs(self, jobs: Sequence[Job]) -> None:
        """Their tasks are bundled together, one wave at a time."""
        for waves in itertools.zip_longest(*map(_waves, jobs)):
            batches = {job: self.plan.batches[job][wave] for job, wave in zip(jobs, waves, strict=True) if wave}
            line = TaskLine()
            for task in (task for wave in batches.values() for batch in wave for task in batch):
                line.push(task)
            gated = [job for job in batches if job.may_stop_early]
            bundle_of: dict[str, Delayed] = {}
            while line.peek():
                bundle = line.take_bundle()
                keys = [task.key for task in bundle]
                gates = [self.tallies[job] for job in gated]
                call = functools.partial(_compute, bundle)
                inputs = self.correlator(bundle[0].job.source), *gates
                bundle_of |= dict.fromkeys(keys, _node(bundle[0].name, (keys, [g.key for g in gates]), call, *inputs))
            for job, wave in batches.items():
                last = wave[-1][0]
                nodes = [bundle_of[task.key] for batch in wave for task in batch]
                bundles = {node.key: node for node in nodes}
                add = functools.partial(_add, wave)
                self.tallies[job] = self._tally_node(job, last.key, add, self.tallies[job], *bundles.values())


def _family(plan: Plan, job: Job) -> object:
    """Jobs are bundled with those of their kind. A target gates only the jobs that share its tasks."""
    if job.method.supply is None and not job.may_stop_early:
        return job.kind, job.chain
    batches = plan.batches[job]
    return batches[0][0].job.identity if batches else job.identity


def build_graph(plan: Plan) -> Delayed:
    builder = _Builder(plan)
    families: dict[object, list[Job]] = {}
    for job in plan.jobs:
        families.setdefault(_family(plan, job), []).append(job)
    for jobs in families.values():
        builder.add_jobs(jobs)
    tallies = [builder.tallies[job] for job in plan.jobs]
    identity = plan.spec.to_toml(), [tally.key for tally in tallies]
    return _node("dataset", identity, functools.partial(_assemble, plan), *tallies)
