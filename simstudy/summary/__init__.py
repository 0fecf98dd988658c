"""From stored results to numbers: rates and comparisons. It draws and words nothing."""
