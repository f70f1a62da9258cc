"""The calibration methods. They know nothing of Dask, xarray, zarr or pandas."""
