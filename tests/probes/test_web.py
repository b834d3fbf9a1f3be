"""What a page may send."""

import gzip

import pytest
from aiohttp import web

from mg1_agent.probes import Probe
from mg1_agent.probes.reader import ReadingError
from mg1_agent.probes.web import LARGEST_PAGE, WebPage
from tests.support import free_port

GZIP = {"Content-Encoding": "gzip"}


async def fetch(**response):
    async def answer(_):
        return web.Response(**response)

    runner, port = web.ServerRunner(web.Server(answer)), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    page = WebPage(Probe(kind="timers", target=f"http://127.0.0.1:{port}/"))
    try:
        return (await page.fetch()).text
    finally:
        await page.close()
        await runner.cleanup()


async def test_a_page_that_is_compressed_unasked_is_read_unless_it_is_cut():
    assert await fetch(body=gzip.compress(b"x 1\n"), headers=GZIP) == "x 1\n"
    with pytest.raises(ReadingError, match="damaged"):
        await fetch(body=gzip.compress(b"x 1\n")[:-9], headers=GZIP)


@pytest.mark.parametrize("headers", [{}, GZIP])
async def test_a_page_is_bounded_before_and_after_decompression(headers):
    body = bytes(LARGEST_PAGE + 1)
    with pytest.raises(ReadingError, match="more than 32 MiB"):
        await fetch(body=gzip.compress(body, 1) if headers else body, headers=headers)


@pytest.mark.parametrize(("header", "seconds"), [("7", 7), ("9" * 400, 60), ("soon", 0)], ids=range(3))
async def test_too_many_requests_asks_for_a_rest(header, seconds):
    with pytest.raises(ReadingError, match=r"429; .*longer interval") as raised:
        await fetch(status=429, headers={"Retry-After": header})
    assert raised.value.retry_after == seconds
