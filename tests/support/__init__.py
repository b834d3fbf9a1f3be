"""What tests and benchmarks share: real servers on loopback, and ways to wait for them.

with Mosquitto() as broker, Agent({"refresh": "1s"}, broker=broker) as agent:
    broker.publish("mg1/jobs/workload", '{"t": 1, "w": 0.5}')
    wait_for(lambda: agent.metric("mg1_samples_total", queue="jobs") == 1)
"""

from tests.support.agent import MG1_AGENT, Agent, run_cli
from tests.support.machine import ROOT, free_port, need
from tests.support.mosquitto import Mosquitto
from tests.support.process import Process
from tests.support.prometheus import Alertmanager, Prometheus
from tests.support.waiting import wait_for
from tests.support.web import fetch

__all__ = [
    "MG1_AGENT",
    "ROOT",
    "Agent",
    "Alertmanager",
    "Mosquitto",
    "Process",
    "Prometheus",
    "fetch",
    "free_port",
    "need",
    "run_cli",
    "wait_for",
]
