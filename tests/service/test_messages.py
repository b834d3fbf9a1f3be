"""What becomes of messages, good and bad, and the limits on them."""

import json
import subprocess
import threading
import time

import pytest

from mg1_agent import analyze
from mg1_agent.inputs.payloads import Decoder
from mg1_agent.inputs.payloads.message import MAX_BYTES, MAX_NESTING, MAX_SAMPLES
from mg1_agent.mqtt.topics import LONGEST_NAME
from mg1_agent.service.config import Limits
from mg1_agent.service.fitting.guarded import GuardedMonitor
from mg1_agent.service.queues import drops
from tests.support import ROOT, need
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender, batches

TOPIC = "mg1/jobs/workload"


def dropped(agent):
    return {labels["reason"]: count for labels, count in agent.series("mg1_samples_dropped_total") if count}


def test_the_daemon_gives_the_offline_answer(mosquitto):
    with EmbeddedAgent({"queues": [{"points": [0.5, 1, 2]}]}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        run = sender.send(20_000)
        live = sender.taken_by(agent)
        assert agent.metric("mg1_samples_total", queue="jobs") == 20_000
        assert agent.metric("mg1_workload_seconds") == pytest.approx(run.workloads[-1])
        assert agent.metric("mg1_last_sample_timestamp_seconds") == pytest.approx(time.time(), abs=120)
        assert agent.metric("mg1_service_time_mean_seconds", window="all") == live["mean"]["value"]
        assert "queue 'jobs' appeared on 'mg1/jobs/workload'" in agent.log
        assert agent.log.count("queue 'jobs' is ok") == 1
    offline = analyze(run.times, run.workloads, at=[0.5, 1, 2])
    assert live["screening"] == json.loads(offline.to_json())["screening"]
    for point, expected in zip(live["cdf"], offline.cdf, strict=True):
        assert point["value"] == pytest.approx(expected.value, abs=(expected.upper - expected.lower) / 4)


def test_bad_messages_are_counted_logged_sparingly_and_cost_only_themselves(mosquitto):
    with EmbeddedAgent(broker=mosquitto) as agent:
        assert {count for _, count in agent.series("mg1_samples_dropped_total")} == {0}
        sender = Sender(mosquitto)
        run = sender.send(100)
        mosquitto.publish(TOPIC, *["offline\nERROR forged line " + "x" * 500] * 50)
        mosquitto.publish(TOPIC, *batches(run.times[-3:], run.workloads[-3:]))
        mosquitto.publish(TOPIC, b" " * (MAX_BYTES + 1), "[" * 100_000)
        mosquitto.publish(
            TOPIC, json.dumps({"t": list(range(MAX_SAMPLES + 1)), "w": [0] * (MAX_SAMPLES + 1)})
        )
        sender.send(100)
        sender.taken_by(agent)
        assert dropped(agent) == {
            "unreadable": 50,
            "duplicate": 3,
            "too_large": 1,
            "too_deep": 1,
            "batch_too_long": MAX_SAMPLES + 1,
        }
        (line,) = [line for line in agent.log.splitlines() if "offline" in line]
        assert TOPIC in line
        assert "offline\\nERROR forged" in line
        assert len(line) < 400


def test_the_log_of_drops_is_bounded_and_resumes(caplog, monkeypatch):
    counter = drops.Drops()
    for number in range(1000):
        counter.count("unreadable", 1, f"topic/{number}", b"?")
    counter.count("too_large", 1, "topic/0", b"?")
    assert len(caplog.records) == drops.LINES_A_PERIOD + 1
    later = time.monotonic() + drops.PERIOD
    monkeypatch.setattr(time, "monotonic", lambda: later)
    counter.count("unreadable", 1, "topic/0", b"?")
    assert "1001 so far" in caplog.messages[-1]


def test_a_retained_message_is_no_sample_and_an_empty_one_no_error(mosquitto):
    mosquitto.publish(TOPIC, "5", retain=True)
    with EmbeddedAgent(broker=mosquitto) as agent:
        mosquitto.publish(TOPIC, "", retain=True)
        agent.wait_for(lambda: agent.metric("mg1_mqtt_messages_total") == 2)
        assert (dropped(agent), agent.metric("mg1_queues")) == ({"retained": 1}, 0)
        sender = Sender(mosquitto)
        sender.send(10, batch=1, retain=True)  # these come live, so they are new
        sender.taken_by(agent)


def test_whole_second_times_get_advice_that_names_telegrafs_setting(mosquitto):
    run = Sender(None, mean=0.2, interval=0.1, start=1.8e9).simulator.run(5000)
    metrics = [
        {"fields": {"backlog": w}, "name": "spool", "tags": {}, "timestamp": int(t)}
        for t, w in zip(run.times, run.workloads, strict=True)
    ]
    with EmbeddedAgent(broker=mosquitto) as agent:
        mosquitto.publish(TOPIC, json.dumps({"metrics": metrics}))
        agent.wait_for_log("json_timestamp_units")
        assert agent.report("jobs")["status"] == "coarse_timestamps"


def test_no_name_breaks_a_scrape_a_log_line_or_a_path(mosquitto, tmp_path):
    odd = [
        'say "hi" \\',
        "a\\n",
        "<b>{x}",
        "100% ?q=1&r",
        "%2F..",
        "очередь 🚚",
        "a\u2028b",
        "accept",
        "x" * 200,
    ]
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        senders = [Sender(mosquitto, name) for name in odd]
        for sender in [*senders, *(Sender(mosquitto, name) for name in ["", "..", "x" * 201])]:
            sender.send(20)
        for sender in senders:
            sender.taken_by(agent)
        agent.wait_for(lambda: dropped(agent) == {"bad_name": 3})
        assert {labels["queue"] for labels, _ in agent.series("mg1_samples_total")} == set(odd)
        lint = subprocess.run(
            [need("promtool"), "check", "metrics"], input=agent.scrape().encode(), capture_output=True
        )
        assert (lint.returncode, lint.stdout + lint.stderr) == (0, b"")
        assert all(line.isprintable() for line in agent.log.split("\n"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["state.db", "state.db-progress"]


def test_queues_past_the_limit_are_refused_and_garbage_takes_no_place(mosquitto):
    with EmbeddedAgent({"limits": {"queues": 2}}, broker=mosquitto) as agent:
        mosquitto.publish("mg1/junk/workload", "junk")
        first, second, third = (Sender(mosquitto, name) for name in "abc")
        for sender in (first, second, third, first):
            sender.send(10)
        first.taken_by(agent)
        assert dropped(agent) == {"unreadable": 1, "too_many_queues": 1}
        assert [row["name"] for row in agent.get("/api/v1/queues").json()["queues"]] == ["a", "b"]


def test_two_senders_never_mix_in_one_queue(mosquitto):
    with EmbeddedAgent({"queues": [{"topic": "+/{queue}"}], "stale_after": "1h"}, broker=mosquitto) as agent:
        first, second = Sender(mosquitto, topic="a/jobs"), Sender(mosquitto, topic="b/jobs", start=1000)
        for sender in (first, second, first):
            sender.send(10)
        first.taken_by(agent)
        assert dropped(agent) == {"name_taken": 1}
        agent.reload({"queues": [{"topic": "+/{queue}"}], "stale_after": "0.2s"})
        agent.wait_for(lambda: agent.report("jobs")["status"] == "stale")
        second.send(10)
        second.taken_by(agent, 10)


def test_one_message_can_feed_two_queues(mosquitto):
    entries = [{"topic": "net/{queue}", "name": f"{{queue}}-{way}", "value": way} for way in ("rx", "tx")]
    with EmbeddedAgent({"queues": entries}, broker=mosquitto) as agent:
        mosquitto.publish("net/eth0", *(json.dumps({"t": t, "rx": 3, "tx": 4}) for t in range(10)))
        for name, workload in [("eth0-rx", 3), ("eth0-tx", 4)]:
            agent.wait_for(
                lambda name=name, w=workload: agent.metric("mg1_workload_seconds", queue=name) == w
            )


def test_while_a_fit_hangs_the_agent_answers_and_a_flood_costs_only_the_flooder(mosquitto, monkeypatch):
    stuck, release, refresh = threading.Event(), threading.Event(), GuardedMonitor.refresh

    def slow(*arguments):
        stuck.set()
        release.wait(120)
        return refresh(*arguments)

    monkeypatch.setattr(GuardedMonitor, "refresh", slow)
    with EmbeddedAgent({"limits": {"backlog": 10_000}}, broker=mosquitto) as agent:
        try:
            calm, flood = Sender(mosquitto, "calm"), Sender(mosquitto, "flood")
            calm.send(100)
            agent.wait_for(stuck.is_set)
            flood.send(50_000)
            calm.send(1000, batch=100)
            agent.wait_for(lambda: agent.metric("mg1_mqtt_messages_total") == 61)
            assert dropped(agent) == {"backlog_full": 45}
            assert agent.metric("mg1_backlog_samples") == 6000
            agent.wait_for(lambda: agent.metric("mg1_refresh_stretch_ratio") > 3)
            assert agent.get("/-/ready").status == 200
        finally:
            release.set()
        calm.taken_by(agent)
        flood.taken_by(agent, 5000)
        assert agent.metric("mg1_backlog_samples") == 0


@pytest.mark.parametrize("method", ["take", "refresh"])
def test_a_fault_in_one_monitor_exports_nothing_old_and_stops_no_other(mosquitto, method):
    with EmbeddedAgent(broker=mosquitto) as agent:
        broken, sound = Sender(mosquitto, "broken"), Sender(mosquitto, "sound")
        broken.send(5000)
        assert broken.taken_by(agent)["status"] == "ok"
        handle = agent.daemon.queues.by_name["broken"].monitor
        setattr(handle.host.monitors[handle.key].wrapped, method, lambda *_: 1 / 0)
        broken.send(100)
        agent.wait_for(lambda: agent.report("broken")["status"] == "fit_failed")
        sound.send(5000)
        assert sound.taken_by(agent)["status"] == "ok"
        assert not agent.series("mg1_service_time_cdf", queue="broken")
        assert agent.metric("mg1_drift_state", queue="broken", state="failed") == 1
        assert agent.log.count("ZeroDivisionError") == 1


def test_a_fault_in_reading_a_message_costs_only_that_message(mosquitto, monkeypatch):
    with EmbeddedAgent(broker=mosquitto) as agent:
        with monkeypatch.context() as patch:
            patch.setattr(Decoder, "decode", lambda *_: 1 / 0)
            mosquitto.publish(TOPIC, "1", "2")
            agent.wait_for(lambda: dropped(agent) == {"internal_error": 2})
        sender = Sender(mosquitto)
        sender.send(10)
        sender.taken_by(agent)
        assert (agent.log.count("ZeroDivisionError"), agent.metric("mg1_mqtt_disconnects_total")) == (1, 0)


def test_the_manual_states_the_limits():
    page = (ROOT / "docs/limits.md").read_text()
    for limit in [
        f"{MAX_BYTES >> 20} MiB",
        f"nested {MAX_NESTING} deep",
        f"{MAX_SAMPLES:,} samples",
        f"{Limits().queues:,} (`limits.queues`)",
        f"{LONGEST_NAME} characters",
        f"{Limits().backlog / 1e6:g} million (`limits.backlog`)",
    ]:
        assert limit in page
