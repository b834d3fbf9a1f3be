"""How `analyze` scales from 1 million rows to 10 million: python -m benchmarks.analyze"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "mg1_agent"]
SIZES = (1_000_000, 10_000_000)
TIME_BAR, MEMORY_BAR = 12, 1e9


def measure(rows, folder):
    """CPU seconds and peak bytes."""
    path = Path(folder, "samples.csv")
    with path.open("w") as file:
        simulate = [*COMMAND, "simulate", "--law", "lognormal", "--samples", str(rows)]
        subprocess.run(simulate, stdout=file, stderr=subprocess.DEVNULL, check=True)
    with subprocess.Popen([*COMMAND, "analyze", path, "--json"], stdout=subprocess.PIPE) as run:
        report = json.load(run.stdout)
        _, _, usage = os.wait4(run.pid, 0)
    assert (report["status"], report["samples"]) == ("ok", rows), report
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    with tempfile.TemporaryDirectory() as folder:
        results = [measure(rows, folder) for rows in SIZES]
    for rows, (seconds, peak) in zip(SIZES, results, strict=True):
        print(f"{rows:>10,} rows {seconds:6.1f} s of CPU {peak / 1e6:6.0f} MB")
    (short, _), (long, peak) = results
    print(f"time ratio {long / short:.1f} (bar {TIME_BAR}); memory bar {MEMORY_BAR / 1e6:.0f} MB")
    return 0 if long / short <= TIME_BAR and peak < MEMORY_BAR else 1


if __name__ == "__main__":
    sys.exit(main())
