"""All the requests of an nginx, from `stub_status`.

`requests` moves at a request's first byte, when it also enters `Reading`; from the end of its header it is in
`Writing`. The two together are the jobs in service. `Waiting` counts idle connections, not jobs.
"""

import re

from mg1_agent.probes.reader import BaseReader, Reading, ReadingError
from mg1_agent.probes.spec import Probe
from mg1_agent.probes.web import WebPage

_STATUS = re.compile(r"requests.*\n *\d+ +\d+ +(\d{1,20})\b.*\nReading: (\d{1,20}) Writing: (\d{1,20})\b")
_STATUS_LENGTH = 1000
"""Characters. The page has about 100, and the search takes quadratic time on other text."""


class Reader(BaseReader):
    def __init__(self, probe: Probe) -> None:
        super().__init__(probe)
        self._page = WebPage(probe)
        self._requests = self._own_requests = 0

    async def read(self) -> dict[str, Reading]:
        page = await self._page.fetch()
        status = _STATUS.search(page.text, 0, _STATUS_LENGTH)
        if not status:
            raise ReadingError("the page is not that of nginx's stub_status")
        requests, reading, writing = map(int, status.groups())
        if requests < self._requests + page.requests:  # it was restarted
            self._own_requests = 0
        self._requests = requests
        self._own_requests += page.requests
        fields = {"busy": max(0, reading + writing - 1), "arrived": max(0, requests - self._own_requests)}
        return {self.probe.queue or "nginx": Reading(page.start, page.end, fields)}

    async def close(self) -> None:
        await self._page.close()
