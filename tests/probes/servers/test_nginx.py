"""What is peculiar to nginx."""

from tests.support.polls import Polls, poll_once
from tests.support.servers import Nginx


async def test_polls_are_no_jobs_across_new_connections_and_redirects():
    with Nginx("keepalive_requests 3; location = /old { return 302 /status; }") as server:
        async with Polls(server.probe(target=server.target.replace("status", "old"))) as polls:
            assert [await polls.fields() for _ in range(5)] == [{"nginx": {"busy": 0, "arrived": 0}}] * 5


async def test_another_page_is_named_as_such():
    with Nginx("location = /other { return 200 hello; }") as server:
        said = await poll_once(server.probe(target=server.target.replace("status", "other")))
    assert said.endswith("the page is not that of nginx's stub_status")


async def test_a_long_page_of_one_word_is_refused():
    """Quadratic time on this page would take hours."""
    with Nginx("location = /other { root .; }") as server:
        (server.directory / "other").write_text("requests " * 1_000_000)
        said = await poll_once(server.probe(target=server.target.replace("status", "other")))
    assert said.endswith("the page is not that of nginx's stub_status")
