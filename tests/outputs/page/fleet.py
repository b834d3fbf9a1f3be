"""The agent's real listener in front of 2,000 made-up reports, which would take minutes to fit."""

import asyncio
import contextlib
import math
import random
import threading
from types import SimpleNamespace

from msgspec.structs import replace

from mg1_agent.addresses import Address
from mg1_agent.report import Bounded, CdfPoint, Drift, Quantile, Report
from mg1_agent.service.fitting.views import Detail, Moment, View
from mg1_agent.service.http.access import Access
from mg1_agent.service.http.server import serving
from mg1_agent.service.queues.registry import Queues
from tests.outputs.reports import MEAN_ONLY, POOL

SIZE = 2000
END = 1_750_000_000  # 15:06:40 UTC on 2025-06-15
SQL = "SELECT <b>\"Café\"</b>, `x`\n  FROM   Straße WHERE note = 'it''s' AND id = $1"
SLOWER = Drift("firing", 3, "median up 50%, since about 15:01 UTC", [], "slower", END - 300, 1.5, 0.075, 1.98)


def lasting(mean, rate, base=POOL, **changes):
    """A report of jobs with this mean and arrival rate."""
    quantiles = [
        Quantile(p, mean * x, mean * x * 0.9, mean * x * 1.1) for p, x in [(0.5, 0.7), (0.95, 3), (0.99, 5)]
    ]
    figures = {
        "mean": Bounded(mean, mean * 0.98, mean * 1.02),
        "arrival_rate": Bounded(rate, rate * 0.98, rate * 1.02),
    }
    figures |= {"quantiles": quantiles if base.quantiles else [], "start": END - 400, "end": END}
    return replace(base, **figures | changes)


def reports():
    """Those that need attention have the last names, and little total time."""
    refused = Report(
        status="no_gauge", advice=["Add `busy` or `present`."], estimator="likelihood", samples=9, kind="jobs"
    )
    totals = {"kind": "totals", "workers": None, "load": Bounded(), "wait": Bounded()}
    special = {
        "z-slower": lasting(0.05, 2, drift=SLOWER),
        "z-overloaded": lasting(0.05, 1, load=Bounded(1.29, 1.2, 1.4)),
        **{f"z-refused-{number:02}": refused for number in range(11)},
        "z-paused": lasting(0.05, 1, drift=Drift("quiet", 0.1, "polls are too slow", paused=True)),
        "z-stuck": lasting(0.05, 1, warnings=["stuck_jobs"], advice=["Two jobs never end."], stuck_jobs=2),
        "z-seldom": lasting(0.05, 1, MEAN_ONLY),
        "shop.8f3a": lasting(0.002, 90_000, title=SQL, drift=Drift("learning"), **totals),
    }
    rng = random.Random(1)
    return special | {
        f"queue-{number:04}": lasting(10 ** rng.uniform(-3, 0), rng.uniform(1, 100))
        for number in range(SIZE - len(special))
    }


class Fleet:
    """What the routes need of a daemon."""

    problem = None

    def __init__(self):
        self.queues = Queues()
        self.reset()

    def reset(self):
        self.access, self.failing_probes, self.accepted = Access(accept_token="t0ken"), {}, []
        self.reports, self.queues.by_name = {}, {}
        for name, report in reports().items():
            self.put(name, report)

    def put(self, name, report):
        growing = replace(report, start=report.start and END - 7200)
        view = View.of(name, {"recent": {"likelihood": report}, "all": {"likelihood": growing}}, {}, None)
        queue = SimpleNamespace(name=name, view=view, received=END, settings=SimpleNamespace(drift=True))
        self.reports[name], self.queues.by_name[name] = report, queue

    async def accept(self, queue):
        self.accepted.append(queue.name)

    async def detail(self, queue, report, window):
        """Half of a statement's jobs are thirty times as long as the others. Other queues' vary little."""

        def share(times):
            return sum(0.5 / (1 + (mode / times) ** 6) for mode in ([0.1, 3] if report.title else [1, 1]))

        ratios = [math.exp(step / 10) for step in range(-35, 25)] if report.quantiles else []
        curve = [CdfPoint(report.mean.value * x, share(x), share(x) * 0.98, share(x)) for x in ratios]
        history = [Moment(END - 15 * ago, report.quantiles, report.mean) for ago in range(40, -1, -1)]
        return Detail(report, ["recent", "all"], curve, [], history, {})

    @contextlib.contextmanager
    def serving(self):
        loop, listener = asyncio.new_event_loop(), serving(self, Address("127.0.0.1", 0))

        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        self.url = f"http://{asyncio.run_coroutine_threadsafe(listener.__aenter__(), loop).result()}"
        try:
            yield self
        finally:
            asyncio.run_coroutine_threadsafe(listener.__aexit__(None, None, None), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
