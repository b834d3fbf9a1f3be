"""The order of turns, with stand-ins for monitors."""

import asyncio
import itertools
import time
from collections import Counter
from types import SimpleNamespace

from mg1_agent.service.config import Config
from mg1_agent.service.fitting.guarded import Fed, GuardedMonitor, Refreshed
from mg1_agent.service.fitting.views import waiting
from mg1_agent.service.queues.drops import Drops
from mg1_agent.service.queues.inbox import CHUNK_SAMPLES
from mg1_agent.service.queues.queue import Queue, Source
from mg1_agent.service.queues.registry import Queues
from mg1_agent.service.scheduling.scheduler import CROWDED, Scheduler
from mg1_agent.settings import Settings


class SlowMonitor:
    def __init__(self, name, turns):
        self.name, self._turns = name, turns

    def configure(self, settings):
        self._settings = settings

    def call(self, method, chunks, *_, **__):
        if method is GuardedMonitor.feed:
            time.sleep(0.002)
            return Fed(sum(map(len, chunks)), sum(map(len, chunks)), Counter())
        time.sleep(0.005)
        self._turns.append(self.name)
        return Refreshed(waiting(self.name, self._settings, "workload"))


class Bench:
    def __init__(self, names, period):
        self.queues, self.turns = Queues(), []
        self.scheduler = Scheduler(self.queues, Drops(), Config(refresh=period))
        for name in names:
            monitor, source = SlowMonitor(name, self.turns), Source(name, "")
            self.queues.by_name[name] = Queue(monitor, Settings(), name, source, time.time(), "workload")
            self.scheduler.schedule(self.queues.by_name[name])

    def send(self, name, samples):
        self.queues.append(self.queues.by_name[name], [0.0] * samples, {"workload": [0.0] * samples})
        if samples >= CROWDED:
            self.scheduler.hurry(self.queues.by_name[name])

    async def run_until(self, done):
        task = asyncio.create_task(self.scheduler.run())
        async with asyncio.timeout(60):
            while not done():  # noqa: ASYNC110
                await asyncio.sleep(0.001)
        task.cancel()
        self.scheduler.close()


async def test_refreshes_stretch_alike_though_one_queue_floods(monkeypatch):
    # Only the monitors' work moves the clock, since one pause of the machine would use up the flood's share.
    spent = [1.0]
    clock = SimpleNamespace(monotonic=lambda: sum(spent), sleep=spent.append, time=time.time)
    monkeypatch.setattr("mg1_agent.service.scheduling.scheduler.time", clock)
    monkeypatch.setitem(globals(), "time", clock)
    names = [f"q{number}" for number in range(10)]
    bench = Bench(names, period=0.001)
    bench.send("q0", 100 * CHUNK_SAMPLES)
    monkeypatch.setattr(Queue, "changed", property(lambda _: True, lambda *_: None), raising=False)

    await bench.run_until(lambda: len(bench.turns) >= 50)
    assert bench.turns[:50] == names * 5
    assert bench.scheduler.stretch > 10
    assert bench.queues.by_name["q0"].taken > 10 * CHUNK_SAMPLES  # far more than its five turns


async def test_a_costly_queue_never_gets_two_turns_of_reading_while_another_is_due(monkeypatch):
    ticks, spent = itertools.count(1), []
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 1000 + sum(spent))
    monkeypatch.setattr("mg1_agent.service.scheduling.scheduler.time", clock)
    bench = Bench(["costly", "cheap"], period=1e-6)
    call = bench.queues.by_name["costly"].monitor.call

    def read_one_sample(method, *arguments, **options):
        if method is not GuardedMonitor.feed:
            return call(method, *arguments, **options)
        spent.append(0.05)
        bench.turns.append("read")
        return Fed(1, 1, Counter())

    bench.queues.by_name["costly"].monitor.call = read_one_sample
    monkeypatch.setattr(Queue, "changed", property(lambda _: True, lambda *_: None), raising=False)
    bench.send("costly", 5)
    await bench.run_until(lambda: not bench.queues.by_name["costly"].backlog)
    turns = " ".join(turn for turn in bench.turns if turn != "costly")
    assert (turns.count("read"), "read read" in turns) == (5, False)


async def test_an_unchanged_queue_is_not_refitted():
    bench = Bench(["idle", "busy"], period=0.01)
    await bench.run_until(lambda: bench.send("busy", 1) or bench.turns.count("busy") > 5)
    assert bench.turns.count("idle") == 1


async def test_a_crowded_inbox_does_not_wait_for_the_next_refresh():
    bench = Bench(["flood"], period=3600)
    bench.send("flood", 5 * CHUNK_SAMPLES)
    await bench.run_until(lambda: bench.queues.backlog == 0 and bench.turns)
    assert (bench.turns, bench.scheduler.stretch) == (["flood"], 1)


async def test_a_turn_is_not_lost_to_a_snapshot_that_is_feeding_the_queue():
    bench = Bench(["q"], period=15)
    queue = bench.queues.by_name["q"]
    await bench.scheduler.refresh(queue)
    bench.send("q", 10)

    await asyncio.gather(bench.scheduler.hand_over(queue), bench.scheduler.refresh(queue))

    bench.scheduler.close()
    assert bench.turns == ["q", "q"]
