"""Read a time series from a CSV, Excel or Parquet file: cells, then layout, then times and numbers."""
