"""What holds for the probe of every real server."""

import asyncio
import threading
from unittest.mock import ANY

import numpy as np
import pytest

from mg1_agent.probes import polling
from tests.support.polls import Polls, counts, following
from tests.support.servers import SERVERS
from tests.support.servers.traffic import Traffic

SLOW_TO_START = ("pgbouncer", "rabbitmq")
FIELDS = {
    "nginx": ("busy", "arrived"),
    "pgbouncer": ("waiting", "busy", "arrived", "completed", "duration_sum"),
    "rabbitmq": ("waiting", "workers"),
}


@pytest.fixture(params=[pytest.param(k, marks=[pytest.mark.servers] * (k in SLOW_TO_START)) for k in SERVERS])
def server(request):
    with SERVERS[request.param]() as server:
        yield server


def after(server, arrived, completed):
    """What the probe should read once so many jobs have come, and so many ended."""
    busy = min(arrived - completed, server.workers)
    fields = counts(arrived - completed - busy, busy, arrived, completed)
    known = fields | {"workers": server.workers, "duration_sum": ANY}
    return {server.queue: {name: known[name] for name in FIELDS.get(server.kind, fields)}}


async def test_the_counts_are_exact_and_leave_out_the_polls(server):
    permits = threading.Semaphore(0)
    server.employ(lambda _: permits.acquire(timeout=60))
    async with Polls(server.probe()) as polls:
        await polls.expect(after(server, 0, 0))
        for job in range(6):
            server.submit(job)
        await polls.expect(after(server, 6, 0))
        permits.release(3)
        await polls.expect(after(server, 6, 3))
        permits.release(3)
        await polls.expect(after(server, 6, 6))


async def test_the_samples_agree_with_the_log_of_the_jobs(server):
    """A poll and the log differ while a job is on its way between them, which a busy machine prolongs."""
    sizes = np.random.default_rng(1).gamma(4, 0.3 / 4, 24)
    traffic = Traffic(server, sizes, rate=9, seed=2)
    async with following(server.probe(interval=0.05)) as heard:
        await asyncio.to_thread(traffic.run)
    assert {queue for queue, _ in heard.batches} == {server.queue}
    times = np.concatenate([samples.times for _, samples in heard.batches])
    truth = traffic.counts(times) | {"workers": np.full(len(times), server.workers)}
    assert len(times) >= 15
    for name in heard.batches[0][1].fields:
        read = np.concatenate([samples.fields[name] for _, samples in heard.batches])
        assert read.max() >= 2
        if name == "duration_sum":  # the last jobs may end after the last poll
            assert read[-1] == pytest.approx(np.sum(traffic.end - traffic.start), rel=0.3)
        else:
            assert np.mean(read == truth[name]) > 0.5, name


async def test_a_hang_and_a_restart_are_told_and_outlasted(server, monkeypatch):
    server.employ(lambda _: None)
    server.submit(0)
    async with Polls(server.probe()) as polls:
        await polls.expect(after(server, 1, 1))
        with monkeypatch.context() as patch, server.frozen():
            patch.setattr(polling, "TIMEOUT", 0.2)
            assert await polls.fields() == f"{server.probe()}: no answer within 0.2 s"
        assert server.queue in await polls.read()
        server.stop()
        assert isinstance(await polls.fields(), str)
        assert "connection refused" in (await polls.fields()).lower()
        server.start()
        server.employ(lambda _: None)
        await polls.expect(after(server, 0, 0))
