"""Every solver against dense matrices, on random problems: `python -m benchmarks.trust [DRAWS] [KIND…]`.

A kind is a solver, or `steady-` and a solver. With `own-` before it, the couplings, baths and start are drawn too.
tests/oracle/ has the ranges of the draws.
"""

import collections
import sys
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import sweep
from tests.oracle.draws import KINDS, draw
from tests.oracle.judge import judge

warnings.simplefilter("ignore", sweep.SweepWarning)

DRAWS = 2000
FIRST_SEED = 1000  # the tests take the seeds below
NAMES: dict[str, tuple] = {
    ("steady-" if is_steady else "") + solver: (solver, is_steady) for solver, is_steady in KINDS
}
NAMES |= {f"own-{name}": (*kind, True) for name, kind in NAMES.items()}
SLOW = ("steady-trajectories", "steady-response")  # a draw takes ten to thirty times as long
USUAL_SHARE = 94
SLOW_SHARE = 30


class Trial(NamedTuple):
    kind: str
    outcome: str
    seconds: float


def trial(kind: str, seed: int) -> Trial:
    problem = draw(seed, *NAMES[kind])
    started = time.perf_counter()
    try:
        with threadpool_limits(1):
            verdict = judge(problem)
    except Exception:
        print(f"crash: {kind} {seed} {problem}\n{traceback.format_exc()}", flush=True)
        return Trial(kind, "crash", time.perf_counter() - started)
    outcome = "warning" if verdict.warnings else "right"
    if not verdict.passes:
        outcome = "miss"
        print(f"miss: {kind} {seed} {verdict} {problem}", flush=True)
    return Trial(kind, outcome, time.perf_counter() - started)


def main(draws: int, kinds: list[str]) -> None:
    shares = {kind: SLOW_SHARE if kind.endswith(SLOW) else USUAL_SHARE for kind in kinds}
    names = []
    seeds = []
    for kind, share in shares.items():
        count = round(draws * share / sum(shares.values()))
        names += [kind] * count
        seeds += range(FIRST_SEED, FIRST_SEED + count)
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(trial, names, seeds))
    for kind in [*kinds, "all"]:
        chosen = [each for each in trials if kind in (each.kind, "all")]
        counts = collections.Counter(each.outcome for each in chosen)
        listed = ", ".join(f"{counts[outcome]} {outcome}" for outcome in ("right", "warning", "miss", "crash"))
        print(f"{kind}: {listed}, in {sum(each.seconds for each in chosen):.0f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else DRAWS, sys.argv[2:] or list(NAMES))
