"""`mg1-agent watch`, on a real server."""

import signal

import pytest

from mg1_agent import DriftSettings
from mg1_agent.service import process
from tests.support import MG1_AGENT, Process, fetch, free_port
from tests.support.servers import Redis


def test_it_shows_and_exports_a_server_s_queues_through_its_restart_and_ends_with_the_terminal():
    def exports(line):
        watch.wait_for(lambda: f"\n{line}.0\n" in fetch(f"http://{listen}/metrics").text, line)

    listen = f"127.0.0.1:{free_port()}"
    with Redis() as server:
        server.client.xgroup_create("mail", "pool", mkstream=True)
        server.client.xadd("mail", {"job": 1})
        arguments = "watch", "redis", server.target, "--listen", listen
        with Process(["env", "--default-signal=HUP", *MG1_AGENT, *arguments]) as watch:
            exports('mg1_jobs_waiting{queue="mail.pool"} 1')
            exports('mg1_probe_success{queue="mail.pool"} 1')
            watch.wait_for_log("collecting")
            server.stop()
            exports('mg1_probe_success{queue="mail.pool"} 0')
            watch.wait_for_log("connection refused; trying again")
            server.start()
            server.client.xgroup_create("mail", "pool", mkstream=True)
            exports('mg1_jobs_waiting{queue="mail.pool"} 0')
            assert watch.stop(signal.SIGHUP) == 0
    assert f"http://{listen}/" in watch.log
    assert "reading again" in watch.log
    assert "Traceback" not in watch.log


@pytest.mark.parametrize(
    ("flags", "drift"),
    [((), {"reference_seconds": 120}), (("--reference", "5000"), {"reference": 5000})],
)
def test_the_reference_is_two_minutes_unless_it_is_given(flags, drift, command, monkeypatch):
    async def serve(config, *_, **__):
        return int(config().drift != DriftSettings(**drift))

    monkeypatch.setattr(process, "serve", serve)
    assert command("watch", "nginx", "http://127.0.0.1/", *flags).status == 0
    assert "--reference: " in command("watch", "nginx", "http://127.0.0.1/", "--reference", "soon").err
