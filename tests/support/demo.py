"""`mg1-agent demo` in a process of its own."""

import re

from tests.support.agent import MG1_AGENT, Agent

_FIGURE = re.compile(r"([\d.]+)(%| [µm]?s)?|-")
_SECONDS = {" ms": 1e-3, " µs": 1e-6}


class Demo(Agent):
    """Ready once it has printed its first estimates."""

    def __init__(self, program=MG1_AGENT):
        super().__init__(env={"COLUMNS": "120"})
        self.program = program

    def command(self):
        return [*self.program, "demo", "--listen", self.address]

    def is_ready(self):
        return "The truth comes from" in self.log

    def rows(self, queue):
        """From each table so far: the verdict, the estimates, and the truth.

        The figures are the median, p95, mean, jobs/s and load; for a pool, also the wait and the workers.
        """
        pattern = rf"{queue} +([A-Za-z ]+?) +([-\d].*)\n +truth (.*)\n"
        return [(verdict, *map(_figures, both)) for verdict, *both in re.findall(pattern, self.log)]


def _figures(cells):
    found = _FIGURE.findall(cells)
    figures = [
        float(number) * _SECONDS.get(unit, 1) if number else None for number, unit in found if unit != "%"
    ]
    del figures[5], figures[2]  # the total time and p99
    return figures
