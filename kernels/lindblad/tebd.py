"""Time-evolving block decimation of an open chain's density matrix."""

import functools
import math

import numpy as np

from kernels.chain import Chain
from kernels.curves import driven_curves
from kernels.lindblad.pauli import bond_generators, layers_of
from kernels.lindblad.product_state import ProductState, packed_size
from kernels.propagation.splitting import OMELYAN_4, OVERSHOOT, SAMPLING_PHASE, Stepping, frequency
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE
from kernels.support.monitor import Monitor, resumable_steps


def tebd_stepping(chain: Chain, gamma: float, stop: float, dt: float) -> Stepping:
    """Second-order steps of `dt`, or fourth-order ones that are as accurate, whichever takes fewer layers."""
    rate = frequency(chain, gamma)
    steps = max(1, math.floor(SAMPLING_PHASE / rate / dt))
    second = (0.5 / steps, *[1 / steps] * (2 * steps - 1), 0.5 / steps), steps * dt
    widest = 1.3 / (1 + 15 * ((2 * gamma + chain.dephasing) / rate) ** 4) ** (1 / 8)  # for the spline
    phase = 3.6 * math.sqrt(dt * rate)
    steps = max(1, math.floor(widest / 2 / phase))
    fourth = OMELYAN_4.weights(steps), min(steps * phase, widest) / rate
    weights, spacing = min(second, fourth, key=lambda option: len(option[0]) / option[1])
    return Stepping(weights, spacing, max(math.ceil(stop / spacing) + OVERSHOOT, DEGREE), "float64")


def tebd_curves(
    chain: Chain, gamma: float, mu: float, times: Array, chi: int, dt: float, monitor: Monitor
) -> tuple[Array, float]:
    """The curves [time, curve], and the truncation error: the sum of all discarded weights."""
    stepping = tebd_stepping(chain, gamma, times[-1], dt)
    generators = bond_generators(chain, gamma, mu)
    layers = functools.lru_cache(maxsize=1)(
        lambda share: layers_of(generators, stepping.weights, share * stepping.spacing)
    )
    sampled = stepping.driven_times
    rho = ProductState(chain.sites, chi, monitor)
    shares = np.round(np.diff(sampled) / stepping.spacing, 6)
    rho.start_from_profile(np.zeros(chain.sites))

    # Layer by layer, because at a large χ a whole interval is too long to wait for a checkpoint.
    measured = np.zeros((len(sampled), chain.sites + chain.bonds))
    discarded = np.zeros(1)
    room = np.zeros(packed_size(rho.widths))
    count = len(stepping.weights)
    work = resumable_steps(monitor, len(shares), count, 1, measured, discarded, room, pack=lambda: rho.pack(room))
    for step, (interval, layer, _) in enumerate(work):
        if step == 0 and (interval or layer):
            rho.unpack(room)
        discarded += rho.apply_layer(*layers(shares[interval])[layer])
        if layer == count - 1:
            measured[interval + 1] = rho.measure()
    return driven_curves(chain, gamma, mu, sampled, measured, times), float(discarded[0])
