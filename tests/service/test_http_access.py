"""TLS and the logins of the listener, and `accept` against such a listener."""

import base64
import contextlib
import http.client
import shutil
import ssl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.cli import main
from mg1_agent.errors import InputError
from mg1_agent.service import config
from mg1_agent.service.http.access import Access
from mg1_agent.sources.simulator import Simulator
from tests.support import certificates, free_port
from tests.support.embedded import EmbeddedAgent

SECRETS = {"password_file": "pässword: 1", "read_token_file": "read-t0ken", "token_file": "accept-t0ken"}


def basic(login):
    return f"Basic {base64.b64encode(login.encode()).decode()}"


class SecuredAgent(EmbeddedAgent):
    """It has no broker, so it is never ready."""

    def __init__(self, folder):
        self.folder, self.http = folder, certificates.for_listener(folder) | {"username": "on-call"}
        for key, secret in SECRETS.items():
            (folder / key).write_text(f"{secret}\r\n", encoding="utf-8-sig")
            self.http[key] = str(folder / key)
        self.settings = {"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}, "http": self.http}
        super().__init__(self.settings, ready=None)

    def ask(self, path, authorization=None, method="GET", authority="ca.pem"):
        context = ssl.create_default_context(cafile=self.folder / authority)
        with contextlib.closing(http.client.HTTPSConnection(self.address, context=context)) as connection:
            connection.request(
                method, path, headers={"Authorization": authorization} if authorization else {}
            )
            answer = connection.getresponse()
            answer.text = answer.read().decode()
            return answer


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    with SecuredAgent(tmp_path_factory.mktemp("secrets")) as agent:
        agent._loop.call_soon_threadsafe(agent.daemon.feed, "jobs", Simulator(seed=1).run(10).samples)
        agent.wait_for(lambda: "jobs" in agent.daemon.reports())
        yield agent


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        (basic("on-call:pässword: 1"), 200),
        ("Bearer read-t0ken", 200),
        (basic("a browser:read-t0ken"), 200),
        (None, 401),
        (basic("on-call:wrong"), 401),
        (basic("other:pässword: 1"), 401),
        ("Bearer ", 401),
        ("Basic not-base64", 401),
    ],
)
def test_all_but_the_health_checks_need_the_login(agent, authorization, status):
    for path in ("/", "/metrics", "/api/v1/queues", "/api/v1/queues/jobs", "/page/queues/jobs"):
        answer = agent.ask(path, authorization)
        assert answer.status == status
        assert answer.headers.get("WWW-Authenticate", "").startswith("Basic ") == (status == 401)
    assert agent.ask("/-/healthy", authorization).status == 200
    ready = agent.ask("/-/ready", authorization)
    assert (ready.status, "log in to see why" in ready.text) == (503, status == 401)


def test_a_login_for_reading_cannot_accept(agent):
    for authorization in (basic("on-call:pässword: 1"), "Bearer read-t0ken", basic("x:accept-t0ken")):
        assert agent.ask("/api/v1/queues/jobs/accept", authorization, "POST").status == 401
    assert not any(secret in agent.log + repr(agent.daemon.access) for secret in SECRETS.values())


@given(st.sampled_from(["", "Basic ", "Bearer "]), st.text())
def test_a_header_without_a_secret_opens_nothing(scheme, text):
    for access in (Access(basic_login="user:a-long-password"), Access(read_token="a-long-token")):
        assert not access.may_read(scheme + text)
        assert not access.may_accept(scheme + text)


def test_accept_works_by_configuration_and_by_url(agent, capsys):
    token, authority = ["--token-file", agent.http["token_file"]], ["--ca-file", str(agent.folder / "ca.pem")]
    url = ["--url", f"https://{agent.address}/#queue=jobs"]
    assert main(["accept", "jobs", "-c", str(agent.config_path)]) == 0
    assert main(["accept", "jobs", *url, *token, *authority]) == 0
    assert agent.log.count("has a new normal") == 2
    for arguments, message in [
        (url, "its certificate is not trusted"),
        (["--listen", agent.address], f"try --url https://{agent.address}"),
        (["--url", agent.address], "such as http://"),
    ]:
        assert main(["accept", "jobs", *token, *arguments]) == 2
        assert message in capsys.readouterr().err


def test_a_renewed_certificate_needs_no_restart_and_a_new_password_only_a_reload(tmp_path):
    with SecuredAgent(tmp_path) as agent:
        certificates.issue(tmp_path, "new-ca")
        certificates.issue(tmp_path, "new", by="new-ca", subject_names="IP:127.0.0.1")
        shutil.copy(tmp_path / "new.pem", tmp_path / "agent.pem")
        assert agent.ask("/-/healthy").status == 200
        assert "the key belongs to another certificate" in agent.log
        shutil.copy(tmp_path / "new.key", tmp_path / "agent.key")
        (tmp_path / "password_file").write_text("another")
        assert agent.ask("/", basic("on-call:another"), authority="new-ca.pem").status == 401
        agent.reload(agent.settings)
        assert agent.ask("/", basic("on-call:another"), authority="new-ca.pem").status == 200

        agent.reload(agent.settings | {"http": {}})
        assert "needs a restart" in agent.log
        assert agent.ask("/", authority="new-ca.pem").status == 401


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("{username: me}", "needs both http.username and a password"),
        ("{password_file: text}", "needs both http.username and a password"),
        ("{username: 'a:b'}", "cannot hold a colon"),
        ("{key_file: text}", "http.key_file needs http.cert_file"),
        ("{cert_file: text}", "not in PEM format"),
        ("{cert_file: missing}", "No such file"),
        ("{read_token_file: missing}", "http.read_token_file"),
    ],
)
def test_a_listener_that_is_half_set_up_is_refused(tmp_path, section, message):
    (tmp_path / "text").write_text("text")
    with pytest.raises(InputError, match=message):
        config.verify(config.parse(f"http: {section}").anchored(tmp_path))
