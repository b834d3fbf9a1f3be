"""What `analyze` costs: python -m benchmarks.analyze [forms] [scaling] [--rows N]

forms: the same samples in each usual form of file, against plain CSV.
scaling: plain CSV, from 1 million rows to 10 million.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mg1_agent.sources.simulator import Simulator

START = 1_797_855_360
FORM_BAR = 3
SCALING_BAR, MEMORY_BAR = 12, 1e9

# A child's peak memory starts from its parent's, so a small process stands between.
MEASURE = """
import os, subprocess, sys
_, _, usage = os.wait4(subprocess.Popen([sys.executable, "-m", "mg1_agent", *sys.argv[1:]]).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def date(seconds, form="%Y-%m-%dT%H:%M:%SZ"):
    return time.strftime(form, time.gmtime(seconds))


def telegraf(t, w):
    return json.dumps({"fields": {"backlog": w}, "name": "spool", "tags": {"host": "a"}, "timestamp": t})


# Each has what comes before the rows, a row, what stands between rows, and what comes after them.
FORMS = {
    "plain CSV": ("time,workload\n", lambda t, w: f"{t},{w}", "\n", "\n"),
    "CSV, US dates": ("time,workload\n", lambda t, w: f"{date(t, '%m/%d/%Y %I:%M:%S %p')},{w}", "\n", "\n"),
    "CSV, ISO dates, a label": ("time,host,workload\n", lambda t, w: f'{date(t)},"a",{w}', "\n", "\n"),
    "CSV, decimal commas": ("time;workload\n", lambda t, w: f"{t};{w}".replace(".", ","), "\n", "\n"),
    "JSON lines": ("", lambda t, w: json.dumps({"time": t, "queue": "a", "workload": w}), "\n", "\n"),
    "one JSON list": ("[\n", lambda t, w: json.dumps({"time": t, "workload": w}, indent=2), ",\n", "\n]"),
    "Telegraf JSON": ("", telegraf, "\n", "\n"),
    "line protocol": ("", lambda t, w: f"spool,host=a backlog={w} {t}000000000", "\n", "\n"),
    "mosquitto_sub -v": ("", lambda t, w: f'mg1/a/workload {{"t":{t},"w":{w}}}', "\n", "\n"),
    "promtool query": ('backlog{host="a"} =>\n', lambda t, w: f"{w} @[{t}]", "\n", "\n"),
    "Prometheus JSON": ('[{"metric":{},"values":[', lambda t, w: f'[{t},"{w}"]', ",", "]}]"),
    "rrdtool fetch": ("    backlog\n\n", lambda t, w: f"{t}: {w:.10e}", "\n", "\n"),
}


def measure(form, rows):
    """CPU seconds and peak bytes."""
    before, row, between, after = FORMS[form]
    workloads = Simulator("exponential", load=0.8, interval=1.0).run(rows)[1].tolist()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples")
        path.write_text(before + between.join(row(t, w) for t, w in enumerate(workloads, START)) + after)
        command = [sys.executable, "-c", MEASURE, "analyze", path, "--json"]
        report, usage = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    assert [json.loads(report)[key] for key in ("status", "samples")] == ["ok", rows], report
    seconds, peak = map(float, usage.split())
    print(f"{form:24} {rows:>10,} rows {seconds:6.1f} s of CPU {peak / 1e6:5.0f} MB", end="")
    return seconds, peak


def forms(rows):
    plain, worst = None, 0
    for form in FORMS:
        cost = measure(form, rows)
        plain = plain or cost
        ratios = [own / base for own, base in zip(cost, plain, strict=True)]
        print(f"   {ratios[0]:.1f} and {ratios[1]:.1f} times (bar {FORM_BAR})", flush=True)
        worst = max(worst, *ratios)
    return worst <= FORM_BAR


def scaling(rows):
    short, _ = measure("plain CSV", rows)
    print()
    long, peak = measure("plain CSV", 10 * rows)
    print(f"   {long / short:.1f} times (bar {SCALING_BAR}); memory bar {MEMORY_BAR / 1e6:.0f} MB")
    return long / short <= SCALING_BAR and peak < MEMORY_BAR


def main():
    parts = {"forms": forms, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--rows", type=int, default=1_000_000)
    args = parser.parse_args()
    held = [parts[name](args.rows) for name in args.parts or parts]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
