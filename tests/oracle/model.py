"""Exact answers for up to 6 sites, from Kronecker products. This file imports nothing of the project."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.sparse
import scipy.special

ONE = np.eye(2)
RAISE = np.array([[0.0, 1.0], [0.0, 0.0]])
SX = (RAISE + RAISE.T) / 2
SY = (RAISE - RAISE.T) / 2j
SZ = np.diag([0.5, -0.5])

_COMMUTES = 1e-12  # a commutator below this is rounding
_REFINEMENTS = 30
_SLOWEST_RATES = (1e-10, 1e-12)
_LATE_ROUNDING = 1e-6  # extended precision, over the last of those
_TAYLOR_TERMS = 30  # of a step over which the generator's norm times the time is at most 3


@dataclass(frozen=True)
class Model:
    """Curves are dicts with `magnetization` [time, site], `current` [time, bond] and `injected` [time].

    Matrices are built in extended precision, because a steady state loses a digit for each decade of its gap.
    """

    sites: int
    periodic: bool
    delta: float
    gamma: float
    mu: float
    delta2: float = 0.0
    dephasing: float = 0.0
    fields: tuple = ()
    # With these, `delta`, `gamma` and `mu` are not used.
    exchange: tuple = ()
    zz: tuple = ()
    own_baths: tuple | None = None  # (site, γ, μ) for each
    initial: tuple = ()
    mu_bar: float = 0.0
    beta: float = 0.0  # of the correlators

    def spin(self, operator, site):
        factors = [operator if each == site % self.sites else ONE for each in range(self.sites)]
        return functools.reduce(np.kron, factors).astype(complex)

    def pair(self, first, second, site, distance=1):
        return (self.spin(first, site) @ self.spin(second, site + distance)).astype(np.clongdouble)

    @property
    def bonds(self):
        return range(self.sites if self.periodic else self.sites - 1)

    @property
    def baths(self):
        """Each one's site, γ and μ."""
        if self.own_baths is not None:
            return self.own_baths
        far = self.sites // 2 if self.periodic else self.sites - 1
        return [(0, self.gamma, self.mu_bar + self.mu), (far, self.gamma, self.mu_bar - self.mu)]

    @property
    def is_own(self):
        return bool(self.exchange or self.zz or self.initial or self.mu_bar) or self.own_baths is not None

    def hopping(self, bond):
        return self.exchange[bond] if self.exchange else 1

    @functools.cached_property
    def spins(self):
        return [self.spin(SZ, site) for site in range(self.sites)]

    @functools.cached_property
    def currents(self):
        return [self.hopping(r) * (self.pair(SX, SY, r) - self.pair(SY, SX, r)).astype(complex) for r in self.bonds]

    @functools.cached_property
    def hamiltonian(self):
        total = sum(self.hopping(r) * (self.pair(SX, SX, r) + self.pair(SY, SY, r)) for r in self.bonds)
        total += sum((self.zz[r] if self.zz else self.delta) * self.pair(SZ, SZ, r) for r in self.bonds)
        for site in range(self.sites if self.periodic else self.sites - 2):
            total += self.delta2 * self.pair(SZ, SZ, site, 2)
        for site, field in enumerate(self.fields):
            total += field * self.spins[site]
        return total

    def terms_of_bond(self, r):
        """The parts of e_r, each with its sites as on an endless chain."""
        zz = self.zz[r % self.sites] if self.zz else self.delta
        exchange = self.hopping(r % self.sites) * (self.pair(SX, SX, r) + self.pair(SY, SY, r))
        terms = [({r, r + 1}, exchange + zz * self.pair(SZ, SZ, r))]
        for site in (r, r + 1) if self.fields else ():
            share = 1 if not self.periodic and site in (0, self.sites - 1) else 0.5
            terms.append(({site}, share * self.fields[site % self.sites] * self.spin(SZ, site)))
        for site in (r - 1, r):
            if self.periodic or 0 <= site < self.sites - 2:
                terms.append(({site, site + 2}, self.delta2 / 2 * self.pair(SZ, SZ, site, 2)))
        return [(sites, matrix.astype(complex)) for sites, matrix in terms]

    @functools.cached_property
    def energies(self):
        return [sum(matrix for _, matrix in self.terms_of_bond(r)) for r in self.bonds]

    @functools.cached_property
    def energy_currents(self):
        """i Σ [e_a, e_b] with a < r ≤ b. On a short ring, terms that meet round the back do not count."""
        terms = {r: self.terms_of_bond(r) for r in (range(-2, self.sites + 2) if self.periodic else self.bonds)}
        currents = []
        for r in range(self.sites):
            before = [term for bond in (r - 2, r - 1) for term in terms.get(bond, ())]
            after = [term for bond in (r, r + 1) for term in terms.get(bond, ())]
            meeting = [a @ b - b @ a for own, a in before for others, b in after if own & others]
            currents.append(1j * sum(meeting, 0 * self.spins[0]))
        return currents

    @functools.cached_property
    def jumps(self):
        """Each with its rate."""
        jumps = [(self.dephasing, spin) for spin in self.spins]
        for site, gamma, bias in self.baths:
            jumps.append((gamma * (1 + bias), self.spin(RAISE, site)))
            jumps.append((gamma * (1 - bias), self.spin(RAISE.T, site)))
        return [(np.longdouble(rate), jump) for rate, jump in jumps if rate]

    @functools.cached_property
    def entries(self):
        """Those of a density matrix whose bra and ket have equal Sz. All others stay 0."""
        total = sum(self.spins).diagonal()
        return np.flatnonzero(total[:, None] == total)

    def vector(self, operator):
        return operator.ravel()[self.entries]

    @functools.cached_property
    def generator(self):
        def times(left, right):
            return scipy.sparse.kron(scipy.sparse.csr_array(left), scipy.sparse.csr_array(right.T), "csr")

        one = np.eye(2**self.sites)
        total = -1j * (times(self.hamiltonian, one) - times(one, self.hamiltonian))
        for rate, jump in self.jumps:
            loss = jump.conj().T @ jump / 2
            total = total + rate * (times(jump, jump.conj().T) - times(loss, one) - times(one, loss))
        return total[self.entries][:, self.entries]

    def product(self, spins):
        return functools.reduce(np.kron, [ONE / 2 + 2 * spin * SZ for spin in spins]).astype(complex)

    @property
    def equilibrium(self):
        magnetized = self.product([self.mu_bar / 2] * self.sites)
        if not self.beta:
            return magnetized
        energies, states = np.linalg.eigh(self.hamiltonian.astype(complex))
        boltzmann = states * scipy.special.softmax(-self.beta * energies) @ states.conj().T
        return boltzmann @ magnetized / np.trace(boltzmann @ magnetized)

    def variance(self, operator):
        """In equilibrium, over N."""
        deviation = operator - np.trace(operator @ self.equilibrium) * np.eye(len(operator))
        return float(np.trace(deviation @ deviation @ self.equilibrium).real) / self.sites

    @property
    def start(self):
        return self.vector(self.product(self.initial) if self.initial else self.equilibrium)

    def expect(self, operators, states):
        """[time, operator]."""
        meter = np.array([self.vector(operator.T) for operator in operators])
        return (np.asarray(states) @ meter.T).real.astype(float)

    def measure(self, states, with_extras=False):
        state = {"magnetization": self.expect(self.spins, states), "current": self.expect(self.currents, states)}
        return state | self.extras(states) if with_extras else state

    def extras(self, states):
        """`energy` [time, bond], `energy_current` [time, site] and the connected `zz` [time, site, site]."""
        spins = self.expect(self.spins, states)
        pairs = np.stack([self.expect([spin @ other for other in self.spins], states) for spin in self.spins], axis=1)
        return {
            "energy": self.expect(self.energies, states),
            "energy_current": self.expect(self.energy_currents, states),
            "zz": pairs - spins[:, :, None] * spins[:, None, :],
        }

    def evolve(self, start, times):
        """The states at these times, and their integrals from 0, by Taylor's series."""
        generator = self.generator.astype(complex)
        norm = abs(generator).sum(axis=0).max()
        state = start.astype(complex)
        area = np.zeros_like(state)
        states = []
        areas = []
        for interval in np.diff(times, prepend=0):
            steps = int(np.ceil(interval * norm / 3))
            for _ in range(steps):
                term = state
                for order in range(1, _TAYLOR_TERMS):
                    area = area + term * (interval / steps / order)
                    term = generator @ term * (interval / steps / order)
                    state = state + term
            states.append(state)
            areas.append(area)
        return states, areas

    def curves(self, times, with_extras=False):
        states, areas = self.evolve(self.start, times)
        site, gamma, bias = self.baths[0] if self.baths else (0, 0, 0)
        injected = gamma * (bias * times - 2 * self.expect(self.spins, areas)[:, site])
        return self.measure(states, with_extras) | {"injected": injected}

    def conserved(self):
        """An orthonormal basis [entry, quantity] of the operators that commute with H and with every jump."""
        dimension = 2**self.sites
        if self.dephasing or not self.periodic:  # these generate all operators
            return self.vector(np.eye(dimension))[:, None] / np.sqrt(dimension)
        # A conserved quantity leaves the baths' sites alone, so it joins configurations that agree on them.
        configuration = np.arange(dimension)
        on_baths = sum(1 << self.sites - 1 - site for site, _, _ in self.baths)
        rest = configuration & ~on_baths
        agree = (configuration[:, None] ^ configuration) & on_baths == 0
        labels = rest[:, None] * dimension + rest
        kinds = np.unique(self.vector(labels)[self.vector(agree)])
        candidates = [(agree & (labels == kind)) / 2 for kind in kinds]
        hamiltonian = self.hamiltonian.real.astype(float)
        commutators = np.array([self.vector(hamiltonian @ each - each @ hamiltonian) for each in candidates])
        _, sizes, combinations = np.linalg.svd(commutators.T, full_matrices=False)
        return np.array([self.vector(each) for each in candidates]).T @ combinations[sizes < _COMMUTES].T

    def _late_mean(self, rate):
        """rate · ∫ exp(−rate t) ρ(t) dt, which needs no list of what is conserved."""
        shifted = self.generator - np.longdouble(rate) * scipy.sparse.eye_array(len(self.entries))
        factors = scipy.linalg.lu_factor(shifted.astype(complex).toarray())
        state = np.zeros(len(self.entries), np.clongdouble)
        for _ in range(_REFINEMENTS):
            residual = shifted @ state + np.longdouble(rate) * self.start
            state -= scipy.linalg.lu_solve(factors, residual.astype(complex), check_finite=False)
        return state

    def steady(self, with_extras=False):
        """The limit from the start, with `uncertainty`: the most that the last refinements moved it."""
        if self.is_own:
            earlier, later = map(self._late_mean, _SLOWEST_RATES)
            moved = abs(self.expect(self.spins + self.currents, [later - earlier])).max()
            return self.measure([later], with_extras) | {"uncertainty": moved + _LATE_ROUNDING}
        conserved = self.conserved()
        factors = scipy.linalg.lu_factor(self.generator.astype(complex).toarray() + conserved @ conserved.T)
        deviation = np.zeros(len(self.entries), np.clongdouble)
        source = self.generator @ self.start
        corrections = []
        for _ in range(_REFINEMENTS):
            residual = self.generator @ deviation + source + conserved @ (conserved.T @ deviation)
            corrections.append(scipy.linalg.lu_solve(factors, -residual.astype(complex), check_finite=False))
            deviation += corrections[-1]
        moved = abs(self.expect(self.spins + self.currents, corrections[-5:])).max()
        return self.measure([self.start + deviation], with_extras) | {"uncertainty": moved}

    @functools.cached_property
    def closed(self):
        return dataclasses.replace(self, own_baths=())

    def disturbed(self, site):
        mean = np.trace(self.spins[site] @ self.equilibrium)
        return self.vector((self.spins[site] - mean * np.eye(2**self.sites)) @ self.equilibrium)

    def correlator(self, times, source=0):
        """The connected ⟨Sz_r(t) Sz_source⟩ without the baths: [time, site]."""
        states, _ = self.closed.evolve(self.disturbed(source), times)
        return self.expect(self.spins, states)

    def total_current(self, of):
        return sum(self.currents if of == "spin" else self.energy_currents)

    def current_correlator(self, times, of="spin"):
        total = self.total_current(of)
        states, _ = self.closed.evolve(self.vector(total @ self.equilibrium), times)
        return self.expect([total], states)[:, 0] / self.sites

    def drude_weight(self, of="spin"):
        """The current correlator's mean over all times: the part of J that commutes with H."""
        if self.dephasing:
            return 0.0
        energies, states = np.linalg.eigh(self.hamiltonian.astype(complex))
        total = states.conj().T @ self.total_current(of) @ states
        weights = (total.T * (total @ states.conj().T @ self.equilibrium @ states)).real
        is_degenerate = abs(energies[:, None] - energies) < _COMMUTES * abs(energies).max()
        return weights[is_degenerate].sum() / self.sites

    def volterra(self, times):
        """s_r = μ̄/2 + Σ_B ∫ γ_B (μ_B − 2 s_B(τ)) c_rB(t − τ) / χ dτ, as the linear equation that it solves."""
        generator = self.closed.generator.astype(complex)
        sites, gammas, biases = map(np.array, zip(*self.baths, strict=True))
        meters = np.array([self.vector(self.spins[site]) for site in sites])
        sources = np.array([self.disturbed(site) for site in sites]) * 4 / (1 - self.mu_bar**2)

        def rate(_, state):
            injection = gammas * (biases - self.mu_bar - 2 * (meters @ state).real)
            return generator @ state + injection @ sources

        start = np.zeros(len(self.entries), complex)
        accuracy = {"rtol": 1e-9, "atol": 1e-12 * abs(biases - self.mu_bar).max() + 1e-30}
        solved = scipy.integrate.solve_ivp(rate, (0, times[-1]), start, "DOP853", times, **accuracy)
        return {"magnetization": self.mu_bar / 2 + self.expect(self.spins, solved.y.T)}
