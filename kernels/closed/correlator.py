"""A correlator c_r(t) on a kernel's own times, and that of perfect diffusion."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from kernels.chain import Chain
from kernels.propagation.splitting import OVERSHOOT, Stepping
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE, spline
from kernels.support.statistics import Estimate


@dataclass(frozen=True)
class Correlator:
    """c[time, source, column] from t = 0. `Symmetries` says which sources and columns a chain needs."""

    times: Array
    estimate: Estimate
    even: bool  # in time: true of unitary dynamics, not of dephasing or diffusion

    def at(self, times: Array) -> Estimate:
        known = self.estimate
        fluctuations = known.fluctuations
        if fluctuations is not None:
            fluctuations = spline(self.times, fluctuations.swapaxes(0, 1), self.even)(times).swapaxes(0, 1)
        error = make_interp_spline(self.times, known.error, k=1)(times)
        return Estimate(spline(self.times, known.mean, self.even)(times), error, fluctuations, known.samples)


def polarized_share(chain: Chain) -> float:
    """What the two fully polarized states add to c_r(t)."""
    return 0.5 / 2**chain.sites


def sampling_times(chain: Chain, stepping: Stepping) -> Array:
    return stepping.driven_times if chain.dephasing else stepping.times


def later_bonds(chain: Chain) -> Array:
    """How many bonds miss what each site has gained, of the spin that came through the first bond."""
    return -np.arange(chain.sites) % chain.sites if chain.periodic else np.arange(chain.sites)[::-1]


def with_circulation(chain: Chain, times: Array, measured: Array) -> Array:
    """In measured[…, time, column], turn any last column from the first bond's current into the circulation."""
    if measured.shape[-1] == chain.sites:
        return measured
    profile = measured[..., :-1]
    flow = np.moveaxis(measured[..., -1], -1, 0)
    crossed = spline(times, flow, parity=0 if chain.dephasing else -1).antiderivative()(times)
    circulation = (
        np.moveaxis(crossed - crossed[0], 0, -1) - (profile - profile[..., :1, :]) @ later_bonds(chain) / chain.sites
    )
    return np.concatenate([profile, circulation[..., None]], axis=-1)


def diffusive_spacing(constant: float, tolerance: float) -> float:
    return 0.6 * (tolerance / 1e-4) ** (1 / 8) / (4 * constant)  # the fastest mode decays at the rate 4D


def diffusive_correlator(chain: Chain, constant: float, stop: float, tolerance: float) -> Correlator:
    """e^(−2Dt) I_r(2Dt) / 4 summed over the chain's images, which is a sum over its diffusion modes."""
    spacing = diffusive_spacing(constant, tolerance)
    times = spacing * np.arange(max(math.ceil(stop / spacing) + OVERSHOOT, DEGREE) + 1)
    rates, modes = chain.diffusion_modes()
    values = np.einsum("tq,q,qr->tr", np.exp(-constant * np.outer(times, rates)), modes[:, 0] / 4, modes)
    return Correlator(times, Estimate.exact(values[:, None]), even=False)
