"""Computing cells: a job as blocks of cells, and a large cell as a Dask array."""
