"""Samples that this project did not make, through `replay`, Mosquitto and the daemon into Prometheus.

`pytest -s` prints each error.
"""

import json
import signal
from pathlib import Path
from typing import NamedTuple

import ciw
import numpy as np
import pytest

from tests.support import Agent, Mosquitto, Prometheus, run_cli, shared
from tests.support.programs import succeed

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]
ESTIMATORS = ["likelihood", "two-stage"]
CONFIG = {"windows": {"all": "growing"}, "estimators": ESTIMATORS, "refresh": "0.5s"}


class Case(NamedTuple):
    """A file of samples, the true service times behind it, and where to compare the CDFs."""

    path: Path
    jobs: np.ndarray
    points: list
    drain_rate: float = 1


def written(folder, arrivals, departures, jobs, interval):
    """In order of arrival, the workload is the time until the last job that has come will leave."""
    times = np.arange(arrivals[0] + interval / 3, arrivals[-1], interval)
    last = np.searchsorted(arrivals, times, side="right") - 1
    table = np.c_[times, np.maximum(departures[last] - times, 0)]
    np.savetxt(folder / "samples.csv", table, "%.9f", ",", header="time,workload", comments="")
    return Case(folder / "samples.csv", jobs, rounded(np.quantile(jobs, LEVELS)))


def rounded(points):
    return [float(f"{point:.5g}") for point in points]


def from_ciw(folder, load):
    """Lognormal jobs with a mean of 1 s, sampled twice a second."""
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(load)],
        service_distributions=[ciw.dists.Lognormal(-0.32, 0.8)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(round(10_000 * load))
    records = sorted(
        (job.arrival_date, job.exit_date, job.service_time) for job in simulation.get_all_records()
    )
    return written(folder, *np.array(records).T, interval=0.5)


def from_calls(folder):
    """A month of calls at their own times, answered by one server that is busy 80% of the time."""
    arrivals, sizes = np.loadtxt(shared("traces/bank_calls.csv"), delimiter=",", skiprows=1, unpack=True)
    jobs = sizes * 0.8 * arrivals[-1] / sizes.sum()
    departures, free = [], 0.0
    for arrival, job in zip(arrivals, jobs, strict=True):
        departures.append(free := max(free, arrival) + job)
    return written(folder, arrivals, np.array(departures), jobs, interval=jobs.mean() / 2)


def from_kernel():
    """The byte backlog of a Linux tbf queue. Sizes are whole packets, so the points lie between them."""
    rate = 1e6
    jobs = np.loadtxt(shared("recordings/kernel_steady_jobs.csv"), delimiter=",", skiprows=1)[:, 1] / rate
    points = rounded(np.quantile(jobs, LEVELS) + 250 / rate)
    return Case(shared("recordings/kernel_steady.csv"), jobs, points, rate)


class Pipeline(NamedTuple):
    broker: Mosquitto
    agent: Agent
    prometheus: Prometheus
    queues: list

    def feed(self, name, case):
        """Adds the queue, replays its file, and returns when Prometheus has the estimate from all of it."""
        topic = f"mg1/{name}/workload"
        self.queues.append(
            {"topic": topic, "name": name, "points": case.points, "drain_rate": case.drain_rate}
        )
        reloads = self.agent.log.count("reloaded the configuration")
        self.agent.configure(CONFIG | {"queues": [*self.queues, {"topic": "mg1/{queue}/workload"}]})
        self.agent.signal(signal.SIGHUP)
        self.agent.wait_for_log("reloaded the configuration", times=reloads + 1)

        replayed = run_cli(
            "replay", case.path, "--broker", self.broker.url, "--topic", topic, "--speed", "max"
        )
        assert replayed.returncode == 0, replayed.stderr
        samples = len(case.path.read_text().splitlines()) - 1
        in_window = f'mg1_window_samples{{queue="{name}"}}'
        self.agent.wait_for(
            lambda: self.prometheus.value(in_window) == samples, f"{samples} samples", timeout=150
        )

    def cdf(self, name, estimator):
        found = self.prometheus.query(f'mg1_service_time_cdf{{queue="{name}", estimator="{estimator}"}}')
        return np.array(
            [value for _, value in sorted((float(labels["w"]), value) for labels, value in found)]
        )

    def errors(self, name, case):
        """Each estimator's mean absolute error against the CDF of the jobs themselves."""
        truth = np.mean(case.jobs[:, None] <= case.points, axis=0)
        errors = {estimator: np.abs(self.cdf(name, estimator) - truth).mean() for estimator in ESTIMATORS}
        print(f"\n{name}:", ", ".join(f"{estimator} {error:.4f}" for estimator, error in errors.items()))
        return errors

    def gaps_to_analyze(self, name, case):
        """The greatest difference between each estimator's exported CDF and that of `analyze`."""
        flags = ["--json", "--at", ",".join(map(str, case.points)), "--drain-rate", case.drain_rate]
        gaps = {}
        for estimator in ESTIMATORS:
            offline = json.loads(run_cli("analyze", case.path, "--estimator", estimator, *flags).stdout)
            live = self.agent.report(name, estimator=estimator)
            for field in ("status", "warnings", "samples", "interval", "resolution", "screening"):
                assert live[field] == offline[field]
            gaps[estimator] = np.abs(self.cdf(name, estimator) - [at["value"] for at in offline["cdf"]]).max()
        print(f"{name}, to analyze:", ", ".join(f"{estimator} {gap:.1e}" for estimator, gap in gaps.items()))
        return gaps


@pytest.fixture(scope="module")
def pipeline():
    with (
        Mosquitto() as broker,
        Agent(CONFIG, broker=broker) as agent,
        Prometheus([agent.address]) as prometheus,
    ):
        yield Pipeline(broker, agent, prometheus, [])


@pytest.mark.parametrize("load", [0.7, 1.3])
def test_prometheus_has_the_service_times_that_ciw_drew(pipeline, tmp_path, load):
    name, case = f"ciw-{load}", from_ciw(tmp_path, load)
    pipeline.feed(name, case)
    errors = pipeline.errors(name, case)
    assert errors["likelihood"] < 0.006
    assert errors["two-stage"] < 0.04

    def exported(metric, labels=""):
        return pipeline.prometheus.value(f'{metric}{{queue="{name}", {labels}}}')

    for p in (0.5, 0.95):
        lower, upper = (
            exported(f"mg1_service_time_quantile_{bound}_seconds", f'p="{p}"') for bound in ("lower", "upper")
        )
        assert lower < np.quantile(case.jobs, p) < upper < 1.15 * lower
    assert exported("mg1_service_time_mean_seconds") == pytest.approx(case.jobs.mean(), rel=0.03)
    assert exported("mg1_arrivals_per_second") == pytest.approx(load, rel=0.04)
    assert exported("mg1_load_ratio") == pytest.approx(load, rel=0.05)
    assert succeed("promtool", "check", "metrics", input=pipeline.agent.scrape()) == ""


def test_a_call_centres_month(pipeline, tmp_path):
    case = from_calls(tmp_path)
    pipeline.feed("calls", case)
    errors, gaps = pipeline.errors("calls", case), pipeline.gaps_to_analyze("calls", case)
    assert errors["two-stage"] == pytest.approx(0.04, abs=0.015)
    assert errors["likelihood"] < 0.006
    assert gaps["two-stage"] < 1e-6
    assert gaps["likelihood"] < 1e-3  # a live fit starts from its last one


def test_a_kernel_queue(pipeline):
    case = from_kernel()
    pipeline.feed("kernel", case)
    errors, gaps = pipeline.errors("kernel", case), pipeline.gaps_to_analyze("kernel", case)
    assert errors["likelihood"] < 0.02
    assert gaps["two-stage"] < 1e-6
    assert gaps["likelihood"] < 1e-3
