"""Samples that this project did not make, through `replay`, Mosquitto and the daemon into Prometheus.

`pytest -s` prints each error.
"""

import gzip
import json
import signal
from pathlib import Path
from typing import NamedTuple

import ciw
import numpy as np
import pytest

from tests.support import ROOT, Agent, Mosquitto, Prometheus, run_cli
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


def from_a_ciw_pool(folder):
    """Four servers at load 0.8, with gamma jobs of 1 s, polled four times a second."""
    ciw.seed(2)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(3.2)],
        service_distributions=[ciw.dists.Gamma(4, 0.25)],
        number_of_servers=[4],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(3000)
    records = simulation.get_all_records()
    events = np.sort([(job.arrival_date, job.service_start_date, job.exit_date) for job in records], axis=0)
    times = np.arange(0, events[-100, 0], 0.25)
    arrived, started, completed = (column.searchsorted(times) for column in events.T)
    table = np.c_[times, arrived - started, started - completed, arrived]
    np.savetxt(folder / "samples.csv", table, "%g", ",", header="time,waiting,busy,arrived", comments="")
    jobs = np.array([job.service_time for job in records])
    return Case(folder / "samples.csv", jobs, rounded(np.quantile(jobs, LEVELS)))


def from_kernel(folder):
    """A Linux tbf queue before it slows down. Sizes are whole packets, so the points lie between them."""
    rate = 1e6
    rows = gzip.decompress((ROOT / "examples/kernel_slowdown.csv.gz").read_bytes()).splitlines()[:10_000]
    (folder / "samples.csv").write_bytes(b"\n".join(rows))
    arrivals, sizes = np.loadtxt(ROOT / "examples/kernel_slowdown_jobs.csv.gz", delimiter=",", skiprows=1).T
    jobs = sizes[arrivals < 0.02 * len(rows)] / rate
    return Case(folder / "samples.csv", jobs, rounded(np.quantile(jobs, LEVELS) + 250 / rate), rate)


class Pipeline(NamedTuple):
    broker: Mosquitto
    agent: Agent
    prometheus: Prometheus
    queues: list

    def feed(self, name, case, share=1.0):
        """Adds the queue, replays its file, and returns when Prometheus has an estimate from that share."""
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
            lambda: (self.prometheus.value(in_window) or 0) >= share * samples,
            f"{samples} samples",
            timeout=150,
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


def test_a_pool_of_ciw_gives_in_prometheus_what_analyze_gives(pipeline, tmp_path):
    case = from_a_ciw_pool(tmp_path)
    pipeline.feed("pool", case, share=0.85)  # the newest jobs wait for their stretch to fill
    live = pipeline.cdf("pool", "likelihood")
    assert np.abs(live - LEVELS).mean() < 0.015
    report = json.loads(
        run_cli("analyze", case.path, "--json", "--at", ",".join(map(str, case.points))).stdout
    )
    gaps = [
        abs(value - at["value"]) / (at["upper"] - at["lower"])
        for value, at in zip(live, report["cdf"], strict=True)
    ]
    print(f"\npool: {np.abs(live - LEVELS).mean():.4f}; to analyze, in interval widths: {max(gaps):.2f}")
    assert max(gaps) < 0.5
    assert report["workers"] == 4


def test_a_kernel_queue(pipeline, tmp_path):
    case = from_kernel(tmp_path)
    pipeline.feed("kernel", case)
    errors, gaps = pipeline.errors("kernel", case), pipeline.gaps_to_analyze("kernel", case)
    assert errors["likelihood"] < 0.02
    assert gaps["two-stage"] < 1e-6
    assert gaps["likelihood"] < 1e-3  # a live fit starts from its last one
