"""What a method asks of a problem. Each function returns the reason why it does not apply, or None."""

from collections.abc import Callable, Iterable

from kernels.model.problem import Problem
from kernels.model.repertoire import ANY_COUPLINGS, moves_spin_by_exchange
from kernels.propagation.layout import MAX_SITES

Need = Callable[[Problem], str | None]


def first_unmet(needs: Iterable[Need], problem: Problem) -> str | None:
    for need in needs:
        if reason := need(problem):
            return reason
    return None


def relaxes(problem: Problem) -> str | None:
    if not problem.is_unitary:
        return None
    return "without baths or dephasing the chain never settles, so it has no steady state. Give time.stop a number"


def _instead(problem: Problem) -> str:
    return "use trajectories or exact" if problem.chain.periodic else "use trajectories, tebd or exact"


def weak_driving(problem: Problem) -> str | None:
    if not problem.baths:
        return f"the response is to baths, and the chain has none; {_instead(problem)}"
    if problem.start:
        return f"the response is that of infinite temperature, so it takes no other start or μ̄; {_instead(problem)}"
    return None


def driven_equilibrium(problem: Problem) -> str | None:
    if not problem.baths:
        return f"the prediction is of what baths do, and the chain has none; {_instead(problem)}"
    if len(set(problem.start)) > 1:
        return f"the prediction builds on equilibrium, so it needs a uniform start; {_instead(problem)}"
    if problem.has_pure_start:
        return f"a fully polarized chain has no correlator to build on; {_instead(problem)}"
    return None


def baths_on_ends(problem: Problem) -> str | None:
    chain = problem.chain
    if {bath.site for bath in problem.active_baths} == {0, chain.sites - 1} and len(chain.segments) == 1:
        return None
    return (
        "TEBD's steady state needs one current through the chain, between baths on its ends; use exact or trajectories"
    )


def known_jumps(problem: Problem) -> str | None:
    return "this solver knows no jumps but the baths' and dephasing" if problem.has_other_jumps else None


def infinite_temperature(problem: Problem) -> str | None:
    if not problem.chain.beta:
        return None
    return (
        "β belongs to the closed chain's correlators: these baths heat the chain, and its start has no temperature."
        " Use β = 0 for the driven chain"
    )


def known_energy(problem: Problem) -> str | None:
    lacking = ANY_COUPLINGS.lacks(problem.chain)
    return lacking and f"the energy current is not known for {lacking}"


def exchange_current(problem: Problem) -> str | None:
    if moves_spin_by_exchange(problem.chain):
        return None
    return "the current is that of the exchange, so no other term may move spin"


def state_vector(problem: Problem) -> str | None:
    if problem.chain.sites <= MAX_SITES:
        return None
    return f"state vectors are limited to N ≤ {MAX_SITES}"


def vector_gates(problem: Problem) -> str | None:
    lacking = ANY_COUPLINGS.lacks(problem.chain)
    return lacking and f"the gates on state vectors cannot take {lacking}"


def matrix_product_gates(problem: Problem) -> str | None:
    chain = problem.chain
    if chain.periodic:
        return "TEBD covers open chains only; use trajectories or exact"
    lacking = ANY_COUPLINGS.lacks(chain)
    return lacking and f"TEBD's errors are not known for {lacking}"


ON_STATE_VECTORS = (state_vector, vector_gates)


def solvers_for_long(problem: Problem, is_steady: bool = False) -> str:
    """Advice for a chain that is too long for `exact`, to end a note with. Only what covers the problem is named."""
    needs = {
        "tebd": (matrix_product_gates, baths_on_ends) if is_steady else (matrix_product_gates,),
        "response": (*ON_STATE_VECTORS, weak_driving),
        "trajectories": ON_STATE_VECTORS,
    }
    usable = [solver for solver in needs if first_unmet(needs[solver], problem) is None]
    if len(usable) > 1:
        return f"; use {', '.join(usable[:-1])} or {usable[-1]}"
    return f"; use {usable[0]}" if usable else ""
