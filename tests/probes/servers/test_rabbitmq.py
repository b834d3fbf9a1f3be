"""What is peculiar to RabbitMQ."""

import aio_pika
import pytest

from tests.support import free_port
from tests.support.certificates import issue
from tests.support.polls import Polls, poll_once
from tests.support.servers import RabbitQueue

pytestmark = pytest.mark.servers
IDLE = {"jobs": {"waiting": 0, "workers": 2}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    issue(folder, "ca")
    issue(folder, "site", by="ca", subject_names="IP:127.0.0.1")
    tls = f"listeners.ssl.1 = 127.0.0.1:{port}\nssl_options.certfile = {folder}/site.pem\n"
    with RabbitQueue(
        f"{tls}ssl_options.keyfile = {folder}/site.key\nssl_options.verify = verify_none"
    ) as server:
        server.secure, server.authority = f"amqps://127.0.0.1:{port}/", folder / "ca.pem"
        server.employ(lambda _: None)
        yield server


async def test_a_missing_queue_is_named_and_not_made(server):
    for _ in range(2):
        assert (await poll_once(server.probe(queue="job"))).endswith("there is no queue 'job'")


async def test_tls_is_verified(server):
    assert await poll_once(server.probe(target=server.secure, ca_file=server.authority)) == IDLE
    assert "not trusted" in await poll_once(server.probe(target=server.secure))


async def test_the_manual_s_read_only_user_is_enough(server, monkeypatch):
    probe = server.probe(target=server.target.replace("//", "//mg1@") + "%2F")
    monkeypatch.setenv("MG1_PROBE_PASSWORD", "p@ss/word")
    assert "refuses the login" in await poll_once(probe)
    server.control("add_user", "mg1", "p@ss/word")
    assert "virtual host" in await poll_once(probe)
    server.control("set_permissions", "mg1", "^$", "^$", "^jobs$")
    assert await poll_once(probe) == IDLE


@pytest.mark.parametrize(("options", "codes"), [({}, ["prefetch"]), ({"prefetch": "1"}, [])])
async def test_prefetch_is_warned_of_until_it_is_stated_to_be_1(server, options, codes):
    async with Polls(server.probe(options=options)) as polls:
        assert [caveat.code for caveat in (await polls.read())["jobs"].description.caveats] == codes
    assert not polls.told


async def test_a_stream_gets_no_estimate_and_a_queue_without_consumers_a_word_on_expiry(server):
    async with await aio_pika.connect(server.url) as connection, Polls(server.probe(queue="log")) as polls:
        channel = await connection.channel()
        await channel.set_qos(prefetch_count=1)
        stream = await channel.declare_queue("log", durable=True, arguments={"x-queue-type": "stream"})
        await stream.consume(aio_pika.IncomingMessage.ack)
        await channel.default_exchange.publish(aio_pika.Message(b"1"), "log")
        await polls.expect({"log": {"waiting": 1, "workers": 0}})
        assert "stream" in (await polls.read())["log"].description.refusal.advice
    assert "x-expires" in polls.told[0]
