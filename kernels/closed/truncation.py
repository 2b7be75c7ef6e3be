"""How far a truncated correlator may be off, from its change with χ.

Truncation freezes D(t) into a clean plateau, and only that change shows it. It is a bias, smooth in site and time. So
each fluctuation is a whole pattern of change, which adds up in Σ², D and the predictions as the bias does.
`benchmarks/long_chain_errors.py` checks the constants.
"""

import numpy as np
import scipy.ndimage

from kernels.model.chain import Chain
from kernels.observables import CORRELATOR
from kernels.support.arrays import Array
from kernels.support.interpolation import spline
from kernels.support.statistics import REPLICAS, Estimate, root_mean_square
from kernels.symmetry import Symmetries

_STILL_TO_COME = 1.5  # the sum of all further changes, over the last one
_TRUSTED_CHI = 64
_FROM_SMALL_CHI = 4.5  # the same below that, where the levels before have hardly begun to converge
_OLDER_CHANGE = 0.3  # the last change is expected to be this share of the one before
# A change passes through 0 now and then. Copies that run more slowly do so at other times.
_PACES_OF_LAST = (1.0, 1.0, 1.0, 0.95, 0.9, 0.85)
_PACES_OF_OLDER = (1.0, 0.9)
_REVIVAL = 0.08  # over N, for each further crossing: an envelope of `exact` at N = 8 to 12
_NEARBY = 5  # sites that share their largest error
_UNSEEN = 0.05  # of the target: so small a change may be two errors that cancel
_ANYWHERE = 0.05  # the share of a time's largest error that every site gets


def _slowed(times: Array, change: Array, pace: float) -> Array:
    return spline(times, change)(pace * times) / pace


def _spread_over_sites(chain: Chain, values: Array, error: Array) -> Array:
    """An error [time, source, column] without dips between sites. It also covers what the sum rule misses."""
    sites = Symmetries(chain).columns[CORRELATOR]
    mode = "wrap" if chain.periodic else "nearest"
    nearby = scipy.ndimage.maximum_filter1d(error[..., sites], _NEARBY, axis=-1, mode=mode)
    leaked = np.abs(values[..., sites].sum(axis=-1, keepdims=True) - chain.susceptibility)
    anywhere = np.maximum(_ANYWHERE * nearby.max(axis=-1, keepdims=True), leaked)
    spread = error.copy()
    spread[..., sites] = np.maximum(nearby, anywhere)
    return spread


def with_truncation(chain: Chain, times: Array, levels: list[Array], chi: int, target: float) -> Estimate:
    """The last of three levels' correlators [time, …], which has this χ, with its errors on the way to `target`."""
    coarse, middle, fine = levels
    patterns = [_slowed(times, fine - middle, pace) for pace in _PACES_OF_LAST]
    patterns += [_OLDER_CHANGE * _slowed(times, middle - coarse, pace) for pace in _PACES_OF_OLDER]
    to_come = _STILL_TO_COME if chi >= _TRUSTED_CHI else _FROM_SMALL_CHI
    fluctuations = to_come * np.array([sign * pattern for pattern in patterns for sign in (1, -1)])
    assert len(fluctuations) == REPLICAS
    error = root_mean_square(fluctuations)
    if error.ndim > 1:  # the spins' correlator
        error = _spread_over_sites(chain, fine, error)
    error = np.maximum.accumulate(error, axis=0)
    error[1:] = np.hypot(error[1:], _UNSEEN * target)
    return Estimate(fine, error, fluctuations, samples=0)


def revival_bias(chain: Chain, times: Array) -> Array:
    """[time]: what every χ alike may miss on an open chain, once a front has crossed it.

    Revivals, and the tunnelling of an edge spin's memory to the far end, live in strings as long as the chain.
    """
    crossings = np.maximum(chain.speed * times / chain.sites - 1, 0)
    coherence = np.exp(-chain.dephasing * chain.sites)
    return np.minimum(_REVIVAL * coherence * crossings / chain.sites, 1 / 4)
