"""Running a program that must succeed."""

import subprocess

from tests.support.machine import ROOT, need


def succeed(program, *arguments, cwd=ROOT, timeout=200, **options):
    """Runs the program and returns its stdout. If it fails, the test fails with all that it said."""
    command = [need(str(program)), *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{' '.join(command)} gave {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout
