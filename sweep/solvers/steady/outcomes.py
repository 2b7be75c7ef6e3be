"""From a steady state in the state's columns to a job's outcome."""

import numpy as np

from kernels.columns import Columns, curve_columns, with_injected
from kernels.observables import CURRENT, MAGNETIZATION, bond_directions
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate
from sweep.jobs.job import Job
from sweep.jobs.outcome import Outcome


def as_curves(state: Array) -> Array:
    """state[…, column] as the curves […, one time, column]. Nothing finite has been injected by then."""
    return with_injected(state, np.nan)[..., None, :]


def steady_outcome(
    job: Job, state: Estimate, notes: tuple[str, ...] = (), truncation_error: float | None = None
) -> Outcome:
    return Outcome(curve_columns(job.chain, job.extras), state.rearranged(as_curves), notes, truncation_error)


def with_remainder(columns: Columns, mean: Array, remainder: Array, noise: Estimate | None = None) -> Estimate:
    """A steady state whose errors cover what is left unconverged, and any sampling noise.

    The remainder is no random draw. Its fluctuations take the worst case: it tilts the profile, and it shifts all
    currents between the baths together. Their two signs vary independently, and a third shifts the extras.
    """
    chain = columns.chain
    distances = abs(np.arange(chain.sites) - np.array(chain.contacts)[:, None])
    from_first, from_second = np.minimum(distances, chain.sites - distances) if chain.periodic else distances
    tilt = np.where(from_first <= from_second, 1, -1)
    replica = np.arange(REPLICAS)[:, None]
    signs = {MAGNETIZATION: (-1) ** replica * tilt, CURRENT: (-1) ** (replica // 2) * bond_directions(chain)}
    signs |= {extra: (-1) ** (replica // 4) * np.ones(extra.width(chain), int) for extra in columns.extras}
    fluctuations = remainder * columns.join(signs)
    if noise is None:
        return Estimate(mean, remainder, fluctuations, samples=0)
    return Estimate(mean, np.hypot(noise.error, remainder), fluctuations + noise.fluctuations, noise.samples)
