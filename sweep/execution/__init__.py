"""Running a plan on a dask.distributed cluster, through a store."""
