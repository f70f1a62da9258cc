"""Files, workbooks and DataFrames as grids of text."""
