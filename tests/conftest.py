"""Settings and fixtures for every test."""

import os

# Set before numpy loads. Many small matrices gain nothing from threads, and tests run side by side.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import hypothesis
import pytest

from tests.support import Agent, Mosquitto

IN_CI = os.environ.get("CI") == "true"

hypothesis.settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("repeatable")


def fail_if_skipped(report):
    """CI installs all that the tests need, so a skip there would hide a test that never runs."""
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_if_skipped((yield))


@pytest.fixture
def mosquitto():
    """A running broker that lets anyone in."""
    with Mosquitto() as broker:
        yield broker


@pytest.fixture
def agent(mosquitto):
    """A daemon on that broker, subscribed, with the default topic and a short refresh."""
    with Agent({"refresh": "0.5s"}, broker=mosquitto) as daemon:
        yield daemon
