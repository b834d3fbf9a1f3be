"""The figures of a stream's group, whatever is done to the stream."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mg1_agent.probes.servers.redis import lag
from mg1_agent.probes.servers.redis.consumers import Consumers
from tests.support.polls import Polls, counts
from tests.support.servers import Redis


@pytest.fixture(scope="module")
def server():
    with Redis() as server:
        yield server


class Group:
    def __init__(self, server, **options):
        self.client, self.polls = server.client, Polls(server.probe(options=options))
        self.client.flushall()
        self.client.xgroup_create("jobs", "pool", mkstream=True)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.polls.__aexit__()

    def add(self, count):
        pipeline = self.client.pipeline()
        for _ in range(count):
            pipeline.xadd("jobs", {"job": 0})
        return pipeline.execute()

    def take(self, count, consumer="worker"):
        read = self.client.xreadgroup("pool", consumer, {"jobs": ">"}, count=count)
        return [key for _, entries in read for key, _ in entries]

    def end(self, *keys):
        if keys:
            self.client.xack("jobs", "pool", *keys)

    async def read(self):
        reading = (await self.polls.read()).get("jobs/pool")
        self.description = reading and reading.description
        return reading and reading.fields


ACTIONS = st.sampled_from(["add", "add", "take", "end", "trim", "delete", "set", "poll", "poll"])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(ACTIONS, st.integers(1, 6)), min_size=10, max_size=40))
def test_the_jobs_present_are_right_and_no_counter_falls(server, steps):
    async def run():
        async with Group(server) as group:
            client, keys, held, last = group.client, group.add(3), [], counts(0, 0, 0, 0)
            for action, n in [*steps, ("poll", 0)]:
                if action == "add":
                    keys += group.add(n)
                elif action == "take":
                    held += group.take(n)
                elif action == "end":
                    group.end(*held[:n])
                    del held[:n]
                elif action == "trim":
                    client.xtrim("jobs", n - 1, approximate=False)
                elif action == "delete":
                    client.xdel("jobs", keys[-n % len(keys)])
                elif action == "set":
                    client.xgroup_setid("jobs", "pool", keys[-2 * n % len(keys)])
                else:
                    [state], fields = client.xinfo_groups("jobs"), await group.read()
                    unread = client.xrange("jobs", b"(" + state["last-delivered-id"])
                    assert fields["waiting"] + fields["busy"] == len(unread) + state["pending"]
                    assert fields["completed"] >= last["completed"]
                    assert fields["arrived"] >= last["arrived"]
                    last = fields

    asyncio.run(run())


async def test_entries_that_are_trimmed_unread_arrive_but_do_not_complete(server):
    async with Group(server) as group:
        group.add(1000)
        group.end(*group.take(5))
        assert await group.read() == counts(995, 0, 1000, 5)
        group.client.xtrim("jobs", 500, approximate=False)
        assert await group.read() == counts(500, 0, 1000, 5)
        group.end(*group.take(100))
        assert await group.read() == counts(400, 0, 1000, 105)


async def test_a_group_that_is_set_back_has_its_entries_arrive_again(server):
    async with Group(server) as group:
        group.add(10)
        group.end(*group.take(6))
        assert await group.read() == counts(4, 0, 10, 6)
        group.client.xgroup_setid("jobs", "pool", "0")
        assert await group.read() == counts(10, 0, 16, 6)
        group.end(*group.take(2))
        assert await group.read() == counts(8, 0, 16, 8)


async def test_a_line_too_long_to_count_gives_no_sample_and_says_why(server, monkeypatch):
    monkeypatch.setattr(lag, "MOST_COUNTED", 1)
    async with Group(server) as group:
        group.client.xgroup_setid("jobs", "pool", group.add(5)[2])
        assert await group.read() is None
    assert "does not know how many" in group.polls.told[0]


async def test_a_consumer_that_works_through_its_batch_has_one_entry_in_service(server):
    async with Group(server) as group:
        group.add(20)
        group.take(1, "other")
        for done, key in enumerate(group.take(10)):
            assert await group.read() == counts(18 - done, 2, 20, done)
            group.end(key)
        assert "one at a time" in group.description.hints[0]


@pytest.mark.parametrize(("options", "busy"), [({}, 4), ({"threads": "1"}, 1), ({"threads": "3"}, 3)])
@pytest.mark.parametrize("ends", [0, -1], ids=["in order", "out of order"])
async def test_a_consumer_that_reads_while_it_holds_entries_works_on_them_all(server, options, busy, ends):
    async with Group(server, **options) as group:
        group.add(20)
        held = group.take(4)
        for _ in range(6):
            await group.read()
            group.end(held.pop(ends))
            held += group.take(1)
        assert await group.read() == counts(14 - busy, busy, 20, 6)


async def test_batches_that_are_acknowledged_whole_get_no_shape(server):
    async with Group(server) as group:
        group.add(40)
        for _ in range(8):
            batch = group.take(5)
            assert (await group.read())["busy"] == 1
            group.end(*batch)
        assert "whole batch" in group.description.no_shape


def test_an_entry_that_xnack_has_released_is_not_in_service():
    """These are the answers of Redis 8.8, where such an entry is pending but has no consumer."""
    summary = [2, b"1-0", b"2-0", [[b"worker", b"1"]]]
    assert Consumers(None).busy(2, summary) == 1
