"""Simulated queues that publish their samples."""

import json

from mg1_agent.sources.pool import PoolSimulator
from mg1_agent.sources.simulator import Simulator


def batches(times, workloads, size=1000):
    """The samples as messages of `size` each."""
    return [
        json.dumps({"t": times[start : start + size].tolist(), "w": workloads[start : start + size].tolist()})
        for start in range(0, len(times), size)
    ]


class Sender:
    """Each call of `send` carries on where the last one ended."""

    def __init__(self, broker, queue="jobs", *, topic=None, seed=1, **simulation):
        self.broker, self.queue = broker, queue
        self.topic = topic or f"mg1/{queue}/workload"
        self.simulator = Simulator(seed=seed, **simulation)
        self.sent = 0

    def send(self, samples, *, batch=1000, **options):
        run = self.simulator.run(samples)
        self.broker.publish(self.topic, *batches(run.times, run.workloads, batch), **options)
        self.sent += samples
        return run

    def taken_by(self, agent, samples=None):
        """Waits until the agent's growing window has all that was sent, and returns its report."""
        expected = self.sent if samples is None else samples

        def complete():
            report = agent.report(self.queue, window="all")
            return report if report and report["samples"] == expected else None

        return agent.wait_for(complete, f"{expected} samples of {self.queue!r}")


class PoolSender(Sender):
    """Sends these counts of a pool of workers."""

    def __init__(self, broker, queue, fields=("waiting", "busy", "completed"), *, seed=1, **simulation):
        super().__init__(broker, queue, topic=f"mg1/{queue}/jobs")
        self.simulator, self.fields = PoolSimulator(seed=seed, **simulation), fields

    def send(self, samples, *, batch=1000):
        times, counts = self.simulator.run(samples).samples
        columns = {"t": times} | {name: counts[name] for name in self.fields}
        for start in range(0, samples, batch):
            part = {name: column[start : start + batch].tolist() for name, column in columns.items()}
            self.broker.publish(self.topic, json.dumps(part))
        self.sent += samples
