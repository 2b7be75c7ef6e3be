"""`tebd`'s steady current at Δ = 1.5, γ = 0.25 and μ = 0.1, on one core: `python -m benchmarks.long_chain [N…]`."""

import sys

from benchmarks.common import on_one_core, paper_sweep, timed, with_terms

TARGETS = {32: 0.02, 64: 0.02, 128: 0.05}  # by N


def main(sizes: list[int]) -> None:
    for sites in sizes:
        options = {"target_error": TARGETS[sites], "chi": 256}
        spec = paper_sweep("tebd", sites, time={"stop": "steady"}, tebd=options)
        seconds, ds = timed(on_one_core, with_terms(spec, boundary="open", gamma=0.25))
        steady = ds.transport.steady_state()
        current = steady.current.item()
        share = steady.current_error.item() / current
        print(f"N = {sites}, {seconds:.0f} s: j = {current:.6f} ± {share:.1%}; {ds.message.item()}", flush=True)


if __name__ == "__main__":
    main([int(sites) for sites in sys.argv[1:]] or list(TARGETS))
