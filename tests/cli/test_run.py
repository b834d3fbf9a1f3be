"""`run` and `check` as processes: signals, flags, and errors at the start."""

import signal
import socket

import psutil
import pytest

from mg1_agent.cli import main
from tests.support import ROOT, Agent, Mosquitto, free_port, run_cli
from tests.support.senders import Sender


def test_flags_override_the_file_and_ctrl_c_stops_cleanly(mosquitto):
    port = free_port()
    flags = ["--broker", mosquitto.url, "--topic", "other/{queue}", "--listen", f"127.0.0.1:{port}"]
    unused = f"127.0.0.1:{free_port()}"
    text = f"mqtt: {{url: 'mqtt://{unused}'}}\nhttp: {{listen: '{unused}'}}\nrefresh: 0.1"
    with Agent(text, arguments=flags, port=port) as agent:
        sender = Sender(mosquitto, topic="other/jobs")
        sender.send(100)
        sender.taken_by(agent)
        listening = [c.laddr for c in psutil.Process(agent.pid).net_connections() if c.status == "LISTEN"]
        assert listening == [("127.0.0.1", port)]
        assert agent.stop(signal.SIGINT) == 0
        assert agent.log.endswith("INFO stopping on SIGINT\n")


def test_sigterm_stops_it_cleanly_while_the_broker_is_silent(mosquitto):
    mosquitto.signal(signal.SIGSTOP)
    with Agent(broker=mosquitto, ready="/-/healthy") as agent:
        assert agent.stop() == 0
        assert agent.log.endswith("INFO stopping on SIGTERM\n")


def test_sighup_reloads_without_losing_windows_and_a_bad_file_changes_nothing(mosquitto):
    config = {"refresh": "0.1s", "queues": [{"topic": "old/{queue}"}, {}]}

    def reload(config, outcome, times=1):
        agent.configure(config)
        agent.signal(signal.SIGHUP)
        agent.wait_for_log(outcome, times=times)
        return agent.metric("mg1_config_last_reload_successful")

    with Agent(config, broker=mosquitto) as agent:
        kept, old = Sender(mosquitto), Sender(mosquitto, "x", topic="old/x")
        for sender in (kept, old):
            sender.send(5000)
            sender.taken_by(agent)
        assert reload(config | {"refesh": "1s"}, "did you mean 'refresh'") == 0
        assert reload(config | {"state_dir": "state"}, "needs a restart") == 0
        old.send(10)
        old.taken_by(agent)

        config = {"refresh": "0.1s", "queues": [{"topic": "new/{queue}"}, {"points": [2]}]}
        assert reload(config, "reloaded the configuration") == 1
        agent.wait_for_log("subscribed to 'mg1/+/workload', 'new/+'")
        new = Sender(mosquitto, "y", topic="new/y")
        for sender in (old, kept, new):
            sender.send(10)
        new.taken_by(agent)
        assert [point["w"] for point in kept.taken_by(agent)["cdf"]] == [2]
        assert agent.report("x") is None
        assert agent.metric("mg1_samples_dropped_total", reason="unknown_topic") == 0
        assert agent.metric("mg1_mqtt_disconnects_total") == 0

        with Mosquitto() as kept.broker:
            reload(config | {"mqtt": {"url": kept.broker.url}}, f"at {kept.broker.url}")
            kept.send(10)
            kept.taken_by(agent)


def test_a_port_in_use_is_named(mosquitto):
    with socket.create_server(("127.0.0.1", free_port())) as taken:
        address = "{}:{}".format(*taken.getsockname())
        done = run_cli("run", "--broker", mosquitto.url, "--listen", address)
    assert done.returncode == 2
    assert done.stderr.startswith(f"mg1-agent: cannot listen on {address}: the port is in use")
    assert done.stderr.count("\n") == 1


def test_check_says_what_a_valid_file_means(capsys):
    assert main(["check", "-c", str(ROOT / "config.example.yaml")]) == 0
    assert "mg1/{queue}/workload" in capsys.readouterr().out


def test_check_can_leave_secrets_to_the_agent_as_a_reload_under_systemd_must(tmp_path, monkeypatch, capsys):
    """The commands of a reload do not see what `LoadCredential` gave the agent."""
    monkeypatch.setenv("MG1_MQTT_CERT_FILE", str(tmp_path / "credentials/key"))
    path = tmp_path / "config.yaml"
    path.write_text("mqtt: {url: 'mqtts://localhost'}\nhttp: {token_file: credentials/token}")
    assert main(["check", "-c", str(path)]) == 2
    assert main(["check", "--skip-secrets", "-c", str(path)]) == 0
    path.write_text("refesh: 1s")
    assert main(["check", "--skip-secrets", "-c", str(path)]) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nwindow: {a: 100}", "config.yaml, line 2: unknown key 'window'; did you mean 'windows'?"),
        ("mqtt: {username: u, password_file: nowhere}", "mqtt.password_file names: No such file"),
        (None, "config.yaml: cannot be read: No such file"),
    ],
)
def test_check_names_the_fault(tmp_path, capsys, text, message):
    if text:
        (tmp_path / "config.yaml").write_text(text)
    assert main(["check", "-c", str(tmp_path / "config.yaml")]) == 2
    assert message in capsys.readouterr().err
