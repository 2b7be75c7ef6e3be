import pytest
import xarray as xr

import sweep
from tests.helpers import compute, exact_points, wait_for

pytestmark = pytest.mark.cluster


def test_a_local_worker_comes_back_however_it_is_killed(processes):
    """Again while it restarts, which is also when Dask's timer for lost workers runs out."""
    service, address = processes.serve(env={"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "100ms"})
    killed = set()
    for _ in range(3):
        (worker,) = wait_for(lambda: set(service.workers()) - killed)
        worker.kill()
        killed.add(worker)
    sweep.submit(exact_points(1), scheduler=address)
    wait_for(lambda: sweep.status(scheduler=address)[0]["state"] == "done")
    xr.testing.assert_identical(sweep.fetch("sweep", scheduler=address), compute(exact_points(1)))
