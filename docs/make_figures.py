"""Draw the figures of docs/paper.md and print its numbers: `python docs/make_figures.py RESULTS`.

RESULTS is the folder that holds NAME.nc for each workstation file sweeps/NAME.toml. N = 36 comes from sweeps/results.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes

import sweep  # noqa: F401  (registers Dataset.transport)
from dashboards.labels import PALETTE
from sweep.analysis.drawing import draw_curves
from sweep.analysis.tables import closed_table, deviation_table, size_tables, steady_table

DOCS = Path(__file__).parent


def load(name: str) -> xr.Dataset:
    return xr.load_dataset(Path(sys.argv[1], f"{name}.nc"))


def rings() -> xr.Dataset:
    """The prediction on rings of every size up to the paper's."""
    largest = xr.load_dataset(DOCS.parent / "sweeps" / "results" / "ring-36.nc").sel(solver=["prediction"])
    return xr.concat([load("transient-diffusion"), largest], "N", join="outer")


def panels(name: str, *plots: tuple[str, object, dict[str, object]]) -> None:
    figure, axes = pyplot.subplots(1, len(plots), figsize=(4.2 * len(plots), 3.7), layout="constrained")
    for ax, (remark, plot, options) in zip(axes, plots, strict=True):
        plot(ax=ax, **options)
        ax.set_xlabel(f"{ax.get_xlabel()}\n{remark}")
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=100)


def spreading(ring: xr.Dataset, times: list[int], ax: Axes) -> None:
    """The correlator against the distance from its source, and Gaussians of the same weight and width."""
    distance = (ring.site - 1 + ring.N // 2) % ring.N - ring.N // 2
    x = np.linspace(distance.min().item(), distance.max().item(), 200)
    widths = ring.transport.width().sel(time=times).values
    for time, width, colour in zip(times, widths, PALETTE, strict=False):
        ax.plot(distance, ring.correlator.sel(time=time), "o", color=colour, markersize=3, label=f"tJ = {time}")
        ax.plot(x, np.exp(-((x / width) ** 2) / 2) / (4 * np.sqrt(2 * np.pi) * width), "--", color=colour, linewidth=1)
    ax.set(xlabel="distance $r - 1$", ylabel=r"$\langle S^z_r(t)\, S^z_1 \rangle$", yscale="log", ylim=(1e-5, 0.3))
    ax.tick_params(which="both", direction="in", top=True, right=True)
    ax.legend(frameon=False, fontsize="small", loc="upper left", handletextpad=0)


def transient(sizes: xr.Dataset, places: list[tuple[int, int]], ax: Axes) -> None:
    """The transient D at each (N, site), beside the closed chain's 0.6."""
    each = [sizes.sel(N=size).squeeze().transport.transient_diffusion(site) for size, site in places]
    constant = xr.concat(each, "place", coords="different", compat="equals")
    constant["place"] = [f"N = {size}, r = {site}" for size, site in places]
    draw_curves(constant, constant.error, "time", "transient $D(t)/J$", ax)
    ax.axhline(0.6, color="0.5", linestyle=":", linewidth=1)
    ax.set(xlim=(0, 35), ylim=(0, 1.2))


def draw_large_rings(sizes: xr.Dataset) -> None:
    largest = sizes.sel(N=36).squeeze()
    early = sizes.sel(time=slice(0, 30)).transport.plot
    panels(
        "closed-transport",
        ("N = 36; dashed: Gaussians", partial(spreading, largest), {"times": [5, 10, 20]}),
        ("", early.width, {}),
        ("", early.closed_diffusion, {}),
    )
    plot = largest.transport.plot
    panels(
        "large-ring",
        ("N = 36", plot.magnetization, {"sites": [1, 3, 5, 7, 9]}),
        ("tJ = 50", plot.profile, {}),
        ("", plot.injected, {}),
    )
    panels(
        "transient-diffusion",
        ("", partial(transient, sizes), {"places": [(36, 12), (28, 10), (20, 8)]}),
        ("", partial(transient, sizes), {"places": [(36, 12), (36, 11), (36, 13)]}),
        ("tJ = 50", sizes.transport.plot.steady_state, {}),
    )


def draw_comparisons() -> None:
    ring = load("steady-state").sel(solver=["prediction", "trajectories"]).transport.plot
    panels("steady-state", ("N = 20 ring", ring.magnetization, {}), ("tJ = 50", ring.profile, {}))
    chain = load("open-chain").transport.plot
    panels(
        "open-chain",
        ("open, N = 20", chain.magnetization, {"sites": [1, 3, 6]}),
        ("tJ = 50", chain.profile, {}),
        ("", chain.injected, {}),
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


def print_large_rings(sizes: xr.Dataset) -> None:
    print(closed_table(sizes, 9), *size_tables(sizes, 9), steady_table(sizes, 9), sep="\n")
    print(sizes.squeeze().transport.steady_state().D_by_margin.to_pandas().round(3))
    ring = sizes.sel(N=36).squeeze()
    print("N = 36: the sum rule holds to", abs(ring.correlator.sum("site") - 1 / 4).max().item())
    print("  closed D at tJ = 4, 10, 20", ring.transport.closed_diffusion().sel(time=[4, 10, 20]).values)
    print("  steady D at tJ = 30, 40, 50", [ring.transport.steady_state(time).D.item() for time in (30, 40, 50)])
    print("  bond currents at tJ = 50", ring.current.sel(time=50, bond=[1, 9]).values)
    for site in (11, 12, 13):
        plateau = ring.transport.transient_diffusion(site).sel(time=slice(8, 23))
        print(f"  transient D at r = {site}, 8 ≤ tJ ≤ 23:", plateau.min().item(), "to", plateau.max().item())
        print("    at tJ = 15:", plateau.sel(time=15).item())


def print_comparisons() -> None:
    for name in ("steady-state", "open-chain", "strong-coupling", "strong-driving", "anisotropies"):
        print(f"\n{name}", steady_table(load(name), 9), deviation_table(load(name), 9), sep="\n")

    late = load("steady-state").sel(time=slice(30, 50), bond=slice(1, 10)).squeeze()
    rate = 0.1 * (0.1 - 2 * late.magnetization.sel(site=1).mean("time")) / 2
    noise = 0.1 * np.sqrt((late.magnetization_fluctuation.sel(site=1).mean("time") ** 2).mean("replica"))
    print("ring, mean over 30 ≤ tJ ≤ 50:", late.solver.values, "bath", rate.values, "±", noise.values)
    print("  measured on the bonds", late.current.mean(["time", "bond"]).values)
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
    all_sizes = rings()
    draw_large_rings(all_sizes)
    draw_comparisons()
    print_large_rings(all_sizes)
    print_comparisons()
