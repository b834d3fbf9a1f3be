"""How long `mg1-agent --help` takes, beside importing numpy: python -m benchmarks.startup"""

import os
import statistics
import subprocess
import sys
import sysconfig
from pathlib import Path

BAR = 1.5
ROUNDS = 15


def cpu_seconds(command):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    ) as run:
        _, status, usage = os.wait4(run.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime


def main():
    ours = [Path(sysconfig.get_path("scripts"), "mg1-agent"), "--help"]
    numpy = [sys.executable, "-c", "import numpy"]
    rounds = [(cpu_seconds(ours), cpu_seconds(numpy)) for _ in range(ROUNDS)]
    help_time, numpy_time = map(statistics.median, zip(*rounds, strict=True))
    ratio = help_time / numpy_time
    print(f"mg1-agent --help          {1000 * help_time:4.0f} ms of CPU")
    print(f"python -c 'import numpy'  {1000 * numpy_time:4.0f} ms of CPU")
    print(f"ratio {ratio:.2f} (bar {BAR})")
    return 0 if ratio <= BAR else 1


if __name__ == "__main__":
    sys.exit(main())
