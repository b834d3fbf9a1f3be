"""Counts of jobs, several series on a topic, and samples that never come."""

import json

import pytest

from mg1_agent import analyze
from mg1_agent.sources.pool import PoolSimulator
from tests.support import Mosquitto
from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender, batches


def lines(host, times, work):
    return "\n".join(f"queue,host={host} work={work} {round((1.8e9 + t) * 1e9)}" for t in times)


def counts(samples, part, *names, **more):
    columns = {name: samples.fields[name][part].tolist() for name in names}
    return json.dumps({"t": samples.times[part].tolist(), **columns, **more})


def test_counts_on_the_default_topic_give_the_offline_answer_across_a_restart(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr("mg1_agent.service.persistence.writer.PARTING_SECONDS", -1)  # so from the journal
    samples = PoolSimulator(workers=3, seed=2).run(4000).samples
    names, sender = ("waiting", "busy", "arrived"), Sender(mosquitto, "pool", topic="mg1/pool/jobs")
    with EmbeddedAgent({"state_dir": str(tmp_path)}, broker=mosquitto) as agent:
        mosquitto.publish(sender.topic, counts(samples, slice(2000), *names))
        mosquitto.publish(sender.topic, counts(samples, slice(2000, 3000), *names, workers=3))
        sender.taken_by(agent, 3000)
        agent.restart()
        mosquitto.publish(sender.topic, counts(samples, slice(3000, None), *names, workers=3))
        report = sender.taken_by(agent, 4000)
        (row,) = agent.get("/api/v1/queues").json()["queues"]
        detail = agent.get("/page/queues/pool").json()
        assert agent.metric("mg1_jobs_busy") == detail["gauges"]["busy"] == samples.fields["busy"][-1]
        assert agent.metric("mg1_wait_mean_seconds", window="all") == report["wait"]["value"]
        assert {labels["estimator"] for labels, _ in agent.series("mg1_estimate_status")} == {"likelihood"}
    assert (report["status"], report["screening"], row["kind"], row["workers"]) == ("ok", None, "jobs", 3)
    assert detail["history"][-1]["mean"] == pytest.approx(row["mean"], rel=1e-5)
    offline = analyze(samples.times, **{name: samples.fields[name] for name in names}).mean
    assert report["mean"]["value"] == pytest.approx(offline.value, abs=(offline.upper - offline.lower) / 5)


def test_fields_and_workers_make_a_topic_count_jobs(mosquitto):
    entries = [
        {"topic": "web", "name": "web", "fields": {"busy": "pool.active", "completed": "done"}},
        {"topic": "mail", "name": "mail", "workers": 2},
        {"topic": "link", "name": "link"},
    ]
    with EmbeddedAgent({"queues": entries}, broker=mosquitto) as agent:
        mosquitto.publish("web", *(json.dumps({"t": t, "pool": {"active": 5}, "done": t}) for t in range(9)))
        for topic in ("mail", "link"):
            mosquitto.publish(topic, *(json.dumps({"t": t, "present": 7}) for t in range(9)))
        for name, kind in {"web": "jobs", "mail": "jobs", "link": "workload"}.items():
            assert Sender(mosquitto, name).taken_by(agent, 9)["kind"] == kind
        assert agent.metric("mg1_jobs_busy", queue="web") == 5
        assert agent.metric("mg1_workers", queue="mail") == 2


def test_only_the_default_topic_for_jobs_is_optional(mosquitto):
    with EmbeddedAgent(broker=mosquitto) as agent:
        assert agent.daemon._router.optional == {"mg1/+/jobs"} < agent.daemon._router.filters
        agent.reload({"queues": [{"topic": "mg1/{queue}/jobs"}]})
        assert not agent.daemon._router.optional


@pytest.mark.parametrize(("at_once", "kept"), [(True, 10), (False, 30)])
def test_two_series_on_a_topic_are_named_and_never_pooled(mosquitto, tmp_path, at_once, kept):
    """One that sent beside the first starts afresh when it takes over; a successor keeps the windows."""
    config, sender = {"state_dir": str(tmp_path)}, Sender(mosquitto)
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        mosquitto.publish(sender.topic, lines("left", range(10), 1))
        sender.taken_by(agent, 10)
        agent.restart()
        messages = [lines("right", range(20, 25), 4), lines("left", range(10, 20), 1)]
        mosquitto.publish(sender.topic, *messages if at_once else reversed(messages))
        sender.taken_by(agent, 20)
        agent.wait_for(lambda: agent.metric("mg1_samples_dropped_total", reason="other_series") == 5)
        (warning,) = (line for line in agent.log.splitlines() if "other_series" in line)
        assert "host=left" in warning
        assert "host=right" in warning

        agent.reload(config | {"stale_after": "0.2s"})
        agent.wait_for(lambda: agent.report("jobs")["status"] == "stale")
        mosquitto.publish(sender.topic, lines("right", range(25, 35), 4))
        sender.taken_by(agent, kept)


def test_a_message_with_two_series_is_refused_with_their_names(mosquitto):
    with EmbeddedAgent(broker=mosquitto) as agent:
        mosquitto.publish("mg1/q/workload", f"{lines('left', range(9), 1)}\n{lines('right', range(9), 4)}")
        agent.wait_for_log("host=right")
        assert agent.metric("mg1_samples_dropped_total", reason="ambiguous") == 18


def test_a_message_that_two_filters_match_counts_once(mosquitto):
    entries = [{"topic": "mg1/{queue}/workload"}, {"topic": "mg1/jobs/{queue}"}]
    with EmbeddedAgent({"queues": entries}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(40, batch=1)
        sender.taken_by(agent)
        assert agent.metric("mg1_mqtt_messages_total") == 40


def test_what_the_broker_drops_is_counted_and_its_setting_named(tmp_path):
    config = {"state_dir": str(tmp_path)}
    with Mosquitto("max_queued_messages 5") as broker, EmbeddedAgent(config, broker=broker) as agent:
        sender = Sender(broker)
        sender.send(3000)
        sender.taken_by(agent)
        assert agent.metric("mg1_samples_missing_total") == 0
        agent.stop()
        sender.send(800, batch=100)
        agent.start()
        sender.taken_by(agent, 3500)
        sender.send(100)
        sender.taken_by(agent, 3600)
        assert agent.metric("mg1_samples_missing_total") == 300
        assert "300 samples never came on 'mg1/jobs/workload'" in agent.log
        assert "max_queued_messages" in agent.log
        agent.reload(config | {"quantiles": [0.5]})
        run = sender.simulator.run(100)
        broker.publish(sender.topic, *batches(run.times[7:], run.workloads[7:]))
        sender.taken_by(agent, 3693)
        assert agent.metric("mg1_samples_missing_total") == 307
        agent.restart()
        sender.taken_by(agent, 3693)
        assert agent.metric("mg1_samples_missing_total") == 0
