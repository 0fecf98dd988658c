"""The cusum tests: residual transforms, processes, null schemes and p-values."""
