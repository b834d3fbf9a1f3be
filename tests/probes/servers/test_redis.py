"""How the Redis probe finds queues, reads lists, and deals with the server's states."""

import pytest

from mg1_agent.probes.servers.redis import reader as module
from tests.support import free_port
from tests.support.certificates import issue
from tests.support.polls import Polls, counts, poll_once
from tests.support.servers import Redis

IDLE = counts(0, 0, 0, 0)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(module, "DISCOVER_EVERY", 0)
    monkeypatch.setattr(module, "SCAN_REST", 0)
    with Redis() as server:
        server.client.xgroup_create("jobs", "pool", mkstream=True)
        yield server


def as_user(server, rules, **changes):
    server.client.execute_command("ACL", "SETUSER", "mg1", "on", ">hunter2", *rules.split())
    return server.probe(target=server.target.replace("//", "//mg1:hunter2@"), **changes)


async def test_groups_are_followed_as_they_come_and_go_among_many_keys(server):
    client = server.client
    client.mset({f"key{number}": "" for number in range(5000)})
    async with Polls(server.probe(queue=None)) as polls:
        await polls.expect({"jobs/pool": IDLE})
        client.xgroup_create(b"a/\xff", "one", mkstream=True)
        client.xgroup_create(b"a/\xff", "two")
        client.delete("jobs")
        await polls.expect({r"a/\xff/one": IDLE, r"a/\xff/two": IDLE})
    assert not polls.told


async def test_keys_that_only_look_like_queues_are_not_polled(server, monkeypatch):
    client = server.client
    client.xadd("rq:results:1", {"result": 1})
    client.hset("user:1:meta", "name", "x")
    client.mset({"user:2:meta": "", "a:queues": "", "b:c.msgs": "", "_kombu.binding.x": ""})
    client.set("_kombu.binding." * 100_000 + ".pidbox", "quadratic time on this key would take minutes")
    client.sadd("processes", "one")
    client.sadd("resque:queues", "mail")
    monkeypatch.setattr(module, "DISCOVER_EVERY", 1000)
    async with Polls(server.probe(queue=None)) as polls:
        assert await polls.fields() == {"jobs/pool": IDLE}
        client.config_resetstat()
        await polls.read()
    assert client.info("commandstats")["cmdstat_exec"]["calls"] == 1
    assert not polls.told


async def test_a_name_may_have_slashes_or_leave_out_the_only_group(server):
    server.client.xgroup_create("a/b", "c/d", mkstream=True)
    for queue in ("a/b/c/d", "a/b", "jobs"):
        assert await poll_once(server.probe(queue=queue)) == {queue: IDLE}
    said = await poll_once(server.probe(queue="jobs/poll"))
    assert said.endswith("there is no consumer group 'jobs/poll'; there are 'jobs/pool'")
    assert (await poll_once(server.probe(queue="job/pool"))).endswith("there is no stream or list 'job/pool'")


async def test_a_stream_that_is_gone_does_not_turn_into_a_list(server):
    async with Polls(server.probe(queue="jobs")) as polls:
        assert await polls.fields() == {"jobs": IDLE}
        server.client.delete("jobs")
        assert (await polls.fields()).endswith("there is no queue 'jobs'")


async def test_a_list_shows_at_once_and_warns_of_prefetch_until_that_is_1(server):
    async with Polls(server.probe(queue="mail")) as polls:
        [reading] = (await polls.read()).values()
        assert (reading.fields, len(reading.description.hints)) == ({"waiting": 0}, 1)
        server.client.rpush("mail", 1, 2)
        [reading] = (await polls.read()).values()
        assert (reading.fields, reading.description.hints) == ({"waiting": 2}, ())
    for options, codes in ({}, ["prefetch"]), ({"prefetch": "4"}, ["prefetch"]), ({"prefetch": "1"}, []):
        async with Polls(server.probe(queue="mail", options=options)) as polls:
            assert [caveat.code for caveat in (await polls.read())["mail"].description.caveats] == codes


async def test_the_manual_s_read_only_user_is_enough(server, monkeypatch):
    as_user(server, "%R~* &* +@read +subscribe +multi +exec +select")
    probe = server.probe(target=server.target.replace("//", "//mg1@"), queue=None)
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "wrong")
    assert "refuses the login" in await poll_once(probe)
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "hunter2")
    assert await poll_once(probe) == {"jobs/pool": IDLE}
    server.client.execute_command("ACL", "SETUSER", "mg1", "-xinfo")
    assert "no permissions to run the 'xinfo" in await poll_once(probe)


async def test_the_user_of_earlier_releases_reads_streams_and_lists_and_hears_what_it_lacks(server):
    rules = "%R~* +type +llen +xinfo +xrange +multi +exec +select"
    server.client.xadd("jobs", {"job": 1})
    server.client.xreadgroup("pool", "worker", {"jobs": ">"})
    server.client.sadd("rq:queues", "rq:queue:a")
    assert await poll_once(as_user(server, rules, queue="rq:queue:a")) == {"rq:queue:a": {"waiting": 0}}
    async with Polls(as_user(server, f"{rules} +scan", queue=None)) as polls:
        for _ in range(2):
            [reading] = (await polls.read()).values()
            assert reading.fields == counts(0, 1, 1, 0)
    assert "+xpending" in reading.description.caveats[0].advice
    assert "'rq:queues'" in polls.told[0]


async def test_forbidden_streams_cost_one_line_and_no_other_stream(server):
    for number in range(20):
        server.client.xgroup_create(f"theirs:{number}", "pool", mkstream=True)
    async with Polls(as_user(server, "%R~jobs +@read +multi +exec", queue=None)) as polls:
        assert [await polls.fields() for _ in range(3)] == [{"jobs/pool": IDLE}] * 3
    assert len(polls.told) == 1
    assert "'theirs:" in polls.told[0]
    assert "NOPERM" in await poll_once(as_user(server, "", queue="theirs:1/pool"))


async def test_a_server_at_its_maxmemory_is_read(server):
    server.client.xadd("jobs", {"job": 1})
    async with Polls(server.probe()) as polls:
        await polls.read()
        server.client.config_set("maxmemory", 1)
        assert [await polls.fields() for _ in range(2)] == [{"jobs/pool": counts(1, 0, 1, 0)}] * 2


async def test_a_cluster_s_node_is_read_across_slots_and_names_the_node_that_has_a_key():
    buses = free_port(), free_port()
    with (
        Redis("--cluster-enabled", "yes", "--cluster-port", buses[0]) as owner,
        Redis("--cluster-enabled", "yes", "--cluster-port", buses[1]) as other,
    ):
        owner.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16_383)
        other.client.execute_command("CLUSTER", "MEET", "127.0.0.1", owner.port, buses[0])
        for node in owner, other:
            node.wait_for(lambda n=node: b"state:ok" in n.client.execute_command("CLUSTER", "INFO"))
        owner.client.sadd("rq:queues", "rq:queue:a")
        assert list(await poll_once(owner.probe(queue=None))) == ["rq:queue:a"]
        for queue in "jobs/pool", "mail":
            said = await poll_once(other.probe(queue=queue))
            assert said.endswith(f"another node of the cluster, 127.0.0.1:{owner.port}, has the key")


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
