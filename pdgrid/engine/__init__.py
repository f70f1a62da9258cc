"""From cells to a Dask graph to results. The engine knows no method by name."""
