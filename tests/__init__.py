import os

# As the command does, before NumPy is loaded: idle BLAS threads spin, and starve the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
