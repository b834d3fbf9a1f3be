"""Run each benchmark as `python -m benchmarks.NAME`."""

import os

# As the command does, and before numpy loads: idle threads of the linear algebra would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
