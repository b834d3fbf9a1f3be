"""Each framework's module on a real Redis, whose keys the tests change as the framework would.

`test_real.py` runs the frameworks themselves.
"""

import asyncio
import base64
import json
import time

import pytest

from mg1_agent.probes.servers.redis import celery, reader, sidekiq
from tests.support.polls import Polls, poll_once
from tests.support.servers import Redis


@pytest.fixture(scope="module")
def running():
    with Redis() as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setattr(reader, "DISCOVER_EVERY", 0)
    monkeypatch.setattr(reader, "SCAN_REST", 0)
    monkeypatch.setattr(celery, "FIRST_BEAT", 0.1)
    running.client.flushall()
    return running


async def described(polls, name):
    return (await polls.read())[name].description


@pytest.mark.parametrize("named", [False, True])
async def test_bullmq_times_each_attempt_but_a_stalled_one(server, named):
    client, name = server.client, "app:{x}:mail:wait"

    def key(end):
        return f"app:{{x}}:mail:{end}"

    def happen(*events):
        for moment, event, job in events:
            client.xadd(key("events"), {"event": event, "jobId": job}, f"{moment}-*")

    client.hset(key("meta"), "opts.maxLenEvents", 10_000)
    happen((1, "active", 0), (50, "completed", 0), (100, "active", 1))
    client.rpush(key("active"), 1)
    client.rpush(key("wait"), 2)
    client.zadd(key("prioritized"), {3: 1})
    client.zadd(key("delayed"), {4: 1})
    async with Polls(server.probe(queue=name if named else None)) as polls:
        totals = {"completed": 0, "duration_sum": 0, "duration_squares": 0}
        assert await polls.fields() == {name: {"waiting": 2, "busy": 1, **totals}}
        happen((200, "delayed", 4), (600, "completed", 1), (600, "active", 2), (850, "waiting", 2))
        happen((900, "active", 3), (30_000, "waiting", 3), (30_000, "stalled", 3))
        totals = {"completed": 2, "duration_sum": 0.75, "duration_squares": 0.3125}
        assert await polls.fields() == {name: {"waiting": 2, "busy": 1, **totals}}
        client.xtrim(key("events"), 0)
        happen((31_000, "active", 5), (31_001, "completed", 5))
        assert (await polls.fields())[name]["completed"] == 0
    assert "trimmed" in polls.told[0]


class RQWorker:
    def __init__(self, client, name, *queues):
        self.client, self.key = client, f"my:rq:worker:{name}"
        client.hset(self.key, mapping={"queues": ",".join(queues), "birth": "now"})
        client.sadd("my:rq:workers", self.key)

    def take(self, queue):
        self.queue, self.job = queue, f"{time.time_ns()}:execution"
        self.client.sadd("my:rq:queues", f"my:rq:queue:{queue}")
        self.client.zadd(f"my:rq:wip:{queue}", {self.job: time.time() + 90})
        self.client.sadd(f"{self.key}:executions", self.job)

    def end(self, seconds, outcome="successful"):
        self.client.zrem(f"my:rq:wip:{self.queue}", self.job)
        self.client.srem(f"{self.key}:executions", self.job)
        self.client.hincrby(self.key, f"{outcome}_job_count")
        self.client.hincrbyfloat(self.key, "total_working_time", seconds)


def rq_fields(busy, workers, completed, seconds):
    return {"waiting": 0, "busy": busy, "workers": workers, "completed": completed, "duration_sum": seconds}


async def test_rq_keeps_the_totals_of_workers_that_leave(server):
    first = RQWorker(server.client, "first", "a")
    first.take("a")
    first.end(100)
    async with Polls(server.probe(queue="my:rq:queue:a")) as polls:
        assert await polls.fields() == {"my:rq:queue:a": rq_fields(0, 1, 0, 0)}
        second = RQWorker(server.client, "second", "a")
        second.take("a")
        assert await polls.fields() == {"my:rq:queue:a": rq_fields(1, 2, 0, 0)}
        second.end(2, "failed")
        server.client.srem("my:rq:workers", second.key)
        first.take("a")
        first.end(0.5)
        assert await polls.fields() == {"my:rq:queue:a": rq_fields(0, 1, 2, 2.5)}


async def test_rq_parts_a_worker_s_queues_unless_the_jobs_are_too_brief(server):
    worker, a, b = RQWorker(server.client, "one", "a", "b"), "my:rq:queue:a", "my:rq:queue:b"
    async with Polls(server.probe(queue=None)) as polls:
        assert await polls.fields() == {a: rq_fields(0, 1, 0, 0), b: rq_fields(0, 1, 0, 0)}
        worker.take("a")
        await polls.read()
        worker.end(1)
        worker.take("b")
        assert await polls.fields() == {a: rq_fields(0, 1, 1, 1), b: rq_fields(1, 1, 0, 0)}
        worker.end(3)
        assert await polls.fields() == {a: rq_fields(0, 1, 1, 1), b: rq_fields(0, 1, 1, 3)}
        assert (await described(polls, a)).refusal is None
        for queue in "ab" * 20:
            worker.take(queue)
            worker.end(0.001)
        assert (await described(polls, a)).refusal.status == "sample_faster"


class DramatiqQueue:
    def __init__(self, client, name="default"):
        self.client, self.name, self.key = client, name, f"my:ns:{name}"
        self.beat("producer")

    def beat(self, worker, moment=1e12):
        self.client.zadd("my:ns:__heartbeats__", {worker: moment})

    def send(self, count):
        for job in (time.time_ns() for _ in range(count)):
            self.client.hset(f"{self.key}.msgs", job, "{}")
            self.client.rpush(self.key, job)

    def fetch(self, worker, count):
        self.beat(worker)
        jobs = self.client.lpop(self.key, count)
        self.client.sadd(f"my:ns:__acks__.{worker}.{self.name}", *jobs)
        return jobs

    def ack(self, worker, *jobs):
        self.client.srem(f"my:ns:__acks__.{worker}.{self.name}", *jobs)
        self.client.hdel(f"{self.key}.msgs", *jobs)


def pool(waiting, busy, completed, workers):
    return {"waiting": waiting, "busy": busy, "completed": completed, "workers": workers}


async def test_dramatiq_counts_prefetched_jobs_as_waiting_and_drops_a_dead_worker(server):
    queue = DramatiqQueue(server.client)
    DramatiqQueue(server.client, "default.DQ").send(3)
    async with Polls(server.probe(queue=None)) as polls:
        assert await polls.fields() == {queue.key: pool(0, 0, 0, 0)}
        assert "8 threads" in (await described(polls, queue.key)).hints[0]
        queue.send(20)
        jobs = queue.fetch("one", 12)
        assert await polls.fields() == {queue.key: pool(12, 8, 0, 8)}
        queue.ack("one", *jobs[:6])
        queue.ack("two", *queue.fetch("two", 1))
        queue.fetch("two", 1)
        assert await polls.fields() == {queue.key: pool(6, 7, 7, 16)}
        queue.beat("one", 1e12 + 11_000)
        assert await polls.fields() == {queue.key: pool(7, 6, 8, 8)}


async def test_dramatiq_shares_a_worker_s_threads_among_its_queues_from_the_oldest_job_on(server):
    a, b = DramatiqQueue(server.client, "a"), DramatiqQueue(server.client, "b")
    async with Polls(server.probe(queue=a.key, options={"threads": "4"})) as polls:
        b.send(3)
        jobs = b.fetch("one", 3)
        await polls.read()
        a.send(3)
        a.fetch("one", 3)
        assert await polls.fields() == {a.key: pool(2, 1, 0, 4)}
        b.ack("one", *jobs)
        assert await polls.fields() == {a.key: pool(0, 3, 0, 4)}


@pytest.mark.parametrize(
    ("held", "options", "refused"),
    [(4, {}, True), (4, {"threads": "2"}, False), (16, {}, False), (17, {}, True)],
)
async def test_dramatiq_asks_for_the_threads_of_workers_that_cannot_have_8(server, held, options, refused):
    queue = DramatiqQueue(server.client)
    queue.send(20)
    async with Polls(server.probe(queue=None, options=options)) as polls:
        await polls.read()
        queue.fetch("one", held)
        assert bool((await described(polls, queue.key)).refusal) == refused


@pytest.mark.parametrize(("sightings", "refused"), [(1, True), (2, False)])
async def test_dramatiq_refuses_jobs_that_are_seen_only_once(server, sightings, refused):
    queue = DramatiqQueue(server.client)
    queue.send(40)
    jobs = queue.fetch("one", 40)
    async with Polls(server.probe(queue=None, options={"threads": "20"})) as polls:
        for _ in range(sightings):
            await polls.read()
        queue.ack("one", *jobs)
        assert bool((await described(polls, queue.key)).refusal) == refused


def bind(server, *queues):
    for queue in *queues, "celery.pidbox", "celeryev":
        server.client.sadd(f"my:_kombu.binding.{queue}", f"{queue}\x06\x16\x06\x16{queue}")


def heartbeat(server, host, active, processed, event="heartbeat"):
    body = {"hostname": host, "active": active, "processed": processed, "freq": 60, "type": f"worker-{event}"}
    message = json.dumps({"body": base64.b64encode(json.dumps(body).encode()).decode()})
    server.wait_for(lambda: server.client.publish(f"my:/0.celeryev/worker.{event}", message))


async def subscribed(server, polls):
    first = await polls.read()
    while server.client.pubsub_numsub("my:/0.celeryev/worker.heartbeat")[0][1] != 1:  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    return first


async def test_celery_is_sampled_when_every_worker_has_been_heard(server):
    bind(server, "mail")
    server.client.rpush("my:mail\x06\x163", 1)
    async with Polls(server.probe(queue="my:mail")) as polls:
        [reading] = (await subscribed(server, polls)).values()
        assert reading.fields == {"waiting": 1, "busy": 0, "completed": 0}
        assert "heartbeat" in reading.description.hints[0]
        server.client.publish("my:/0.celeryev/worker.heartbeat", "[" * 100_000)
        heartbeat(server, "w@1", 2, 100)
        heartbeat(server, "w@2", 1, 50)
        await polls.expect({"my:mail": {"busy": 2, "completed": 0}})
        heartbeat(server, "w@1", 3, 111)
        await polls.expect({"my:mail": {"busy": 4, "completed": 10}})
        assert "--heartbeat-interval" in (await described(polls, "my:mail")).no_shape
        heartbeat(server, "w@1", 0, 111, "offline")
        heartbeat(server, "w@2", 1, 1)
        await polls.expect({"my:mail": {"busy": 1, "completed": 13}})


async def test_celery_s_workers_are_pooled_by_node_name_where_there_are_several_queues(server):
    bind(server, "celery", "mail")
    async with Polls(server.probe(queue=None)) as polls:
        assert list(await subscribed(server, polls)) == ["my:celery@*"]
        heartbeat(server, "celery@1", 2, 2)
        heartbeat(server, "mail@1", 1, 1)
        await polls.expect(
            {"my:celery@*": {"busy": 2, "completed": 0}, "my:mail@*": {"busy": 1, "completed": 0}}
        )
    async with Polls(server.probe(queue="my:mail")) as polls:
        assert await polls.fields() == {"my:mail": {"waiting": 0}}
        assert (await described(polls, "my:mail")).caveats[0].code == "prefetch"


async def test_celery_s_list_is_read_if_its_prefetch_is_stated_to_be_1(server):
    bind(server, "mail")
    assert await poll_once(server.probe(queue="my:mail", options={"prefetch": "1"})) == {
        "my:mail": {"waiting": 0}
    }


async def test_sidekiq_is_sampled_when_every_process_has_written(server, monkeypatch):
    def write(process, busy, processed):
        client.sadd("processes", process)
        client.incrby("stat:processed", processed)
        client.hset(process, mapping={"beat": time.time(), "busy": busy, "info": '{"concurrency": 10}'})

    client = server.client
    write("one", 1, 5)
    write("two", 2, 5)
    async with Polls(server.probe(queue=None)) as polls:
        first = (await polls.read())["queue:default"]
        assert first.fields == {"busy": 3, "completed": 10, "workers": 20}
        write("one", 4, 20)
        assert (await polls.read())["queue:default"] == first
        write("two", 0, 20)
        reading = (await polls.read())["queue:default"]
        assert reading.fields == {"busy": 4, "completed": 50, "workers": 20}
        assert "mean" in reading.description.no_shape
        client.sadd("queues", "default", "mail")
        monkeypatch.setattr(sidekiq, "SILENT", 0)
        assert await polls.fields() == {"queue:*": {"busy": 0, "completed": 50, "workers": 0}}
