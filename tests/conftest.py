import os

# Before numpy loads: the test processes already fill the cores, and figures need no screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
