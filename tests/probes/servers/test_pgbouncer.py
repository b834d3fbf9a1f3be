"""What is peculiar to PgBouncer."""

import pytest

from tests.support.certificates import issue
from tests.support.polls import Polls, poll_once
from tests.support.servers.pgbouncer import PASSWORD, PgBouncer

pytestmark = pytest.mark.servers
SHOP = {"shop": {"waiting": 0, "busy": 0, "arrived": 0}}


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
