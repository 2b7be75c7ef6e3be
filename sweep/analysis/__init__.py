"""Transport analysis of a result, as the accessor `ds.transport`."""
