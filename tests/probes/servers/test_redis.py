"""What is peculiar to Redis."""

import pytest

from mg1_agent.probes.servers import redis as module
from tests.support import free_port
from tests.support.certificates import issue
from tests.support.polls import Polls, counts, poll_once
from tests.support.servers import Redis


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(module, "DISCOVER_EVERY", 0)
    with Redis() as server:
        server.client.xgroup_create("jobs", "pool", mkstream=True)
        yield server


async def test_groups_are_followed_as_they_come_and_go_among_many_keys(server):
    client, idle = server.client, counts(0, 0, 0, 0)
    client.mset({f"key{number}": "" for number in range(5000)})
    async with Polls(server.probe(queue=None)) as polls:
        await polls.expect({"jobs/pool": idle})
        client.xgroup_create(b"a/\xff", "one", mkstream=True)
        client.xgroup_create(b"a/\xff", "two")
        client.delete("jobs")
        await polls.expect({r"a/\xff/one": idle, r"a/\xff/two": idle})


async def test_a_name_may_have_slashes_or_leave_out_the_only_group(server):
    server.client.xgroup_create("a/b", "c/d", mkstream=True)
    for queue in ("a/b/c/d", "a/b", "jobs"):
        assert await poll_once(server.probe(queue=queue)) == {queue: counts(0, 0, 0, 0)}
    said = await poll_once(server.probe(queue="jobs/poll"))
    assert said.endswith("there is no consumer group 'jobs/poll'; there are 'jobs/pool'")


async def test_workers_that_delete_their_entries_are_counted_in_any_order(server):
    client = server.client
    keys = [client.xadd("jobs", {"job": job}) for job in range(5)]
    client.xreadgroup("pool", "worker", {"jobs": ">"}, count=3)
    client.xack("jobs", "pool", keys[2])
    client.xdel("jobs", keys[2])
    assert await poll_once(server.probe()) == {"jobs/pool": counts(2, 2, 5, 1)}
    client.xreadgroup("pool", "worker", {"jobs": ">"}, count=1)
    assert await poll_once(server.probe()) == {"jobs/pool": counts(1, 3, 5, 1)}


async def test_an_unknown_lag_is_counted_or_if_too_long_gives_no_sample_and_says_why(server, monkeypatch):
    keys = [server.client.xadd("jobs", {"job": job}) for job in range(5)]
    server.client.xgroup_setid("jobs", "pool", keys[2])
    async with Polls(server.probe()) as polls:
        assert await polls.fields() == {"jobs/pool": counts(2, 0, 5, 3)}
        monkeypatch.setattr(module, "MOST_COUNTED", 1)
        assert await polls.fields() == {}
    assert "does not know how many" in polls.told[0]


async def test_a_list_is_waiting_jobs_and_is_empty_when_it_is_gone(server):
    async with Polls(server.probe(queue="celery")) as polls:
        assert "a list exists only while jobs wait" in await polls.fields()
        server.client.rpush("celery", 1, 2)
        assert await polls.fields() == {"celery": {"waiting": 2}}
        server.client.lpop("celery", 2)
        assert await polls.fields() == {"celery": {"waiting": 0}}


async def test_the_manual_s_read_only_user_is_enough(server, monkeypatch):
    rules = "on >hunter2 %R~* +scan +type +llen +xinfo +xrange +multi +exec +select"
    server.client.execute_command("ACL", "SETUSER", "mg1", *rules.split())
    probe = server.probe(target=server.target.replace("//", "//mg1@"), queue=None)
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "wrong")
    assert "refuses the login" in await poll_once(probe)
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "hunter2")
    assert await poll_once(probe) == {"jobs/pool": counts(0, 0, 0, 0)}
    server.client.execute_command("ACL", "SETUSER", "mg1", "-xinfo")
    assert "no permissions to run the 'xinfo" in await poll_once(probe)


async def test_tls_is_verified_and_a_unix_socket_serves(tmp_path):
    issue(tmp_path, "ca")
    issue(tmp_path, "server", by="ca", subject_names="IP:127.0.0.1")
    files = {
        "ca_file": tmp_path / "ca.pem",
        "cert_file": tmp_path / "server.pem",
        "key_file": tmp_path / "server.key",
    }
    port, path = free_port(), tmp_path / "r.sock"
    options = "--tls-port", port, "--tls-ca-cert-file", files["ca_file"], "--unixsocket", path
    with Redis(
        *options, "--tls-cert-file", files["cert_file"], "--tls-key-file", files["key_file"]
    ) as server:
        server.client.rpush("list", 1)
        for settings in {"target": f"rediss://127.0.0.1:{port}", **files}, {"target": f"unix://{path}"}:
            assert await poll_once(server.probe(queue="list", **settings)) == {"list": {"waiting": 1}}
        assert "not trusted" in await poll_once(server.probe(target=f"rediss://127.0.0.1:{port}"))
        assert "mismatch" in await poll_once(server.probe(target=f"rediss://localhost:{port}", **files))
