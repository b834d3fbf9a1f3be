"""The `postgres` probe, on a real PostgreSQL."""

import asyncio
import math
import signal
import socket
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.probes import Probe, busiest, libpq
from mg1_agent.probes.servers.postgres.reader import Reader
from mg1_agent.probes.servers.postgres.titles import LONGEST_TITLE, title_of
from tests.support import fetch
from tests.support.polls import Polls, poll_once
from tests.support.servers.postgres import SET_UP, STATEMENTS, Postgres
from tests.support.servers.watch import Watch

RESET = "SELECT pg_stat_statements_reset()"
SLEEP, COUNT = "SELECT pg_sleep($1)", "SELECT count(*) FROM generate_series($1, $2)"


@pytest.fixture(scope="module")
def shared_server():
    with Postgres(STATEMENTS, "pg_stat_statements.max=100") as server:
        server.run(SET_UP, "CREATE ROLE clerk LOGIN", "CREATE DATABASE shop")
        yield server


@pytest.fixture
def server(shared_server, monkeypatch):
    """The probe looks for new statements at every poll."""
    monkeypatch.setattr(busiest, "DISCOVER_EVERY", 0)
    monkeypatch.setattr(Reader, "budget", math.inf)
    shared_server.run(RESET)
    return shared_server


def postgres(url, **more):
    return Probe(kind="postgres", target=url, **more)


async def by_title(polls):
    return {each.description.title: each.fields for each in (await polls.read()).values()}


async def test_a_statement_s_totals_are_the_server_s_over_all_its_users(server):
    server.run("SELECT pg_sleep(0.0)")
    server.run("SELECT pg_sleep(0.0)", user="clerk")
    query = f"""SELECT sum(total_exec_time) / 1e3,
        sum(calls * (stddev_exec_time ^ 2 + mean_exec_time ^ 2)) / 1e6,
        min(queryid) FROM pg_stat_statements WHERE query = '{SLEEP}'"""
    async with Polls(postgres(server.url())) as polls:
        await polls.read()
        [before] = server.run(query)
        server.run("SELECT pg_sleep(0.01)", "SELECT pg_sleep(0.03)")
        server.run("SELECT pg_sleep(0.02)", user="clerk")
        [(seconds, squares, queryid)] = server.run(query)
        reading = (await polls.read())[f"postgres.{queryid}"]
    assert reading.description.title == SLEEP
    expected = {"completed": 3, "duration_sum": seconds - before[0], "duration_squares": squares - before[1]}
    assert reading.fields == pytest.approx(expected, rel=1e-9)
    assert reading.fields["duration_sum"] >= 0.06


async def test_utility_statements_and_the_probe_s_own_are_left_out(server):
    server.run("ALTER ROLE clerk PASSWORD 'hunter2'", "/* SELECT */ SET application_name = 'hunter2'")
    server.run('SELECT 1 AS "\x1b[2J" -- hunter2', database="shop")
    async with Polls(postgres(server.url())) as polls:
        readings = [await polls.read() for _ in range(3)][-1]
    titles = {name.partition(".")[0]: each.description.title for name, each in readings.items()}
    assert (titles, len(readings)) == ({"postgres": RESET, "shop": 'SELECT $1 AS "\\x1b[2J"'}, 2)


async def test_the_statement_that_now_takes_most_time_takes_the_place(server):
    server.run("SELECT pg_sleep(0.3)", "SELECT count(*) FROM generate_series(1, 2)")
    async with Polls(postgres(server.url(), options={"top": "1"})) as polls:
        [name] = await polls.read()
        assert [*await by_title(polls)] == [SLEEP]
        server.run("SELECT count(*) FROM generate_series(1, 99999)")
        assert [*await by_title(polls)] == [COUNT]
    assert [*await poll_once(postgres(server.url(), queue=name))] == [name]
    assert "there is no queue 'shop.1'" in await poll_once(postgres(server.url(), queue="shop.1"))


async def test_a_reset_an_eviction_a_restart_and_a_failover_make_no_leap(server):
    async def counted(calls, on=server):
        """The first call after the row has gone only shows the probe where to count from."""
        on.run("SELECT pg_sleep(0.0)")
        await polls.read()
        on.run(*["SELECT pg_sleep(0.0)"] * calls)
        return (await by_title(polls))[SLEEP]["completed"]

    with Postgres(STATEMENTS) as standby:
        standby.run(SET_UP, *["SELECT pg_sleep(0.0)"] * 99)
        both = server.url().replace("/postgres", f",127.0.0.1:{standby.port}/postgres")
        async with Polls(postgres(both)) as polls:
            assert await counted(5) == 5
            server.run(RESET)
            assert await counted(2) == 7
            server.run(*[f"SELECT {'1, ' * n}1" for n in range(150) for _ in range(8)])
            assert not server.run(f"SELECT 1 FROM pg_stat_statements WHERE query = '{SLEEP}'")
            server.run("SELECT pg_stat_statements_reset(0, 0, queryid) FROM pg_stat_statements LIMIT 50")
            assert await counted(1) == 8
            server.restart(signal.SIGINT)
            assert isinstance(await polls.fields(), str)
            assert await counted(1) == 9
            server.stop()
            try:
                assert isinstance(await polls.fields(), str)
                assert await counted(3, on=standby) == 12
            finally:
                server.start()


async def test_the_two_polls_of_a_pair_overlap_and_stay_in_order(server):
    def work():
        with server.client() as client:
            while not done.is_set():
                client.execute("SELECT pg_sleep(0.0)")

    server.run("SELECT pg_sleep(0.1)")
    done, counts = threading.Event(), []
    async with Polls(postgres(server.url(), options={"top": "1"})) as polls:
        await polls.read()
        worker = asyncio.create_task(asyncio.to_thread(work))
        for _ in range(100):
            counts += [
                each.fields["completed"] for poll in await polls.reader.read_pair(0) for each in poll.values()
            ]
        done.set()
        await worker
        last = (await polls.reader.read()).popitem()[1].fields["completed"]
        assert server.run("SELECT count(*) FROM pg_stat_activity WHERE usename = 'mg1'")[0][0] >= 2
    assert (len(counts), counts) == (200, sorted(counts))
    assert server.run(f"SELECT calls - 1 FROM pg_stat_statements WHERE query = '{SLEEP}'") == [(last,)]


async def test_the_sql_that_it_gives_mends_a_missing_extension_and_privilege(server):
    server.run('CREATE ROLE "new one" LOGIN', "CREATE DATABASE fresh")
    probe = postgres(server.url("new%20one", "fresh"))
    for fault in ("lacks pg_stat_statements", "hides other users"):
        said = await poll_once(probe)
        assert fault in said
        server.run(said.rpartition("  ")[2], database="fresh")
    assert isinstance(await poll_once(probe), dict)


async def test_an_old_version_of_the_extension_in_a_schema_of_its_own(server):
    create = 'CREATE SCHEMA "My tools"; CREATE EXTENSION pg_stat_statements VERSION "1.7" SCHEMA "My tools"'
    server.run(create, database="shop")
    said = await poll_once(postgres(server.url(database="shop")))
    server.run(said.rpartition("  ")[2], database="shop")
    async with Polls(postgres(server.url(database="shop"))) as polls:
        assert RESET in await by_title(polls)


async def test_a_library_that_is_not_loaded_is_named():
    with Postgres() as server:
        server.run(SET_UP)
        assert "ALTER SYSTEM SET shared_preload_libraries" in await poll_once(postgres(server.url()))


async def test_a_reply_without_end_is_refused():
    def flood():
        with listener.accept()[0] as link:
            link.recv(999)
            link.sendall(b"R\0\0\0\x08\0\0\0\0Z\0\0\0\x05I")  # logged in, and ready
            link.recv(999)
            link.sendall(b"T\x7f\0\0\0")
            for sent in range(300):
                try:
                    link.sendall(bytes(1 << 20))
                    time.sleep(0.005)  # as a network would; libpq reads on for as long as bytes are ready
                except OSError:
                    return sent
        return None

    with socket.create_server(("127.0.0.1", 0)) as listener:
        sent = asyncio.create_task(asyncio.to_thread(flood))
        url = f"postgresql://mg1@127.0.0.1:{listener.getsockname()[1]}/a?sslmode=disable&gssencmode=disable"
        assert "more than 32 MiB" in await poll_once(postgres(url))
        assert await sent < 4 * libpq.LARGEST_REPLY >> 20


def test_watch_shows_a_statement_s_text_and_keeps_it_out_of_the_labels(server):
    def estimate():
        client.execute("SELECT pg_sleep(0.005)")
        client.execute("SELECT pg_sleep(0.005)")
        return next((r for r in watch.reports() if r.get("title") == SLEEP and r.get("quantiles")), None)

    with Watch("postgres", server.url()) as watch, server.client() as client:
        report = watch.wait_for(estimate, "percentiles", timeout=50)
        scrape = fetch(f"http://{watch.address}/metrics").text
        watch.wait_for_log("pg_sleep")
    [(least, most)] = server.run(
        f"SELECT min_exec_time, max_exec_time FROM pg_stat_statements WHERE query = '{SLEEP}'"
    )
    assert report["kind"] == "totals"
    assert 0.8 * least < 1e3 * report["quantiles"][0]["value"] < most
    assert 'queue="postgres.' in scrape
    assert "pg_sleep" not in scrape


@pytest.mark.parametrize(
    ("statement", "title"),
    [
        ("/* app */ (select a\n  from t) -- b", "(select a from t)"),
        (
            "UPDATE t SET a = 'it''s', \"b'\" = E'\\'x', c = $q$ $$ $q$, d$e$ = $1",
            "UPDATE t SET a = '…', \"b'\" = '…', c = '…', d$e$ = $1",
        ),
        ("SELECT '--', 'cut in the mid", "SELECT '…', '…'"),
        ("PREPARE p AS SELECT $1", "PREPARE p AS SELECT $1"),
        ("PREPARE TRANSACTION 'x'", None),
        ("-- SELECT\nCREATE USER a PASSWORD 'x'", None),
        ("CALL login('x')", None),
        ("SELECTED", None),
    ],
)
def test_a_title_has_no_comment_and_no_string(statement, title):
    assert title_of(statement) == title


@given(st.text("'\"$a\\/*-\n\x1b E"), st.integers(1, 300))
def test_any_text_gives_one_short_printable_line(text, times):
    title = title_of("SELECT " + text * times)
    assert title.isprintable()
    assert len(title) <= 4 * LONGEST_TITLE
