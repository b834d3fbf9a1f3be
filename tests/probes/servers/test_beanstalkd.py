"""What is peculiar to beanstalkd."""

from mg1_agent.probes.servers.beanstalkd import reader as module
from tests.support.polls import Polls, counts
from tests.support.servers.beanstalkd import Beanstalkd, Client

IDLE = counts(0, 0, 0, 0)


async def test_tubes_are_followed_as_they_come_and_go(monkeypatch):
    monkeypatch.setattr(module, "DISCOVER_EVERY", 0)
    with Beanstalkd() as server:
        async with Polls(server.probe(queue=None), wanted=lambda name: name != "theirs") as polls:
            await polls.expect({"default": IDLE})
            client = Client(server.port)
            client.ask("watch mail/(1)")
            client.ask("watch theirs")
            await polls.expect({"default": IDLE, "mail/(1)": IDLE})
            monkeypatch.setattr(module, "DISCOVER_EVERY", 1000)
            client.close()
            await polls.expect({"default": IDLE})


async def test_a_delayed_job_arrives_when_it_is_ready_and_no_counter_falls():
    with Beanstalkd() as server:
        client, read = Client(server.port), []
        job = client.put(0, delay=1000)
        async with Polls(server.probe()) as polls:
            for command in ("stats-tube x", f"kick-job {job}", "reserve", f"release {job} 0 1000"):
                client.ask(command)
                read.append((await polls.fields())["default"])
    assert read == [IDLE, counts(1, 0, 1, 0), counts(0, 1, 1, 0), counts(0, 0, 1, 0)]


async def test_delayed_jobs_from_the_binlog_arrive_when_they_are_ready():
    with Beanstalkd("-b", ".") as server:
        job = Client(server.port).put(0, delay=1000)
        server.restart()
        async with Polls(server.probe()) as polls:
            assert await polls.fields() == {"default": IDLE}
            Client(server.port).ask(f"kick-job {job}")
            assert await polls.fields() == {"default": counts(1, 0, 1, 0)}
