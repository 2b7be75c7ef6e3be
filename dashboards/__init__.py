"""Showing results: figures, the report, and the live page on Dask's dashboard. It draws the data that it is handed."""
