"""Monte Carlo studies: config, data sets, p-values, parquet files."""
