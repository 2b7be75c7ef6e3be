"""From a correlator on its own times, from any source, to what a result holds of it."""

from typing import Any

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.closed.known import is_conserved, known_drude_weight, known_susceptibility
from kernels.columns import columns_of
from kernels.model.chain import Chain
from kernels.observables import CORRELATOR, SECOND_CORRELATOR, Flow
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries
from sweep.jobs.job import Job
from sweep.jobs.outcome import Outcome

_ROUNDING = 1e-20  # of C(0): a smaller Drude weight is 0


def spin_outcome(chain: Chain, by_source: Estimate) -> Outcome:
    """The correlators with both contacts, from [time, source, column]. The second is NaN if nothing gives it."""
    symmetries = Symmetries(chain)
    columns = columns_of(chain, (CORRELATOR, SECOND_CORRELATOR))

    def with_both_contacts(values: Array) -> Array:
        first, *others = np.moveaxis(values[..., symmetries.columns[CORRELATOR]], -2, 0)
        if others:
            (second,) = others
        elif symmetries.sources == 1:
            second = symmetries.from_second_bath(first, columns_of(chain, (CORRELATOR,)))
        else:
            second = np.full_like(first, np.nan)
        return columns.join({CORRELATOR: first, SECOND_CORRELATOR: second})

    return Outcome(columns, by_source.rearranged(with_both_contacts))


def at_the_sweeps_times(job: Job, correlator: Correlator) -> Outcome:
    return spin_outcome(job.chain, correlator.at(job.time.values()))


def finish_spins(job: Job, total: Any) -> Outcome:
    return at_the_sweeps_times(job, job.correlator(total))


def flow_outcome(
    job: Job, flow: Flow, correlator: Correlator, drude: Array | None = None, susceptibility: Estimate | None = None
) -> Outcome:
    """`drude` is the least and the most Drude weight that the spectrum allows. A closed form goes before it."""
    chain = job.chain
    columns = columns_of(chain, (flow.correlator,))
    estimate = correlator.at(job.time.values())
    timeless = {flow.susceptibility: susceptibility or Estimate.exact(np.array(known_susceptibility(chain, flow)))}
    known = known_drude_weight(chain, flow)
    if known is not None:
        timeless[flow.limit] = Estimate.exact(np.array(known))
    elif is_conserved(chain, flow):
        timeless[flow.limit] = estimate.rearranged(lambda values: values[..., 0])
    elif drude is not None:
        least, most = np.where(drude > _ROUNDING * estimate.mean[0], drude, 0)
        timeless[flow.limit] = Estimate(most, most - least, fluctuations=None, samples=0)
    return Outcome(
        columns, estimate.rearranged(lambda values: columns.join({flow.correlator: values})), timeless=timeless
    )
