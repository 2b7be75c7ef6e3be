"""Independent answers from Kronecker products, and the way between them and the kernels' layout."""

import functools

import numpy as np
import scipy.sparse

from kernels.model.chain import Chain
from kernels.propagation.layout import LEFT, RIGHT, aligned_zeros, layout_of, left_strip, sector_size
from kernels.propagation.simd import LANES

SX, SY, SZ = np.array([[0, 0.5], [0.5, 0]]), np.array([[0, 0.5j], [-0.5j, 0]]), np.diag([-0.5, 0.5])


def spin(operator, site, sites):
    """Bit r of a basis state's index is site r, and 1 is up."""
    site %= sites
    factors = scipy.sparse.identity(2 ** (sites - site - 1)), operator, scipy.sparse.identity(2**site)
    return functools.reduce(scipy.sparse.kron, factors).tocsr()


def bond(a, b, site, sites):
    return spin(a, site, sites) @ spin(b, site + 1, sites)


def hamiltonian(chain):
    exchange, zz = chain.exchange or [1] * chain.bonds, chain.zz or [chain.delta] * chain.bonds
    terms = ((exchange, SX), (exchange, SY), (zz, SZ))
    n, pairs = chain.sites, range(chain.sites if chain.periodic else chain.sites - 2)
    total = sum(strength[r] * bond(s, s, r, n) for r in range(chain.bonds) for strength, s in terms)
    total += chain.delta2 * sum(spin(SZ, r, n) @ spin(SZ, r + 2, n) for r in pairs)
    return total + sum(h * spin(SZ, r, n) for r, h in enumerate(chain.fields))


def current(site, sites):
    return bond(SX, SY, site, sites) - bond(SY, SX, site, sites)


def with_all_terms(sites, periodic, **more):
    return Chain(sites, 1.3, periodic, -0.6, tuple(np.random.default_rng(sites).uniform(-1, 1, sites)), **more)


def configurations(sites, sector):
    return np.flatnonzero(np.bitwise_count(np.arange(2**sites)) == sector)


def offsets(sites, sector, states=None, compact=False):
    """Where each configuration's real part lies, and where its imaginary part does."""
    layout, states = layout_of(sites), configurations(sites, sector) if states is None else states
    length = layout.arc_length[LEFT]
    rotated = (states << 1 | states >> sites - 1) & 2**sites - 1
    lane_of = {inner: index for index, inner in enumerate(layout.inner[RIGHT].tolist())}
    strips, lanes = np.divmod([lane_of[inner] for inner in (rotated >> length).tolist()], LANES)
    starts = {strip: left_strip.py_func(layout, sector, strip).start for strip in set(strips.tolist())}
    re = np.array([starts[strip] for strip in strips]) + layout.row_offset[LEFT, rotated & 2**length - 1] + lanes
    return re, re + (LANES if compact else layout.tile_width[RIGHT, strips])


def pack(vector, sites, sector, dtype=np.float64):
    psi = aligned_zeros(sector_size(sites, sector), dtype)
    re, im = offsets(sites, sector, compact=psi.itemsize == 1)
    psi[re], psi[im] = vector.real, vector.imag
    return psi


def unpack(psi, sites, sector):
    re, im = offsets(sites, sector, compact=psi.itemsize == 1)
    return psi[re] + 1j * psi[im]


def random_state(sites, sector):
    size = len(configurations(sites, sector))
    vector = np.random.default_rng([sites, sector]).standard_normal((size, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)
