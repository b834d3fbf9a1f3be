"""`mg1-agent demo` in a process of its own."""

import re

from tests.support.agent import MG1_AGENT, Agent


class Demo(Agent):
    """Ready once it has printed its first estimates."""

    def __init__(self, program=MG1_AGENT):
        super().__init__(env={"COLUMNS": "100", "PYTHONPATH": ""})
        self.program = program

    def command(self):
        return [*self.program, "demo", "--listen", self.address]

    def is_ready(self):
        return "The truth comes from" in self.log

    def rows(self, queue):
        """From each table so far: the verdict, the estimates (median, p95, jobs/s, load), and the truth."""
        pattern = rf"{queue} +(\w+) +estimate (.*)\n +truth (.*)\n"
        return [
            (verdict, *([float(figure) for figure in cells.replace("ms", "").split()] for cells in both))
            for verdict, *both in re.findall(pattern, self.log)
        ]
