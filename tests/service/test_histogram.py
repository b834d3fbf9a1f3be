"""The histogram, and the other switches of the metrics, in a running agent."""

import math
import sys

import numpy as np
import pytest

from mg1_agent.findings import Description
from mg1_agent.outputs.histogram import DEFAULT_BUCKETS, Histogram
from tests.support import Agent
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import PoolSender

NAME = "mg1_service_time_seconds"


def timer(broker, **simulation):
    return PoolSender(broker, "timer", ["completed", "duration_sum"], totals=True, interval=0.5, **simulation)


def buckets(agent):
    return {float(labels["le"]): jobs for labels, jobs in agent.series(f"{NAME}_bucket")}


def test_counters_start_at_zero_never_fall_and_survive_a_bad_estimate():
    histogram = Histogram("q")
    histogram.add((0.25, 1.0), None)
    assert histogram.lines[NAME].count(b" 0.0\n") == 5
    for ended in [([1, 2.5, 0.5], 3.0), ([-1e-17, 1, 0], 0.5), ([math.nan, 1, 1], 1.0), None]:
        histogram.add((0.25, 1.0), ended)
    assert histogram.lines[NAME].decode().replace(NAME, "").splitlines() == [
        '_bucket{queue="q",le="0.25"} 1.0',
        '_bucket{queue="q",le="1.0"} 4.5',
        '_bucket{queue="q",le="+Inf"} 5.0',
        '_count{queue="q"} 5.0',
        '_sum{queue="q"} 3.5',
    ]


def test_it_counts_the_jobs_and_follows_the_configuration(mosquitto):
    with EmbeddedAgent(broker=mosquitto) as agent:
        sender = timer(mosquitto)
        sender.send(4_000, batch=4_000)
        sender.taken_by(agent)
        found = buckets(agent)
        assert list(found) == [*DEFAULT_BUCKETS, math.inf]
        assert found[math.inf] == pytest.approx(4_000 * 1.4, rel=0.1)
        shares = np.array(list(found.values())) / found[math.inf]
        assert shares == pytest.approx(1 - np.exp(-np.array(list(found))), abs=0.04)
        assert agent.metric(f"{NAME}_sum") / agent.metric(f"{NAME}_count") == pytest.approx(1, rel=0.05)

        agent.reload({"metrics": {"buckets": ["300ms", 2], "exclude": ["*_cdf*"]}})
        agent.wait_for(lambda: list(buckets(agent)) == [0.3, 2, math.inf])
        assert "_cdf" not in agent.scrape()
        assert agent.series("mg1_service_time_quantile_seconds")

        agent.reload({"metrics": {"exclude": [NAME]}})
        sender.send(100)
        sender.taken_by(agent)
        assert NAME not in agent.scrape()


def test_a_description_outlasts_a_restart_and_its_title_is_a_label_only_when_asked(mosquitto, tmp_path):
    config, title = {"state_dir": str(tmp_path)}, 'SELECT "x"\nFROM t'
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender = timer(mosquitto)
        sender.send(1_000)
        sender.taken_by(agent)
        queue = agent.daemon.queues.by_name["timer"]
        agent._loop.call_soon_threadsafe(queue.describe, Description(title, no_shape="No shape."))
        agent.wait_for(lambda: agent.report("timer")["title"] == title)
        assert "SELECT" not in agent.scrape()
        agent.configure(config | {"metrics": {"titles": True}, "quantiles": [0.5]})
        agent.restart()
        assert sender.taken_by(agent)["status"] == "mean_only"
        assert agent.metric("mg1_queue_info", title=title) == 1


def test_an_agent_of_totals_alone_reads_their_unit_and_never_loads_numba(mosquitto, tmp_path):
    class WithoutNumba(Agent):
        def command(self):
            program = "import sys; sys.modules['numba'] = None; from mg1_agent import cli; exit(cli.main())"
            return [sys.executable, "-c", program, "run", "-c", self.config_path]

    queues = [{"topic": "mg1/{queue}/jobs", "duration_unit": "ms", "workers": 4}]
    config = {"queues": queues, "refresh": "0.1s", "state_dir": str(tmp_path)}
    with WithoutNumba(config, broker=mosquitto) as agent:
        sender = timer(mosquitto)
        sender.send(2_000)
        sender.taken_by(agent)
        agent.restart()
        sender.send(100)
        report = sender.taken_by(agent)
        assert (report["kind"], report["status"]) == ("totals", "ok")
        assert report["mean"]["value"] == pytest.approx(0.001, rel=0.1)
        assert "Traceback" not in agent.log
