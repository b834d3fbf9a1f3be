"""Queues whose monitors are in worker processes."""

import gc
import signal
import sys
from collections import deque

import psutil
import pytest

from mg1_agent.errors import InputError
from mg1_agent.service.config import Config
from mg1_agent.service.fitting.guarded import GuardedMonitor, Saved
from mg1_agent.service.fitting.handle import MonitorHandle
from mg1_agent.service.fitting.worker import Call, Worker
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling import cores
from mg1_agent.settings import Settings
from tests.support import Agent, wait_for
from tests.support.senders import Sender

TOKEN = "a-token-for-the-tests"


class TwoCores(Agent):
    """Its first queue is in the daemon's own process and its second in a worker, on any machine."""

    def command(self):
        script = (
            "import sys; from mg1_agent import cli; from mg1_agent.service.scheduling import cores; "
            "cores.FULL_CORE, cores.usable_cores = 1, lambda: 2; sys.exit(cli.main())"
        )
        return [sys.executable, "-c", script, "run", "-c", self.config_path]

    @property
    def worker(self):
        (worker,) = psutil.Process(self.pid).children()
        return worker


@pytest.fixture
def config(tmp_path):
    return {"state_dir": str(tmp_path), "refresh": "0.1s", "drift": {"reference": 3000}}


@pytest.fixture
def agent(mosquitto, config):
    with TwoCores(config, broker=mosquitto, env={"MG1_HTTP_TOKEN": TOKEN}) as agent:
        agent.senders = [Sender(mosquitto, name) for name in ("here", "there")]
        for sender in agent.senders:
            sender.send(4000, batch=4000)
            sender.taken_by(agent)
        yield agent


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_queue_in_a_worker_is_like_any_other(agent, config):
    here, there = (agent.report(name) for name in ("here", "there"))
    assert (there["status"], there["drift"]["state"]) == ("ok", "quiet")
    assert there["screening"] == here["screening"]
    assert there["drift"]["score"] == pytest.approx(here["drift"]["score"], abs=1e-3)
    assert there["mean"] == pytest.approx(here["mean"], rel=0.01)
    assert agent.get("/page/queues/there").json()["reference"]
    own = psutil.Process(agent.pid).memory_info().rss
    assert agent.metric("process_resident_memory_bytes") > own + agent.worker.memory_info().rss / 2

    headers = {"Authorization": f"Bearer {TOKEN}"}
    assert agent.get("/api/v1/queues/there/accept", method="POST", headers=headers).status == 200
    assert agent.report("there")["drift"]["state"] == "learning"
    agent.configure(config | {"quantiles": [0.25]})
    agent.signal(signal.SIGHUP)
    agent.wait_for(lambda: [each["p"] for each in agent.report("there")["quantiles"]] == [0.25])

    worker = agent.worker
    worker.terminate()  # as a supervisor may do to every process of a service
    assert agent.stop() == 0
    assert has_ended(worker)
    agent.start()
    assert agent.senders[1].taken_by(agent)["drift"]["state"] == "learning"
    assert "ERROR" not in agent.log


def test_a_killed_worker_stops_the_daemon_and_a_killed_daemon_its_worker(agent):
    agent.worker.kill()
    agent.senders[1].send(100)
    assert agent.wait() == 1
    assert "stopped, because a worker process was killed; is the memory full?" in agent.log
    assert "Traceback" not in agent.log
    agent.start()
    for sender in agent.senders:
        sender.taken_by(agent)
    worker = agent.worker
    agent.stop(signal.SIGKILL)
    wait_for(lambda: has_ended(worker), "the worker to end")


def test_a_worker_refuses_a_damaged_snapshot_and_lets_go_of_an_abandoned_watch():
    worker = Worker()
    try:
        ended = deque()
        abandoned, kept = (MonitorHandle(worker, ended, name) for name in "ab")
        abandoned.configure(Settings())
        key = abandoned.key
        del abandoned
        gc.collect()
        kept.configure(Settings())
        assert kept.call(GuardedMonitor.snapshot) == GuardedMonitor("b", Settings(), Saved()).snapshot()
        with pytest.raises(KeyError):
            worker.run(Call(key, GuardedMonitor.refresh, (), {}, []))
        with pytest.raises(InputError, match="damaged"):
            worker.run(Call(key, GuardedMonitor, ("c", Settings(), Saved(b"nonsense")), {}, []))
    finally:
        worker.close()


@pytest.mark.parametrize(
    ("usable", "queues", "shares"),
    [(8, 8, [8]), (8, 9, [8, 1]), (8, 25, [8, 10, 7]), (2, 90, [40, 50]), (1, 90, [90])],
)
def test_a_core_is_used_once_those_before_it_are_full(monkeypatch, usable, queues, shares):
    monkeypatch.setattr(cores, "FULL_CORE", 10)
    monkeypatch.setattr(cores, "usable_cores", lambda: usable)
    team = cores.WorkerPool(Queues(), Drops(), Config())
    monitors = [team.new_monitor(str(number)) for number in range(queues)]
    places = [monitor.host for monitor in monitors]
    assert [places.count(place) for place in dict.fromkeys(places)] == shares
    assert team.worker_pids == []
