"""Draw the figures of docs/studies.md and print its numbers: `python docs/make_studies.py RESULTS [NAME…]`.

RESULTS is the folder that holds NAME.nc for each study sweeps/NAME.toml.
"""

import sys
import tomllib

import numpy as np
import xarray as xr
from make_figures import DOCS, load, panels
from matplotlib import pyplot

import sweep
from dashboards.labels import PALETTE
from sweep.analysis.tables import coefficient_table, deviation_table, kubo_table, size_tables, steady_table


def row(count: int) -> tuple[pyplot.Figure, np.ndarray]:
    return pyplot.subplots(1, count, figsize=(4.2 * count, 3.7), layout="constrained")


def hydrodynamic_diffusion(delta: float) -> float:
    """D at t → ∞ for Δ > 1, after Gopalakrishnan and Vasseur, arXiv:1812.02701."""
    eta = np.arccosh(delta)
    size = np.arange(1, 200)
    terms = (1 + size) * ((size + 2) / np.sinh(size * eta) - size / np.sinh((size + 2) * eta))
    return 2 * np.sinh(eta) / (9 * np.pi) * terms.sum()


def drude_bound(denominator: int) -> float:
    """C(∞) at Δ = cos(π / denominator), after Prosen and Ilievski, arXiv:1306.4498."""
    angle = 2 * np.pi / denominator
    return (1 - np.sin(angle) / angle) / 8


def spin_diode() -> None:
    ds = load("spin-diode").squeeze()
    current = abs(ds.transport.steady_state().current)
    rectification = current.sel(reverse=0) / current.sel(reverse=1)
    figure, (left, middle, right) = row(3)
    for reverse, dashes in enumerate(("-", "--")):
        left.plot(ds.delta, current.sel(N=8, reverse=reverse), dashes, color=PALETTE[1], label=f"reverse = {reverse}")
    left.set(xlabel="anisotropy Δ\nN = 8", ylabel="steady $|j|/J$", yscale="log")
    left.legend(frameon=False)
    for sites, colour in zip(ds.N.values, PALETTE, strict=False):
        middle.plot(ds.delta, rectification.sel(N=sites), marker="o", markersize=3, color=colour, label=f"N = {sites}")
    middle.set(xlabel="anisotropy Δ", ylabel="rectification", yscale="log")
    middle.legend(frameon=False)
    ds.sel(N=8, delta=5).transport.plot.profile(ax=right, xlabel="site\nN = 8, Δ = 5")
    figure.savefig(DOCS / "images" / "spin-diode.png", dpi=100)
    print(rectification.to_pandas().T, current.sel(delta=5).to_pandas(), np.unique(ds.message), sep="\n")


def domain_wall() -> None:
    ds = load("domain-wall").squeeze()
    figure, (left, right) = row(2)
    ds.transport.plot.profile(ax=left)
    ds.transport.plot.dynamical_exponent(ax=right, ylim=(0.8, 3))
    figure.savefig(DOCS / "images" / "domain-wall.png", dpi=100)
    print(ds.transport.dynamical_exponent().to_dataframe()[["z", "z_drift", "z_reason", "z_caution"]].to_string())


def neel_imbalance() -> None:
    ds = load("neel-imbalance").squeeze()
    late = ds.transport.imbalance().sel(time=slice(40, 50)).mean("time")
    mean = late.mean("realization")
    error = late.std("realization", ddof=1) / np.sqrt(ds.sizes["realization"])
    figure, (left, right) = row(2)
    ds.sel(N=16).transport.ensemble().transport.plot.imbalance(ax=left)
    for sites, colour in zip(ds.N.values, PALETTE, strict=False):
        right.errorbar(ds.w, mean.sel(N=sites), error.sel(N=sites), marker="o", color=colour, label=f"N = {sites}")
    right.set(xlabel="disorder w", ylabel="imbalance over 40 ≤ tJ ≤ 50")
    right.legend(frameon=False)
    figure.savefig(DOCS / "images" / "neel-imbalance.png", dpi=100)
    print(mean.to_pandas().round(3), error.to_pandas().round(3), sep="\n")


def infinite_chain() -> None:
    ds = load("infinite-chain").squeeze()
    diffusive = ds.sel(delta=[1.25, 1.5, 2])
    regimes = ds.sel(delta=[0.5, 1, 1.5])
    ballistic = ds.sel(delta=0.5)
    figure, (left, middle, right) = row(3)
    diffusive.transport.plot.closed_diffusion(ax=left, ylim=(0.4, 1.5), xlabel="time $tJ$\ndashed: hydrodynamics")
    for delta, colour in zip(diffusive.delta.values, PALETTE, strict=False):
        left.axhline(hydrodynamic_diffusion(delta), color=colour, linestyle="--", linewidth=1)
    regimes.transport.plot.dynamical_exponent(ax=middle, ylim=(0.9, 2.4), xlabel="time $tJ$\ndashed: 1, 3/2 and 2")
    for exponent, colour in zip((1, 1.5, 2), PALETTE, strict=False):
        middle.axhline(exponent, color=colour, linestyle="--", linewidth=1)
    ballistic.transport.plot.current_correlator(
        ax=right, ylim=(0.06, 0.09), xlabel="time $tJ$\nΔ = 0.5; dashed: theory"
    )
    right.axhline(drude_bound(3), color="0.3", linestyle="--", linewidth=1)
    figure.savefig(DOCS / "images" / "infinite-chain.png", dpi=100)

    for constant in (diffusive.transport.closed_diffusion(), diffusive.transport.kubo()):
        print(constant.sel(time=[10, 20, 40, 60]).to_dataframe()[["D", "error"]].round(3))
    print([round(hydrodynamic_diffusion(delta), 4) for delta in diffusive.delta.values])
    print(regimes.transport.dynamical_exponent().to_dataframe()[["z", "z_error", "z_drift", "z_drift_error"]])
    print(kubo_table(ds.expand_dims("N"), 99), drude_bound(3), ds.correlator_message.values, sep="\n")


def folded_ring() -> None:
    ds = load("folded-ring")
    folded = ds.sel(N=36, site=slice(1, 36), bond=slice(1, 36)).squeeze()
    ring = xr.load_dataset(DOCS.parent / "sweeps" / "results" / "ring-36.nc").sel(solver="volterra").squeeze()
    perfect_sweep = tomllib.loads(ds.attrs["sweep"]) | {"correlator": {"source": "diffusive", "D": 0.6}}
    perfect = sweep.delayed(perfect_sweep).compute().sel(N=36).squeeze()
    figure, (left, middle, right) = row(3)
    for (name, each), colour in zip(
        {"true ring": ring, "folded": folded, "D = 0.6": perfect}.items(), PALETTE, strict=False
    ):
        times = np.arange(30, each.time.max() + 1, 5)
        steady = xr.concat([each.transport.steady_state(time) for time in times], "time")
        middle.errorbar(times, steady.D, steady.D_error, color=colour, marker="o", markersize=3, label=name)
        spins = each.magnetization.sel(time=slice(0, 50), site=[1, 3, 5, 7])
        left.plot(spins.time, spins, color=colour)
        print(name, steady.sel(time=[50, times[-1]]).D_by_margin.values[:, :2], steady.D_error.values[[4, -1]])
    left.set(xlabel="time $tJ$\nsites 1, 3, 5 and 7", ylabel=r"$\langle S^z_r \rangle$", xlim=(0, 50))
    middle.set(xlabel="time $tJ$", ylabel="steady $D/J$ from the profile")
    middle.legend(frameon=False)
    ring.transport.plot.closed_diffusion(ax=right, label="true ring")
    ds.sel(N=240).transport.plot.closed_diffusion(ax=right, label="infinite chain", xlim=(0, 60))
    figure.savefig(DOCS / "images" / "folded-ring.png", dpi=100)


def broken_integrability() -> None:
    ds = load("broken-integrability").squeeze()
    steady = ds.sel(N=14).transport.steady_state(slice(50, 80))
    kubo = ds.sel(N=20).transport.coefficients()
    figure, axes = row(2)
    for ax, x, other in zip(axes, ("delta2", "field"), ("field", "delta2"), strict=True):
        for label, values, name, colour in zip(
            ("steady, N = 14", "Kubo, N = 20"), (steady, kubo), ("D", "kubo_D"), PALETTE, strict=False
        ):
            cut = values.sel({other: 0})
            ax.errorbar(cut[x], cut[name], cut[f"{name}_error"], marker="o", capsize=2, color=colour, label=label)
        ax.set(xlabel=ds[x].long_name, ylabel="$D/J$", ylim=(0, 0.8))
    axes[1].legend(frameon=False)
    figure.savefig(DOCS / "images" / "broken-integrability.png", dpi=100)
    print(
        xr.merge(
            [
                steady[["D", "D_error", "stationary"]].reset_coords(drop=True),
                kubo[["kubo_D", "kubo_D_error"]].reset_coords(drop=True),
            ]
        ).to_dataframe()
    )


def disorder() -> None:
    mean = load("disorder").transport.ensemble()
    figure, axes = row(2)
    for ax, plot in zip(axes, (mean.transport.plot.current, mean.transport.plot.typical_current), strict=True):
        plot("field", ax=ax).set(yscale="log", ylim=(5e-5, 2e-2))
    figure.savefig(DOCS / "images" / "disorder.png", dpi=100)
    print(steady_table(mean, 99), *size_tables(mean, 99), sep="\n")


def dephasing() -> None:
    ds = load("dephasing")
    few = {"sites": [1, 2, 4]}
    ring = ds.sel(N=14, delta=0.5, boundary="periodic", solver=["volterra", "response"])
    cases = (
        (f"ring, Δ = 0.5, κ = {rate}", ring.sel(dephasing=rate).transport.plot.magnetization, few)
        for rate in (0, 0.2, 1)
    )
    panels("dephasing", *cases)
    for sites, judge in ((8, "exact"), (14, "response")):
        print(deviation_table(ds.sel(N=[sites], solver=["volterra", judge]), 99))


def long_chains() -> None:
    ds = load("long-chains")
    figure, (left, right) = row(2)
    ds.transport.plot.current("N", ax=left).set(xscale="log", yscale="log")
    left.set_xticks(ds.N, ds.N.values)
    left.set_xticks([], minor=True)
    ds.sel(N=64).transport.plot.profile(ax=right)
    figure.savefig(DOCS / "images" / "long-chains.png", dpi=100)
    print(
        steady_table(ds, 99),
        *size_tables(ds, 99),
        *size_tables(ds.sel(N=[32, 64]), 99),
        ds.message.squeeze().values,
        sep="\n",
    )


def kubo() -> None:
    rings = load("kubo")
    chains = load("kubo-open")
    figure, axes = row(3)
    rings.sel(N=[16, 20, 24]).transport.plot.kubo(ax=axes[0])
    rings.transport.plot.coefficients(time=slice(40, 60), ax=axes[1])
    chains.transport.plot.diffusion("gamma", ax=axes[2])
    closed = rings.sel(N=24).transport.coefficients().squeeze()
    bulk = chains.transport.finite_size().squeeze()
    axes[2].errorbar(bulk.gamma, bulk.D_bulk, bulk.D_bulk_error, color="black", marker="s", linestyle="none", capsize=2)
    axes[2].axhline(closed.kubo_D, color="0.5", linestyle="--")
    axes[2].set_xlabel("bath coupling γ, open chains\nsquares: bulk D; dashed: Kubo, N = 24")
    figure.savefig(DOCS / "images" / "kubo.png", dpi=100)
    print(coefficient_table(rings.transport.coefficients(slice(40, 60)), 99), kubo_table(rings, 99), sep="\n")
    print(steady_table(chains, 99), *size_tables(chains, 99), sep="\n")


def free_drude_weights(beta: xr.DataArray) -> dict[str, xr.DataArray]:
    """∫ dk/2π (q v)² f (1 − f) on a long ring at Δ = 0, where a fermion carries q = 1 or its energy cos k."""
    k = xr.DataArray(np.linspace(0, 2 * np.pi, 400, endpoint=False), dims="k")
    weight = (np.sin(k) / (2 * np.cosh(beta * np.cos(k) / 2))) ** 2
    return {"spin": weight.mean("k"), "energy": (np.cos(k) ** 2 * weight).mean("k")}


def drude_weights() -> None:
    ds = load("drude-weights").squeeze()
    fine = xr.DataArray(np.linspace(0, 4, 50), dims="beta")
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 7), layout="constrained")
    for (weights, curves), of in zip(axes, ("spin", "energy"), strict=True):
        ds.sel(delta2=0).transport.plot.drude_weight(ax=weights, of=of)
        weights.plot(fine, free_drude_weights(fine)[of], color="0.5", linestyle=":", zorder=0)
        weights.set_xlabel("inverse temperature β, at Δ′ = 0\ndotted: free fermions on a long ring")
        ds.sel(N=18, delta=0.5, beta=[0, 2]).transport.plot.current_correlator(ax=curves, of=of)
        curves.set_xlabel("time $tJ$\nN = 18, Δ = 0.5")
        found = ds.transport.drude_weight(of=of)
        print(of, free_drude_weights(ds.beta)[of].values.round(5))
        print(found[["drude_weight", "drude_weight_error", "drude_weight_reason"]].to_dataframe().to_string())
    figure.savefig(DOCS / "images" / "drude-weights.png", dpi=100)


if __name__ == "__main__":
    own_models = (spin_diode, domain_wall, neel_imbalance)
    others = (infinite_chain, folded_ring, broken_integrability, disorder, dephasing, long_chains, kubo, drude_weights)
    for study in own_models + others:
        if study.__name__.replace("_", "-") in sys.argv[2:] or len(sys.argv) == 2:
            study()
