"""The zarr store: its variables, its layout, and writing and reading it."""
