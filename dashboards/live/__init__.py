"""The page /sweeps on Dask's dashboard."""
