import shutil

import pytest

from mg1_agent.cli import main
from tests.support import free_port
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

TOKEN = "t0ken-for-tests"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return {"http": {"token_file": str(tmp_path / "token")}, "drift": {"reference": 10_000}}


def test_accepting_ends_the_alarm_and_is_stored_at_once(mosquitto, config, tmp_path, capsys):
    with EmbeddedAgent(config | {"state_dir": str(tmp_path / "state")}, broker=mosquitto) as agent:
        sender = Sender(mosquitto, "a b?", load=0.4)
        sender.send(12_000)
        sender.simulator.mean *= 2
        sender.send(6000)
        assert sender.taken_by(agent)["drift"]["state"] == "firing"
        assert "queue 'a b?' has drifted: " in agent.log
        assert agent.metric("mg1_drift_firing") == 1

        assert main(["accept", "a b?", "-c", str(agent.config_path)]) == 0
        assert agent.metric("mg1_drift_firing") == 0
        crashed = shutil.copytree(tmp_path / "state", tmp_path / "crashed")
        assert TOKEN not in agent.log + agent.scrape() + "".join(capsys.readouterr())
    with EmbeddedAgent(config | {"state_dir": str(crashed)}, broker=mosquitto) as agent:
        sender.send(12_000)
        assert sender.taken_by(agent)["drift"]["state"] == "quiet"


def test_refusals_name_their_cause(mosquitto, config, monkeypatch, capsys):
    with EmbeddedAgent(config | {"drift": "off"}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(10)
        sender.taken_by(agent)
        assert agent.get("/api/v1/queues/jobs/accept", method="POST").status == 401
        assert agent.get("/api/v1/queues/jobs/accept").status == 405
        for token, queue, address, message in [
            ("", "jobs", agent.address, "set MG1_HTTP_TOKEN"),
            ("wrong", "jobs", agent.address, "the token is missing or wrong"),
            (TOKEN, "nobody", agent.address, "no queue 'nobody'"),
            (TOKEN, "jobs", agent.address, "drift detection is off"),
            (TOKEN, "jobs", f"127.0.0.1:{free_port()}", "cannot reach the agent"),
        ]:
            monkeypatch.setenv("MG1_HTTP_TOKEN", token)
            assert main(["accept", queue, "--listen", address]) == 2
            assert message in capsys.readouterr().err
