"""The units of work.

A *job* yields one result, such as a correlator or one point's trajectories. It is data: a problem, settings, and the
*method* that says what to do with them. Its samples come in *batches*, and a batch is one *task* for each of the job's
*parts*. A task's key names its content, so equal work is shared and stored once.
"""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kernels.closed.correlator import Correlator
from kernels.columns import Columns, state_columns
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import Extras
from kernels.support.monitor import Monitor
from sweep.jobs import keys
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.schema.tables import TimeGrid

Place = tuple[tuple[str, str], ...]
"""A point's labels as text, each after the parameter that its axis sets: (("delta", "Δ=1.5"), …)."""
OWN_AXIS = "own"  # stands there for a sweep's own axis, which may set anything


class Part(NamedTuple):
    """Most jobs have only one."""

    sector: int = 0  # a correlator's number of up spins
    contact: int = 0  # its source: 0 for the first, and 1 for the second
    level: int = 0  # a steady state's run is twice as long at each


def no_batches(job: Job) -> Sequence[range]:
    """For a job that has no tasks."""
    return ()


def no_outcome(job: Job, total: Any) -> Outcome:
    """For a job whose tasks are in the batches of others."""
    raise AssertionError(f"a task of the kind {job.kind} belongs to another job")


def _one_batch(job: Job) -> Sequence[range]:
    return (range(job.samples),)


def _one_part(job: Job) -> Sequence[Part]:
    return (Part(),)


def _every_part_of_every_batch(job: Job) -> list[Batch]:
    parts = job.method.parts(job)
    return [tuple(Task(job, samples, *part) for part in parts) for samples in job.sample_ranges()]


def _sector_name(task: Task) -> str:
    if not task.sector:
        return ""
    return f" {task.sector} up from B2" if task.contact else f" {task.sector} up"


def _only_result(job: Job, total: None, samples: range, results: Sequence[Arrays]) -> Arrays:
    return results[0]


def _never(job: Job, total: Any) -> bool:
    return False


def _unchanged(job: Job, outcome: Outcome, scale: float) -> Outcome:
    return outcome


class Kernel(NamedTuple):
    """One task's work."""

    cost: Callable[[Task], Cost]
    compute: Callable[[Task, Correlator | None, Monitor], Arrays]  # it is given the correlator of the job's source


class Sampling(NamedTuple):
    """How a job is cut into tasks, how their results add up, and when it has enough. The default is one task."""

    ranges: Callable[[Job], Sequence[range]] = _one_batch
    batches: Callable[[Job], list[Batch]] = _every_part_of_every_batch
    absorb: Callable[[Job, Any, range, Sequence[Arrays]], Any] = _only_result  # into a total that starts as None
    has_converged: Callable[[Job, Any], bool] = _never
    may_stop_early: bool = False  # even without a target
    in_turn: bool = False  # a further batch is so costly that none starts before it is known to be needed


class Supply(NamedTuple):
    """What a correlator's job gives to the jobs that build on it."""

    correlator: Callable[[Job, Any], Correlator]  # from its total, on its own times
    spacing: Callable[[Job], float]  # of those times
    is_quantum: bool = True


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method:
    """What is done with a job. Its functions are those of a module, so that it can be sent to a worker."""

    kind: str
    keyed: tuple[str, ...]  # those of `keys.KEYABLE` on which a task's result depends
    revision: int = 0  # raise it when stored results of this kind may be wrong; seeds stay as they are
    kernel: Kernel | None  # None if it has no tasks
    sampling: Sampling = field(default_factory=Sampling)
    parts: Callable[[Job], Sequence[Part]] = _one_part
    part_name: Callable[[Task], str] = _sector_name
    finish: Callable[[Job, Any], Outcome]  # from its total
    at_point: Callable[[Job, Outcome, float], Outcome] = _unchanged
    supply: Supply | None = None
    sized_by: str = "N"  # the settings that decide a task's memory
    is_infinite: bool = False  # its ring is only the unit cell of an infinite chain
    variant: Any = None  # what tells apart the methods that share their functions

    def __post_init__(self) -> None:
        if unknown := set(self.keyed) - set(keys.KEYABLE):  # tasks that differ in it would share a key
            raise ValueError(f"a key can hold {keys.KEYABLE}, but not {sorted(unknown)}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self.kind == other.kind

    def __hash__(self) -> int:
        return hash(self.kind)

    def __repr__(self) -> str:
        return f"<{self.kind}>"


@dataclass(frozen=True, kw_only=True)
class Job:
    """Points whose jobs are equal share one. `keys.py` says what of it goes into a task's key."""

    method: Method
    problem: Problem
    time: TimeGrid
    tolerance: float
    seed: int = 0
    settings: Any = None  # the method's own, as a frozen dataclass
    extras: Extras = ()  # what it measures beside the state
    source: Job | None = None  # the correlator that every task of this one needs
    single: Job | None = None  # the job in time that lends a steady one its stepping, its costs and its seeds
    # These decide which tasks there are, but not what one returns.
    samples: int = 1
    target_error: float | None = None
    contacts: int = 1  # from which a correlator is computed
    place: Place = field(default=(), compare=False, repr=False)

    @property
    def kind(self) -> str:
        return self.method.kind

    @property
    def chain(self) -> Chain:
        return self.problem.chain

    @property
    def state_columns(self) -> Columns:
        """What a job of the driven chain measures."""
        return state_columns(self.chain, self.extras)

    @property
    def label(self) -> str:
        """Its place on the grid, but for N and for what it does not depend on."""
        relevant = {OWN_AXIS, *keys.parameters_of(self.chain), *(self.single or self).method.keyed}
        if self.problem.start:
            relevant.add("mu_bar")
        if self.chain.exchange or self.chain.zz:  # whose draws count among the fields'
            relevant.add("fields")
        texts = [text for parameter, text in self.place if parameter in relevant]
        if not self.method.is_infinite:
            texts.append("ring" if self.chain.periodic else "open")
        return " ".join(texts)

    @functools.cached_property
    def identity(self) -> str:
        """What its tasks' keys share, as JSON."""
        return json.dumps(keys.job_content(self), sort_keys=True)

    @property
    def may_stop_early(self) -> bool:
        """Then its batches are handed out a few at a time, and `has_converged` is asked after each."""
        return self.method.sampling.may_stop_early or self.target_error is not None

    @property
    def supply(self) -> Supply:
        """Only a correlator's job has one."""
        assert self.method.supply is not None
        return self.method.supply

    @property
    def has_horizon(self) -> bool:
        """Whether its tasks go on from the final states of shorter runs."""
        return self.time.horizon is not None and "horizon" in self.method.keyed

    @property
    def keeps_states(self) -> bool:
        return self.has_horizon and self.time.may_go_on

    @functools.cached_property
    def at_horizon(self) -> Job:
        """The same job with the latest stop that it can have."""
        if not self.time.may_go_on:
            return self
        time = self.time.model_copy(update={"stop": self.time.horizon})
        settings = self.settings
        if hasattr(settings, "stop"):
            settings = dataclasses.replace(settings, stop=time.stop)
        source = self.source.at_horizon if self.source else None
        return dataclasses.replace(self, time=time, settings=settings, source=source)

    def sample_ranges(self) -> Sequence[range]:
        """With a horizon they are the same for every stop, so that each task has one to continue."""
        return self.method.sampling.ranges(self.at_horizon if self.has_horizon else self)

    def batches(self) -> list[Batch]:
        return self.method.sampling.batches(self)

    def absorb(self, total: Any, samples: range, results: Sequence[Arrays]) -> Any:
        """The total with one more batch, which has a result for each task."""
        return self.method.sampling.absorb(self, total, samples, results)

    def has_converged(self, total: Any) -> bool:
        return self.method.sampling.has_converged(self, total)

    def finish(self, total: Any) -> Outcome:
        return self.method.finish(self, total)

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        """The outcome with the warnings and the wider errors for a point whose result is `scale` times this one."""
        return self.method.at_point(self, outcome, scale)

    def correlator(self, total: Any) -> Correlator:
        return self.supply.correlator(self, total)

    def at_full_precision(self) -> Job:
        """The same job without compact states, in itself or in its correlator."""
        if self.source is not None:
            source = self.source.at_full_precision()
            return self if source is self.source else dataclasses.replace(self, source=source)
        if getattr(self.settings, "compact", False):
            return dataclasses.replace(self, settings=dataclasses.replace(self.settings, compact=False))
        return self


@dataclass(frozen=True)
class Task:
    """Some samples of one `Part` of a job."""

    job: Job
    samples: range
    sector: int = 0
    contact: int = 0
    level: int = 0
    is_optional: bool = field(default=False, compare=False)  # its job may well do without it, and its memory

    @property
    def _kernel(self) -> Kernel:
        assert self.job.method.kernel is not None
        return self.job.method.kernel

    @functools.cached_property
    def description(self) -> str:
        return keys.task_description(self)

    @functools.cached_property
    def key(self) -> str:
        return keys.task_key(self)

    @functools.cached_property
    def key_at_horizon(self) -> str:
        """What it shares with the tasks that it continues, and with those that continue it."""
        return dataclasses.replace(self, job=self.job.at_horizon).key

    @property
    def answers(self) -> tuple[Task, ...]:
        """The tasks whose stored result serves for this one: itself, and then any at full precision."""
        precise = self.job.at_full_precision()
        if precise is self.job:
            return (self,)
        return self, dataclasses.replace(self, job=precise)

    @functools.cached_property
    def cost(self) -> Cost:
        return self._kernel.cost(self)

    def compute(self, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        return self._kernel.compute(self, correlator, monitor)

    @property
    def group(self) -> str:
        """Dask's dashboard colours and counts tasks by this."""
        if self.job.method.is_infinite:
            return self.job.kind
        return f"{self.job.kind} N={self.job.chain.sites}"

    @functools.cached_property
    def name(self) -> str:
        samples = f" samples {self.samples.start}..{self.samples[-1]}" if self.job.samples > 1 else ""
        return f"{self.group}-{self.job.label}{self.job.method.part_name(self)}{samples}"


Batch = tuple[Task, ...]
