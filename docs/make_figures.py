"""Draw the figures of docs/paper.md and print its numbers: `python docs/make_figures.py RESULTS`.

RESULTS is the folder that holds NAME.nc for each workstation file sweeps/NAME.toml.
"""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import pyplot

import sweep  # noqa: F401  (registers Dataset.transport)
from sweep.analysis.tables import closed_table, deviation_table, size_tables, steady_table

DOCS = Path(__file__).parent


def load(name: str) -> xr.Dataset:
    return xr.load_dataset(Path(sys.argv[1], f"{name}.nc"))


def panels(name: str, *plots: tuple[str, object, dict[str, object]]) -> None:
    figure, axes = pyplot.subplots(1, len(plots), figsize=(4.2 * len(plots), 3.7), layout="constrained")
    for ax, (remark, plot, options) in zip(axes, plots, strict=True):
        plot(ax=ax, **options)
        ax.set_xlabel(f"{ax.get_xlabel()}\n{remark}")
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=100)


def draw() -> None:
    closed = load("closed-transport")
    early = closed.sel(time=slice(0, 25)).transport.plot
    correlator = closed.sel(N=28).transport.plot.correlator
    panels("closed-transport", ("N = 28", correlator, {}), ("", early.width, {}), ("", early.closed_diffusion, {}))

    ring = load("steady-state").sel(solver=["prediction", "trajectories"]).transport.plot
    panels("steady-state", ("N = 20 ring", ring.magnetization, {}), ("tJ = 50", ring.profile, {}))
    for name, remark in (("large-ring", "N = 28"), ("open-chain", "open, N = 20")):
        plot = load(name).transport.plot
        panels(
            name,
            (remark, plot.magnetization, {"sites": [1, 3, 6]}),
            ("tJ = 50", plot.profile, {}),
            ("", plot.injected, {}),
        )

    sizes = load("transient-diffusion")
    transient = sizes.sel(time=slice(0, 30)).transport.plot.transient_diffusion
    by_size = sizes.transport.plot.finite_size
    panels(
        "transient-diffusion",
        ("", transient, {"site": 5}),
        ("N = 28", sizes.sel(N=28, time=slice(0, 30)).transport.plot.transient_diffusion, {"site": 7}),
        ("tJ = 50", by_size, {}),
    )

    perfect = load("perfect-diffusion").sel(solver="prediction").transport.plot
    panels(
        "perfect-diffusion",
        ("N = 36", perfect.magnetization, {}),
        ("tJ = 300", perfect.profile, {}),
        ("", perfect.injected, {}),
    )

    few = {"sites": [1, 2, 3]}
    strong = (("γ = 1", "strong-coupling"), ("μ = 1", "strong-driving"))
    panels("strong", *((remark, load(name).transport.plot.magnetization, few) for remark, name in strong))
    anisotropies = load("anisotropies")
    panels(
        "anisotropies", *((f"Δ = {d}", anisotropies.sel(delta=d).transport.plot.magnetization, few) for d in (1, 0.5))
    )


def print_numbers() -> None:
    print(closed_table(load("closed-transport"), 9), *size_tables(load("transient-diffusion"), 9), sep="\n")
    print(steady_table(load("transient-diffusion"), 9))
    for name in ("steady-state", "open-chain", "strong-coupling", "strong-driving", "anisotropies"):
        print(f"\n{name}", steady_table(load(name), 9), deviation_table(load(name), 9), sep="\n")

    late = load("steady-state").sel(time=slice(30, 50), bond=slice(1, 10)).squeeze()
    rate = 0.1 * (0.1 - 2 * late.magnetization.sel(site=1).mean("time")) / 2
    noise = 0.1 * np.sqrt((late.magnetization_fluctuation.sel(site=1).mean("time") ** 2).mean("replica"))
    print("ring, mean over 30 ≤ tJ ≤ 50:", late.solver.values, "bath", rate.values, "±", noise.values)
    print("  measured on the bonds", late.current.mean(["time", "bond"]).values)
    print(
        "transient D at N = 28, r = 7",
        load("transient-diffusion").sel(N=28).transport.transient_diffusion(7).sel(time=[10, 15, 20, 25]).values,
    )
    perfect = load("perfect-diffusion").squeeze()
    for site, time in ((8, 25), (9, 25), (9, 26)):
        print(f"perfect diffusion: s_{site}({time})/μ", perfect.magnetization.sel(site=site, time=time).values / 0.1)
    print("  D at tJ = 50, 300", [perfect.transport.steady_state(time, margin=1).D.values for time in (50, 300)])
    chain = load("open-chain").squeeze()
    print(
        "open chain: s_1(50)",
        chain.magnetization.sel(site=1, time=50).values,
        chain.transport.steady_state().D_by_margin.values,
    )
    (reference,) = json.loads((DOCS.parent / "tests" / "reference" / "tebd.json").read_text())
    tebd = chain.magnetization.sel(solver="tebd", time=reference["time"])
    print("  TEBD against the reference", float(abs(tebd - reference["magnetization"]).max()), reference["uncertainty"])


if __name__ == "__main__":
    draw()
    print_numbers()
