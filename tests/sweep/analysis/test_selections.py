"""An analysis of a joined, reopened or selected result gives the same number, or says why it gives none."""

import numpy as np
import pytest
import xarray as xr

from sweep.results.netcdf import write_result
from tests.helpers import compute, small_sweep


def chain(sites=8, boundary="periodic", solver="volterra", **time):
    grid = {"N": sites, "boundary": boundary}
    return compute(small_sweep([solver, "correlator"], grid=grid, time={"stop": 20, "step": 0.5} | time))


def saved(ds, name):
    write_result(ds, name)
    return name


@pytest.mark.lowest
def test_labels_survive_joining_and_saving():
    parts = [chain(8, "open"), chain(8)]
    files = [xr.load_dataset(saved(part, f"{index}.nc")) for index, part in enumerate(parts)]
    xr.concat(files, "boundary", data_vars="minimal", coords="minimal", compat="override").to_netcdf("joined.nc")
    joined = xr.load_dataset("joined.nc")
    assert joined.boundary.values.tolist() == ["open", "periodic"]
    assert joined.message.values.ravel().tolist() == [part.message.item() for part in parts]
    np.testing.assert_allclose(
        joined.transport.steady_state(margin=1).D.squeeze(),
        [part.transport.steady_state(margin=1).D.item() for part in parts],
    )
    with pytest.raises(ValueError, match="without drop=True"):
        joined.sel(boundary="periodic", drop=True).transport.steady_state()


@pytest.mark.parametrize("labels", [{"boundary": ["peri"]}, {"solver": ["volte"]}])
def test_an_unknown_label_is_an_error(labels):
    with pytest.raises(ValueError, match=r"unknown label.*drop_encoding"):
        chain().assign_coords(labels).transport.closed_diffusion()
    assert chain().assign_coords(solver=["mine"]).transport.steady_state().current.count() == 1


@pytest.mark.lowest
@pytest.mark.slow
def test_files_of_different_sizes_analyse_as_one_sweep():
    whole = chain([6, 10, 12], ["open", "periodic"])
    files = [saved(chain(sites, ["open", "periodic"]), f"{sites}.nc") for sites in (12, 6, 10)]
    with xr.open_mfdataset(files, combine="nested", concat_dim="N", join="outer") as joined:
        for name, arguments in {
            "finite_size": (),
            "closed_diffusion": (),
            "width": (),
            "transient_diffusion": (2,),
        }.items():
            found, expected = (getattr(ds.transport, name)(*arguments) for ds in (joined, whole))
            xr.testing.assert_allclose(found.reindex_like(expected), expected)
        assert len(joined.transport.table()) == 6
        with pytest.raises(ValueError, match="without drop=True"):
            joined.sel(N=6, drop=True).transport.steady_state()


@pytest.mark.parametrize(
    "times",
    [[2, 4, 20], slice(2, 10), slice(None, None, 2), [*np.arange(0, 8, 0.5), 20], slice(None, None, -1)],
    ids=str,
)
def test_a_selection_of_times_gives_the_same_number_or_a_reason(times):
    whole, count = chain(12), 0
    for analyse in (lambda ds: ds.transport.closed_diffusion(), lambda ds: ds.transport.transient_diffusion(3)):
        part = analyse(whole.sel(time=times))
        assert ((part.reason == "") == part.notnull()).all()
        assert ((abs(part - analyse(whole)) <= 5e-4) == part.notnull()).all()
        count += part.count()
    assert (count > 0) == (times not in ([2, 4, 20], slice(None, None, 2)))


def test_a_coarse_time_step_gives_no_closed_d():
    assert chain(step=4).transport.closed_diffusion().reason.str.contains("too coarse").all()
    assert chain(12).transport.closed_diffusion().sel(time=slice(1, 18)).notnull().all()


@pytest.mark.slow
def test_windows_and_agreement_times_know_what_a_selection_lacks():
    whole = chain([10, 12])
    assert whole.transport.finite_size().agreement_time.max() < 10
    for times, is_enough in ((slice(0, 12), True), (slice(0, 1), False), ([0, 0.5, 20], False)):
        found = whole.sel(time=times).transport.finite_size().sel(N=10, other_N=12)
        assert (found.agreement_time == whole.transport.finite_size().agreement_time.max()) == is_enough
        assert (found.agreement_reason == "") == is_enough
    assert whole.sel(time=[10, 20]).transport.steady_state(slice(10, 20)).reason.str.contains("leaves out times").all()
    part, full = (ds.transport.steady_state(slice(10, 20)).D for ds in (whole.sel(time=slice(10, 20)), whole))
    xr.testing.assert_identical(part, full)
