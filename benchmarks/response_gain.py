"""How much sooner `response` reaches a given error than `trajectories`, on the N = 20 ring at μ = 0.1."""

from benchmarks.common import on_one_core, paper_sweep, timed

SIDES = {
    "trajectories": ("trajectories", {"samples": 300}),
    "trajectories with the control variate": ("trajectories", {"samples": 300, "control_variate": True}),
    "response": ("response", {"samples": 32}),
}


def main() -> None:
    effort = {}
    for name, (solver, options) in SIDES.items():
        on_one_core(paper_sweep(solver, 8, **{solver: {"samples": 2}}))
        seconds, ds = timed(on_one_core, paper_sweep(solver, 20, **{solver: options}))
        error = float(ds.magnetization_error.max())
        effort[name] = seconds * error**2
        each = seconds / options["samples"]
        print(f"{name}: {each:.3f} s per sample; {effort[name] / 1e-6:.0f} s to a largest error of 1e-3")
    of_response = effort.pop("response")
    for name, of_other in effort.items():
        print(f"response is {of_other / of_response:.1f} times sooner than {name}")


if __name__ == "__main__":
    main()
