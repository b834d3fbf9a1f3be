"""Each real framework, at its default settings, against the log that its jobs keep."""

import asyncio
import signal
import time

import pytest

from tests.support.frameworks import FRAMEWORKS
from tests.support.frameworks.trial import Watch, compare, is_good, send_jobs
from tests.support.polls import Polls

pytestmark = [pytest.mark.servers, pytest.mark.parametrize("kind", FRAMEWORKS)]
ROOM = 0.15
"""Seconds that a framework may add to a job, on a busy machine."""


async def poll_until(polls, condition):
    deadline = time.monotonic() + 120
    while isinstance(found := await polls.fields(), str) or not condition(found):
        assert time.monotonic() < deadline, found
        await asyncio.sleep(0.02)
    return found


async def test_every_attempt_counts_once_with_two_queues_a_prefix_and_a_change_of_workers(kind):
    with FRAMEWORKS[kind](["a", "b"], prefix=None if kind == "sidekiq" else "my:app") as framework:
        names = {framework.name(queue) for queue in framework.queues}

        def total(found, field):
            return sum(found[name][field] for name in names if name in found)

        async with Polls(framework.probe()) as polls:
            old = framework.employ()
            for queue in framework.queues:
                framework.submit(12, queue)
            found = await poll_until(polls, lambda found: total(found, "busy") == 2)
            assert total(found, "completed") == 0
            await poll_until(polls, lambda found: total(found, "completed") == 2)
            for worker in old:
                await asyncio.to_thread(worker.stop, signal.SIGTERM)
            framework.employ()
            framework.submit(0.5, "a", fails=True)
            framework.submit(1, "b", delay=2)
            framework.submit(1, "b", work=0.05)
            await poll_until(polls, lambda _: len(framework.log()[0]) == 6)
            found = await poll_until(polls, lambda f: (total(f, "completed"), total(f, "busy")) == (6, 0))
        for queue in framework.queues if len(names) == 2 else ():
            (start, end), fields = framework.log(queue), found[framework.name(queue)]
            assert fields["completed"] == 3
            if "duration_sum" in fields:
                assert fields["duration_sum"] == pytest.approx(sum(end - start), abs=3 * ROOM)


@pytest.mark.timeout(900)
def test_watch_needs_only_the_address(kind):
    # Sidekiq gives one sample in 5 s. From four minutes of those, the mean's standard error would be over 5%.
    seconds = 600 if kind == "sidekiq" else 240
    with FRAMEWORKS[kind]() as framework:
        framework.employ()
        queue = framework.default_queue
        framework.submit(0)
        with Watch(framework) as watch:
            send_jobs(framework, 0.7, {queue: 0.5}, seconds)
            report = watch.report(queue)
        errors = compare(report, *framework.log(), framework.slots)
    assert is_good(errors), (errors, report["advice"])
    assert ("median" in errors) == (kind not in ("celery", "sidekiq"))
