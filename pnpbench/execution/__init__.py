"""Computing cells: here, in local workers, or on a Dask cluster."""
