"""The density matrix of an open chain as a matrix product state, evolved by TeNPy's TEBD."""

import math

import numpy as np
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg import np_conserved
from tenpy.models import lattice
from tenpy.models.model import NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from kernels.chain import Chain
from kernels.curves import driven_curves
from kernels.propagation.splitting import OVERSHOOT, frequency
from kernels.support.arrays import Array
from kernels.support.interpolation import DEGREE
from kernels.support.monitor import Monitor

_ONE, _SZ, _RAISE = np.eye(2), np.diag([0.5, -0.5]), np.array([[0.0, 1.0], [0.0, 0.0]])
_LOWER = _RAISE.T
# A site's states are |↓⟩⟨↑|, |↑⟩⟨↑|, |↓⟩⟨↓|, |↑⟩⟨↓|: the entries of a 2 × 2 matrix, sorted by ket Sz − bra Sz.
_ORDER, _CHARGES = [2, 0, 3, 1], [-1, 0, 0, 1]


def _sandwich(left: Array, right: Array) -> Array:
    """ρ → left ρ right, on one site."""
    return np.kron(left, right.T)[np.ix_(_ORDER, _ORDER)]


def _trace_with(operator: Array) -> Array:
    return operator.T.ravel()[_ORDER]


def _bath(gamma: float, bias: float) -> Array:
    def dissipator(jump: Array) -> Array:
        loss = jump.T @ jump / 2
        return _sandwich(jump, jump.T) - _sandwich(loss, _ONE) - _sandwich(_ONE, loss)

    return gamma * ((1 + bias) * dissipator(_RAISE) + (1 - bias) * dissipator(_LOWER))


def _model(chain: Chain, gamma: float, mu: float) -> NearestNeighborModel:
    """The bond terms are i times the Liouvillian, so that TeNPy's exp(−iHt) is the Lindblad evolution."""
    leg = np_conserved.LegCharge.from_qflat(np_conserved.ChargeInfo([1]), _CHARGES).bunch()[1]
    site = Site(leg, sort_charge=False)
    commutator = sum(
        strength * (np.kron(_sandwich(a, _ONE), _sandwich(b, _ONE)) - np.kron(_sandwich(_ONE, a), _sandwich(_ONE, b)))
        for strength, a, b in ((0.5, _RAISE, _LOWER), (0.5, _LOWER, _RAISE), (chain.delta, _SZ, _SZ))
    )
    terms = [np.array(commutator, complex) for _ in range(chain.bonds)]
    terms[0] += 1j * np.kron(_bath(gamma, mu), np.eye(4))
    terms[-1] += 1j * np.kron(np.eye(4), _bath(gamma, -mu))
    legs, labels = [site.leg, site.leg, site.leg.conj(), site.leg.conj()], ["p0", "p1", "p0*", "p1*"]
    bonds = [np_conserved.Array.from_ndarray(term.reshape(4, 4, 4, 4), legs, labels=labels) for term in terms]
    return NearestNeighborModel(lattice.Chain(chain.sites, site, bc="open", bc_MPS="finite"), [None, *bonds])


def _measure(rho: MPS) -> Array:
    """⟨Sz⟩ on each site, then the current on each bond: overlaps with the identity, over the trace."""
    tensors = [rho.get_B(site).transpose(["vL", "vR", "p"]).to_ndarray() for site in range(rho.L)]
    one, sz, up, down = ([tensor @ _trace_with(op) for tensor in tensors] for op in (_ONE, _SZ, _RAISE, _LOWER))
    left, right = [np.ones(1)], [np.ones(1)]
    for site in range(rho.L):
        left.append(left[-1] @ one[site])
        right.insert(0, one[-1 - site] @ right[0])
    spins = [left[r] @ sz[r] @ right[r + 1] for r in range(rho.L)]
    currents = [
        0.5j * (left[r] @ up[r] @ down[r + 1] - left[r] @ down[r] @ up[r + 1]) @ right[r + 2] for r in range(rho.L - 1)
    ]
    return np.real(np.array(spins + currents) / left[-1][0])


def tebd_curves(
    chain: Chain, gamma: float, mu: float, times: Array, chi: int, dt: float, monitor: Monitor
) -> tuple[Array, float]:
    """The curves [time, curve], and the truncation error: the sum of all discarded Schmidt weights."""
    model = _model(chain, gamma, mu)
    sites = model.lat.mps_sites()
    identity = [_trace_with(_ONE) / math.sqrt(2)] * chain.sites
    rho = MPS.from_product_state(sites, identity, dtype=complex, unit_cell_width=chain.sites)
    steps = max(1, math.floor(0.7 / frequency(chain, gamma) / dt))
    sampled = steps * dt * np.arange(max(math.ceil(times[-1] / (steps * dt)) + OVERSHOOT, DEGREE) + 1)
    truncation = {"chi_max": chi, "svd_min": 1e-11}
    options = {"order": 2, "trunc_params": truncation, "max_delta_t": math.inf}
    engine = TEBDEngine(rho, model, options)
    measured = [_measure(rho)]
    for time in sampled[:-1]:
        monitor.report(time / sampled[-1])
        engine.run_evolution(steps, dt)
        measured.append(_measure(rho))
    return driven_curves(chain, gamma, mu, sampled, np.array(measured), times), float(engine.trunc_err.eps)
