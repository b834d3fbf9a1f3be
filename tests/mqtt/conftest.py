import pytest

from mg1_agent.mqtt.backoff import Backoff
from tests.support.certificates import issue


@pytest.fixture
def no_backoff(monkeypatch):
    monkeypatch.setattr(Backoff, "next", lambda _: 0.01)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    issue(folder, "ca")
    issue(folder, "other-ca")
    issue(folder, "broker", by="ca", subject_names="IP:127.0.0.1")
    issue(folder, "elsewhere", by="ca", subject_names="DNS:elsewhere.invalid")
    issue(folder, "agent", by="ca")
    return folder
