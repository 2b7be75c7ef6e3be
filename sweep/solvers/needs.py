"""What a method asks of a problem. Each function returns the reason why it does not apply, or None."""

from collections.abc import Callable, Iterable

from kernels.lindblad.tebd_errors import TEBD
from kernels.model.problem import Problem
from kernels.model.repertoire import moves_spin_by_exchange
from kernels.propagation.gates import GATES
from kernels.propagation.layout import MAX_SITES

Need = Callable[[Problem], str | None]


def first_unmet(needs: Iterable[Need], problem: Problem) -> str | None:
    for need in needs:
        if reason := need(problem):
            return reason
    return None


def usual_driving(problem: Problem) -> str | None:
    if problem.is_usual:
        return None
    return (
        "this solver needs two equal baths with opposite μ on the chain's contacts, and infinite temperature at first"
    )


def known_jumps(problem: Problem) -> str | None:
    return "this solver knows no jumps but the baths' and dephasing" if problem.has_other_jumps else None


def exchange_current(problem: Problem) -> str | None:
    if moves_spin_by_exchange(problem.chain):
        return None
    return "the current is that of the exchange, so no other term may move spin"


def state_vector(problem: Problem) -> str | None:
    if problem.chain.sites <= MAX_SITES:
        return None
    return f"state vectors are limited to N ≤ {MAX_SITES}"


def vector_gates(problem: Problem) -> str | None:
    lacking = GATES.lacks(problem.chain)
    return lacking and f"the gates on state vectors cannot take {lacking}"


def matrix_product_gates(problem: Problem) -> str | None:
    chain = problem.chain
    if chain.periodic:
        return "TEBD covers open chains only"
    lacking = TEBD.lacks(chain)
    return lacking and f"TEBD's errors are not known for {lacking}"


ON_STATE_VECTORS = (state_vector, vector_gates)


def solvers_for_long(problem: Problem) -> str:
    """Advice for a chain that is too long for `exact`, to end a note with. Only what covers the chain is named."""
    has_tebd = matrix_product_gates(problem) is None
    if first_unmet(ON_STATE_VECTORS, problem) is None:
        return "; use tebd, response or trajectories" if has_tebd else "; use response or trajectories"
    return "; use tebd" if has_tebd else ""
