"""What is peculiar to PgBouncer."""

import asyncio

import pytest

from tests.support.certificates import issue
from tests.support.polls import Polls, poll_once
from tests.support.servers.pgbouncer import PASSWORD, PgBouncer

pytestmark = pytest.mark.servers
SHOP = {"shop": {"waiting": 0, "busy": 0, "arrived": 0, "completed": 0, "duration_sum": 0}}


@pytest.fixture(scope="module")
def server():
    server = PgBouncer(
        "client_tls_sslmode = allow\nclient_tls_cert_file = site.pem\nclient_tls_key_file = site.key"
    )
    issue(server.directory, "ca")
    issue(server.directory, "site", by="ca", subject_names="IP:127.0.0.1")
    (server.directory / "site.key").chmod(0o644)
    with server, server.client(), server.client("legacy"):
        yield server


async def test_session_pooling_is_left_out_with_the_reason(server):
    async with Polls(server.probe(queue=None)) as polls:
        assert await polls.fields() == SHOP
    assert "'legacy' has pool_mode = session" in polls.told[0]
    assert "pool_mode = session" in await poll_once(server.probe(queue="legacy"))
    assert "there are 'legacy', 'shop'" in await poll_once(server.probe(queue="shops"))


async def test_a_password_a_socket_and_tls(server, monkeypatch):
    target = f"postgresql://watcher@127.0.0.1:{server.port}"
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "hunter2")
    said = await poll_once(server.probe(target=target))
    assert "authentication failed" in said
    assert "hunter2" not in said
    monkeypatch.setenv("MG1_PROBE_PASSWORD", PASSWORD)
    local = f"postgresql://watcher@/?host={server.directory}&port={server.port}"
    assert await poll_once(server.probe(target=local)) == SHOP
    authority = server.directory / "ca.pem"
    assert await poll_once(server.probe(target=target, ca_file=authority)) == SHOP
    misnamed = target.replace("127.0.0.1", "localhost") + "?hostaddr=127.0.0.1"
    assert "does not match" in await poll_once(server.probe(target=misnamed, ca_file=authority))


async def test_one_user_s_session_pool_hides_no_database_and_a_wait_is_not_in_the_time():
    def transact():
        with server.client() as client:
            client.execute("SELECT pg_sleep(0.3)")

    with PgBouncer("[users]\nwatcher = pool_mode=session") as server:
        server.postgres.run("CREATE ROLE watcher LOGIN")
        with server.client(), server.client(user="watcher"):
            async with Polls(server.probe()) as polls:
                before = (await polls.fields())["shop"]
                await asyncio.gather(*(asyncio.to_thread(transact) for _ in range(4)))  # on two servers
                after = (await polls.fields())["shop"]
    assert "for the user 'watcher'" in polls.told[0]
    assert after["completed"] == after["arrived"] == 4
    assert 1.19 < after["duration_sum"] - before["duration_sum"] < 1.7  # with the waits it would be 1.8
