"""What is peculiar to HAProxy."""

import asyncio
import socket
import threading

import pytest

from mg1_agent.probes.servers.haproxy import reader as module
from tests.support import Process, free_port
from tests.support.certificates import issue
from tests.support.polls import Polls, counts, poll_once
from tests.support.servers import HAProxy

IDLE = {"pool": counts(0, 0, 0, 0)}


@pytest.mark.parametrize("mode", ["http", "tcp"])
async def test_jobs_that_time_out_in_the_queue_arrive_but_do_not_complete(mode):
    permits = threading.Semaphore(0)
    with HAProxy("timeout queue 100ms", mode) as server:
        server.employ(lambda _: permits.acquire(timeout=60))
        async with Polls(server.probe(target=str(server.socket_path))) as polls:
            for job in range(5):
                server.submit(job)
            await polls.expect({"pool": counts(0, 2, 5, 0)})
            permits.release(2)
            await polls.expect({"pool": counts(0, 0, 5, 2)})


async def test_the_page_is_read_over_tls_with_a_login_and_its_requests_are_no_jobs(tmp_path):
    issue(tmp_path, "ca")
    issue(tmp_path, "site", by="ca", subject_names="IP:127.0.0.1")
    (tmp_path / "site.key").rename(tmp_path / "site.pem.key")
    port = free_port()
    page = f"""stats uri /haproxy?stats
    stats auth me:hunter2
    listen without-servers
    bind 127.0.0.1:{port} ssl crt {tmp_path}/site.pem
    stats uri /stats"""
    with HAProxy(page) as server:
        server.employ(lambda _: None)
        within = f"http://me:hunter2@127.0.0.1:{server.port}/haproxy?stats"
        secure = f"https://127.0.0.1:{port}/stats"
        assert await poll_once(server.probe(target=secure, queue=None, ca_file=tmp_path / "ca.pem")) == IDLE
        assert "not trusted" in await poll_once(server.probe(target=secure))
        async with Polls(server.probe(target=within)) as polls:
            assert [await polls.fields() for _ in range(3)] == [IDLE] * 3
            server.submit(0)
            await polls.expect({"pool": counts(0, 0, 1, 1)})


async def test_a_reload_lets_the_old_process_go_and_follows_the_new(monkeypatch):
    monkeypatch.setattr(module, "DISCOVER_EVERY", 0)
    with HAProxy() as server:
        server.employ(lambda _: None)
        server.submit(0)
        async with Polls(server.probe()) as polls:
            await polls.expect({"pool": counts(0, 0, 1, 1)})
            with Process([server.program, "-db", "-f", server.directory / "haproxy.cfg", "-sf", server.pid]):
                await polls.expect(IDLE)
                assert await asyncio.to_thread(server.wait) == 0


async def test_a_connection_closed_for_idleness_costs_no_poll():
    with HAProxy("global\nstats timeout 500ms") as server:
        async with Polls(server.probe()) as polls:
            await polls.expect(IDLE)
            await asyncio.sleep(1.5)
            assert await polls.fields() == IDLE


async def test_a_wrong_backend_or_port_is_named():
    with HAProxy() as server:
        assert "'poll'; there are 'pool'" in await poll_once(server.probe(queue="poll"))
        assert "another protocol" in await poll_once(server.probe(target=f"127.0.0.1:{server.port}"))


@pytest.mark.parametrize("path", ["", "/", "#top", "?stats"])
async def test_a_page_at_the_root_needs_no_path(path):
    port = free_port()
    with HAProxy(f"listen page\nbind 127.0.0.1:{port}\nstats uri /") as server:
        assert await poll_once(server.probe(target=f"http://127.0.0.1:{port}{path}")) == IDLE


def order(server, command):
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(str(server.directory / "admin.sock"))
        link.sendall(f"{command}\n".encode())
        return link.makefile().read()


async def test_no_counter_falls_when_a_server_is_made_anew():
    with HAProxy("balance leastconn\nglobal\nstats socket unix@admin.sock level admin") as server:
        server.employ(lambda _: None)
        async with Polls(server.probe()) as polls:
            for done in 1, 2:
                order(server, f"add server pool/new {server.upstream}; enable server pool/new")
                order(server, "disable server pool/only")
                server.submit(0)
                await polls.expect({"pool": counts(0, 0, done, done)})
                assert "deleted" in order(server, "disable server pool/new; del server pool/new")
                assert await polls.fields() == {"pool": counts(0, 0, done, done)}


async def test_jobs_in_service_while_the_counters_are_cleared_complete():
    permits = threading.Semaphore(0)
    with HAProxy("global\nstats socket unix@admin.sock level admin") as server:
        server.employ(lambda _: permits.acquire(timeout=60))
        async with Polls(server.probe()) as polls:
            server.submit(0)
            await polls.expect({"pool": counts(0, 1, 1, 0)})
            order(server, "clear counters all")
            await polls.expect({"pool": counts(0, 1, 0, 0)})
            permits.release()
            await polls.expect({"pool": counts(0, 0, 0, 1)})
