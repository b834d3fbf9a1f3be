"""A queue's life: stale, back, forgotten."""

from tests.support.embedded import EmbeddedAgent
from tests.support.senders import Sender, batches

ESTIMATES = ("mg1_service_time", "mg1_load", "mg1_arrivals", "mg1_drift", "mg1_workload", "mg1_estimate_time")


def wait_for_status(agent, status):
    agent.wait_for(lambda: agent.report("jobs")["status"] == status, f"the status {status}")


def test_a_silent_queue_loses_its_estimates_and_gets_them_back(mosquitto):
    with EmbeddedAgent(broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(5000)
        sender.taken_by(agent)
        assert all(f"\n{prefix}" in agent.scrape() for prefix in ESTIMATES)
        agent.reload({"stale_after": "2s"})
        wait_for_status(agent, "stale")
        report = agent.report("jobs", window="all", estimator="two-stage")
        assert (report["status"], report["cdf"], report["samples"]) == ("stale", [], 5000)
        assert not any(f"\n{prefix}" in agent.scrape() for prefix in ESTIMATES)
        assert {value for _, value in agent.series("mg1_estimate_available")} == {0}
        assert len(agent.series("mg1_estimate_status", status="stale")) == 4
        assert agent.get("/page/queues/jobs").json()["curve"] == []
        assert "queue 'jobs' is stale. No new sample has come since" in agent.log
        agent.wait_for(lambda: sender.send(10) and agent.report("jobs")["status"] == "ok")


def test_a_sender_that_only_repeats_itself_goes_stale(mosquitto):
    with EmbeddedAgent({"stale_after": "1s"}, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        run = sender.send(100)
        sender.taken_by(agent)
        (again,) = batches(run.times[-1:], run.workloads[-1:])
        agent.wait_for(
            lambda: mosquitto.publish(sender.topic, again) or agent.report("jobs")["status"] == "stale"
        )


def test_a_queue_is_forgotten_but_not_for_an_outage_of_the_broker(mosquitto, tmp_path):
    config = {"stale_after": "0.2s", "state_dir": str(tmp_path)}
    with EmbeddedAgent(config, broker=mosquitto) as agent:
        sender = Sender(mosquitto)
        sender.send(100)
        sender.taken_by(agent)
        mosquitto.stop()
        agent.ready = "/-/healthy"
        agent.configure(config | {"forget_after": "0.1s"})
        agent.restart()
        wait_for_status(agent, "stale")
        agent.wait_for(lambda: agent.daemon.queues.by_name["jobs"].unheard == 0)
        mosquitto.start()
        agent.wait_for_log("queue 'jobs' is forgotten")
        assert 'queue="jobs"' not in agent.scrape()
        agent.configure(config)
        agent.restart()
        assert agent.metric("mg1_queues") == 0
