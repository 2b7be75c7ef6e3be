"""How much sooner `response` reaches a given error than `trajectories`, on the N = 20 ring at μ = 0.1."""

from benchmarks.common import on_one_core, paper_sweep, timed


def main() -> None:
    effort = {}
    for solver, samples in (("trajectories", 300), ("response", 32)):
        on_one_core(paper_sweep(solver, 8, **{solver: {"samples": 2}}))
        seconds, ds = timed(on_one_core, paper_sweep(solver, 20, **{solver: {"samples": samples}}))
        error = float(ds.magnetization_error.max())
        effort[solver] = seconds * error**2
        print(
            f"{solver}: {seconds / samples:.3f} s per sample; {effort[solver] / 1e-6:.0f} s to a largest error of 1e-3"
        )
    print(f"response is {effort['trajectories'] / effort['response']:.0f} times sooner")


if __name__ == "__main__":
    main()
