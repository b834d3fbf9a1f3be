"""Ways to reach a real Mosquitto, and its faults."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support import Mosquitto, free_port, need
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender

PASSWORD = "corr3ct hörse"
versions = pytest.mark.parametrize("version", ["3.1.1", "5"])


def not_ready(agent, cause):
    """The cause is in the log and on /-/ready, and the metric agrees."""
    agent.wait_for_log(cause)
    answer = agent.get("/-/ready")
    assert (answer.status, agent.metric("mg1_mqtt_connected")) == (503, 0)
    assert cause in answer.text
    assert agent.get("/-/healthy").status == 200


def unready_agent(mqtt, **options):
    return EmbeddedAgent({"mqtt": mqtt}, ready="/-/healthy", **options)


def tls_lines(folder, name="broker"):
    return f"cafile {folder}/ca.pem\ncertfile {folder}/{name}.pem\nkeyfile {folder}/{name}.key\n"


@pytest.mark.parametrize(
    ("version", "used", "seen"), [("3.1.1", "3.1.1", "p2"), ("5", "5", "p5"), ("auto", "5", "p5")]
)
def test_versions_at_qos_1(version, used, seen):
    with (
        Mosquitto("log_type all") as broker,
        EmbeddedAgent({"mqtt": {"version": version}}, broker=broker) as agent,
    ):
        sender = Sender(broker)
        sender.send(300, batch=1)
        sender.taken_by(agent)
        assert f"with MQTT {used}" in agent.log
        assert f"({seen}, c1" in broker.log
        assert "mg1/+/workload (QoS 1)" in broker.log
        broker.wait_for_log("Received PUBACK from mg1-agent", times=300)


def test_a_burst_longer_than_the_brokers_queue_costs_no_other_queue(mosquitto, agent):
    flood, calm = Sender(mosquitto, "flood"), Sender(mosquitto, "calm")
    agent.signal(signal.SIGSTOP)
    flood.send(1500, batch=1)  # Mosquitto queues 1,000
    calm.send(100)
    agent.signal(signal.SIGCONT)
    calm.taken_by(agent)
    flood.taken_by(agent)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_transports(certificates, scheme):
    port = free_port()
    # Without socket_domain, Mosquitto 2.0 opens a WebSocket listener on every interface.
    listener = f"listener {port} 127.0.0.1\nsocket_domain ipv4\n" + (
        "protocol websockets\n" if "ws" in scheme else ""
    )
    mqtt = {"url": f"{scheme}://127.0.0.1:{port}"}
    if scheme != "ws":
        listener += tls_lines(certificates)
        mqtt["ca_file"] = f"{certificates}/ca.pem"
    with Mosquitto(listener) as broker, EmbeddedAgent({"mqtt": mqtt}) as agent:
        sender = Sender(broker)
        sender.send(200, batch=1)
        sender.send(1000)  # larger than a TLS record
        sender.taken_by(agent)
        assert agent.metric("mg1_mqtt_disconnects_total") == 0


def test_ipv6_for_the_broker_and_for_http():
    port = free_port()
    config = {"mqtt": {"url": f"mqtt://[::1]:{port}"}, "http": {"listen": f"[::1]:{free_port()}"}}
    agent = EmbeddedAgent(config)
    agent.url = f"http://{config['http']['listen']}"
    with Mosquitto(f"listener {port} ::1") as broker, agent:
        sender = Sender(broker)
        sender.send(100)
        sender.taken_by(agent)


@pytest.mark.parametrize(
    ("name", "authority", "cause"),
    [("broker", "other-ca", "certificate is not trusted"), ("elsewhere", "ca", "not valid for '127.0.0.1'")],
)
def test_a_certificate_is_verified(certificates, name, authority, cause):
    with Mosquitto(tls_lines(certificates, name)) as broker:
        mqtt = {"url": f"mqtts://127.0.0.1:{broker.port}", "ca_file": f"{certificates}/{authority}.pem"}
        with unready_agent(mqtt) as agent:
            not_ready(agent, cause)


def test_a_client_certificate(certificates):
    with Mosquitto(tls_lines(certificates) + "require_certificate true") as broker:
        mqtt = {"url": f"mqtts://127.0.0.1:{broker.port}", "ca_file": f"{certificates}/ca.pem"}
        with unready_agent(mqtt) as agent:
            not_ready(agent, "client certificate")
            mqtt |= {"cert_file": f"{certificates}/agent.pem", "key_file": f"{certificates}/agent.key"}
            agent.reload({"mqtt": mqtt})
            agent.wait_for(lambda: agent.get("/-/ready").status == 200)


def test_the_wrong_scheme_for_a_port(certificates):
    port = free_port()
    with Mosquitto(f"listener {port} 127.0.0.1\n{tls_lines(certificates)}") as broker:
        for url, cause in [
            (f"mqtt://127.0.0.1:{port}", "want TLS"),
            (f"mqtts://127.0.0.1:{broker.port}", "its port for TLS"),
            (f"ws://127.0.0.1:{broker.port}", "its port for WebSockets"),
        ]:
            with unready_agent({"url": url}) as agent:
                not_ready(agent, cause)


@versions
def test_a_refused_login_is_named_and_a_corrected_password_is_picked_up(tmp_path, version):
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "mg1", PASSWORD], check=True)
    password = tmp_path / "password"
    password.write_text(f"wrong {PASSWORD}\n")
    mqtt = {"version": version, "username": "mg1", "password_file": str(password)}
    with (
        Mosquitto(f"password_file {tmp_path}/users", anonymous=False) as broker,
        unready_agent(mqtt, broker=broker) as agent,
    ):
        not_ready(agent, "refused the login")
        shown = agent.get("/-/ready").text
        password.write_text(f"{PASSWORD}\n")
        agent.wait_for(lambda: agent.get("/-/ready").status == 200)
        shown += agent.log + agent.scrape() + agent.get("/api/v1/queues").text + repr(agent.daemon.config)
        assert PASSWORD not in shown


@versions
def test_a_refused_subscription_is_named_and_the_others_work(tmp_path, version):
    plugin = next(Path("/usr/lib").glob("**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rules = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [
            {"rolename": "r", "acls": [{"acltype": "subscribePattern", "topic": "mg1/#", "allow": True}]}
        ],
        "groups": [{"groupname": "anyone", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "anyone",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    config = {"mqtt": {"version": version}, "queues": [{"topic": "closed/{queue}"}, {}]}
    with (
        Mosquitto(f"plugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json") as broker,
        EmbeddedAgent(config, broker=broker, ready="/-/healthy") as agent,
    ):
        not_ready(agent, "refused the subscription to 'closed/+'")
        sender = Sender(broker)
        sender.send(100)
        sender.taken_by(agent)


def test_a_subscription_whose_messages_are_withheld_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.setattr("mg1_agent.mqtt.subscriber.EXPECT_MESSAGE", 0.5)
    (tmp_path / "acl").write_text("topic write mg1/#\n")
    with Mosquitto(f"acl_file {tmp_path}/acl") as broker, EmbeddedAgent(broker=broker) as agent:
        Sender(broker).send(10)
        agent.wait_for_log("may grant a subscription and still withhold")


@versions
def test_a_twin_client_id_is_named_and_readiness_returns_when_it_goes(mosquitto, monkeypatch, version):
    monkeypatch.setattr("mg1_agent.mqtt.twins.TwinDetector.probation", 3.0)
    mqtt = {"version": version, "client_id": "twin"}
    with unready_agent(mqtt, broker=mosquitto) as agent:
        with unready_agent(mqtt, broker=mosquitto):
            agent.wait_for(lambda: "same client ID 'twin'" in agent.get("/-/ready").text)
            not_ready(agent, "same client ID 'twin'")
        agent.wait_for(lambda: agent.get("/-/ready").status == 200)


@versions
def test_a_broker_that_starts_late_restarts_and_goes_silent(version):
    broker = Mosquitto()
    sender = Sender(broker)

    def works_again():
        agent.wait_for(lambda: agent.get("/-/ready").status == 200)
        sender.send(100)
        sender.taken_by(agent)

    with unready_agent({"version": version, "keepalive": "1s"}, broker=broker) as agent:
        not_ready(agent, f"cannot reach the broker at {broker.url}: connection refused")
        with broker:
            works_again()
            broker.stop(signal.SIGKILL)
            agent.wait_for_log("the connection was closed")
            broker.start()
            works_again()
            broker.signal(signal.SIGSTOP)
            agent.wait_for_log("it stopped answering")
            assert agent.get("/-/ready").status == 503
            broker.signal(signal.SIGCONT)
            works_again()
            assert agent.metric("mg1_mqtt_disconnects_total") >= 2
            assert "evicted" not in agent.log
