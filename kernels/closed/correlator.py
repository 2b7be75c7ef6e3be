"""A correlator c_r(t) on a kernel's own times, and that of perfect diffusion."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from kernels.columns import flow_columns
from kernels.model.chain import Chain
from kernels.observables import CIRCULATION, CORRELATOR, FIRST_CURRENT, MAGNETIZATION
from kernels.propagation.splitting import OVERSHOOT, Stepping
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries, sector_probability

_DEFAULT_TOLERANCE = 1e-4
_DIFFUSIVE_PHASE = 0.6  # the fastest mode's decay between two samples, at that tolerance


@dataclass(frozen=True)
class Correlator:
    """c[time, source, column] from t = 0. `Symmetries` says which sources and columns a chain needs.

    The total current's correlator is only [time].
    """

    times: Array
    estimate: Estimate
    even: bool  # in time: true of unitary dynamics, not of dephasing or diffusion

    def at(self, times: Array) -> Estimate:
        """The same at other times."""
        known = self.estimate
        fluctuations = known.fluctuations
        if fluctuations is not None:
            fluctuations = spline(self.times, fluctuations.swapaxes(0, 1), self.even)(times).swapaxes(0, 1)
        mean = spline(self.times, known.mean, self.even)(times)
        return Estimate(mean, self.errors_at(times), fluctuations, known.samples)

    def errors_at(self, times: Array) -> Array:
        # A supplied correlator's circulation is unknown, and so is its error.
        return make_interp_spline(self.times, self.estimate.error, k=1, check_finite=False)(times)


def spline_step(tolerance: float) -> float:
    """The step at which a spline meets this tolerance, over that for the default one."""
    return (tolerance / _DEFAULT_TOLERANCE) ** (1 / (DEGREE + 1))


def polarized_share(chain: Chain) -> float:
    """What the two fully polarized states add to c_r(t), less the ⟨Sz⟩² that makes it connected."""
    return (sector_probability(chain, 0) + sector_probability(chain, chain.sites) - chain.mu_bar**2) / 4


def sampling_times(chain: Chain, stepping: Stepping) -> Array:
    """The times at which a kernel measures the correlator."""
    return stepping.driven_times if chain.dephasing else stepping.times


def later_bonds(chain: Chain) -> Array:
    """How many bonds miss what each site has gained, of the spin that came through the first bond: [site]."""
    site = np.arange(chain.sites)
    if chain.periodic:
        return (chain.sites - site) % chain.sites
    return site[::-1]


def current_parity(chain: Chain) -> int:
    """For a spline of a current that starts from a real state: it is odd in time, unless there is dephasing."""
    return 0 if chain.dephasing else -1


def with_circulation(chain: Chain, times: Array, measured: Array) -> Array:
    """A correlator […, time, column], from its profile and, where spin circulates, the first bond's current.

    The circulation is the spin that has crossed that bond, less what has stayed behind on the way to the others.
    """
    symmetries = Symmetries(chain)
    if not symmetries.circulates:
        return measured
    parts = flow_columns(chain, with_current=True).split(measured)
    profile = parts[MAGNETIZATION]
    current = np.moveaxis(parts[FIRST_CURRENT], -1, 0)
    integral = spline(times, current, parity=current_parity(chain)).antiderivative()(times)
    crossed = np.moveaxis(integral - integral[0], 0, -1)
    gained = profile - profile[..., :1, :]
    circulation = crossed - gained @ later_bonds(chain) / chain.sites
    return symmetries.columns.join({CORRELATOR: profile, CIRCULATION: circulation})


def diffusive_spacing(constant: float, tolerance: float) -> float:
    """The time between samples of perfect diffusion, whose fastest mode decays at the rate 4D."""
    return _DIFFUSIVE_PHASE * spline_step(tolerance) / (4 * constant)


def diffusive_correlator(chain: Chain, constant: float, stop: float, tolerance: float) -> Correlator:
    """χ e^(−2Dt) I_r(2Dt) summed over the chain's images, which is a sum over its diffusion modes."""
    spacing = diffusive_spacing(constant, tolerance)
    times = spacing * np.arange(max(math.ceil(stop / spacing) + OVERSHOOT, DEGREE) + 1)
    rates, modes = chain.diffusion_modes()
    decay = chain.susceptibility * np.exp(-constant * np.outer(times, rates))
    symmetries = Symmetries(chain)
    by_source = []
    for source in chain.contacts[: symmetries.sources]:
        turn = source if chain.periodic else 0  # a ring's modes are those that touch site 0
        spins = np.roll(np.einsum("tq,q,qr->tr", decay, modes[:, source - turn], modes), turn, axis=1)
        by_source.append(symmetries.columns.join({CORRELATOR: spins, CIRCULATION: np.zeros_like(times)}))
    return Correlator(times, Estimate.exact(np.stack(by_source, axis=1)), even=False)
