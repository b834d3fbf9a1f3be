"""A probe's settings, selectors and names."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.errors import InputError
from mg1_agent.mqtt.topics import name_fault
from mg1_agent.probes import KINDS, Probe
from mg1_agent.probes.queue_names import queue_name
from mg1_agent.service.config.schema import PROBE_OPTIONS
from tests.support import ROOT

PAGE = "http://localhost/metrics"
AWKWARD = 'a1ä. /+#"\\{}(),=~!\n\0'


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kind": "reddis", "target": "x"}, "there are .*redis"),
        ({"kind": "redis", "target": "localhost:6379"}, "redis://localhost:6379"),
        ({"kind": "redis", "target": "redis://:hunter2@localhost/mail"}, "redis://localhost:6379"),
        ({"kind": "redis", "target": "redis://localhost", "ca_file": ROOT}, "not encrypted"),
        ({"kind": "redis", "target": "rediss://localhost", "ca_file": ROOT / "LICENSE"}, "not in PEM"),
        ({"kind": "redis", "target": "redis://localhost", "password_file": ROOT / "hunter2"}, "No such file"),
        ({"kind": "redis", "target": "redis://localhost", "fields": {"busy": "x"}}, "its own fields"),
        ({"kind": "nginx", "target": PAGE, "options": {"top": "3"}}, "has no `top`"),
        ({"kind": "timers", "target": PAGE, "options": {"top": "0"}}, "--top or `top:`: expected a whole"),
        ({"kind": "haproxy", "target": "localhost"}, "HOST:PORT"),
        ({"kind": "beanstalkd", "target": "localhost:11300", "queue": "a b"}, "tube's name"),
        ({"kind": "beanstalkd", "target": "localhost:11300", "queue": "a\r\nkick 1"}, "control character"),
        ({"kind": "nginx", "target": "http://me:hunter2@localhost:99999/"}, "stub_status"),
        ({"kind": "pgbouncer", "target": "host=localhost password=hunter2"}, "postgresql://"),
        ({"kind": "rabbitmq", "target": "amqp://localhost/"}, "name one"),
        ({"kind": "metrics", "target": PAGE}, "--field busy=SELECTOR"),
        ({"kind": "metrics", "target": PAGE, "fields": {"bussy": "x"}}, "not bussy"),
        ({"kind": "metrics", "target": PAGE, "fields": {"busy": "x", "workload": "y"}}, "workload alone"),
        ({"kind": "metrics", "target": PAGE, "fields": {"busy": "rate(x[1m])"}}, "a name with labels"),
        ({"kind": "metrics", "target": PAGE, "fields": {"busy": 'x{a=~"("}'}}, "a name with labels"),
    ],
)
def test_a_mistake_is_named_before_any_connection_and_without_secrets(settings, cause):
    with pytest.raises(InputError, match=cause) as raised:
        Probe(**settings).check()
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("target", "shown"),
    [
        ("redis://me:hunter2@host:1/0", "redis://host:1/0"),
        ("redis://me:hunter2@hunter2@host", "redis://host"),
        ("http://host/page?key=hunter2", "http://host/page"),
        ("http://host/page?key=a@hunter2", "http://…"),
        ("amqp://me:hunter2#hunter2@host", "amqp://…"),
        ("/run/haproxy.sock", "/run/haproxy.sock"),
    ],
)
def test_no_secret_is_shown(target, shown):
    probe = Probe(kind="redis", target=target)
    assert str(probe) == f"redis at {shown}"
    assert "hunter2" not in repr(probe)


@pytest.mark.parametrize(("kind", "library"), [("rabbitmq", "aiormq")])
def test_a_missing_extra_names_the_install_command(kind, library, monkeypatch):
    module = KINDS[kind].reader or f"{kind}.reader"
    monkeypatch.delitem(sys.modules, f"mg1_agent.probes.servers.{module}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{kind}\]"'):
        Probe(kind=kind, target=KINDS[kind].target, queue="a").check()


@given(st.text(AWKWARD) | st.text(AWKWARD, min_size=201))
def test_any_name_that_a_server_has_becomes_a_fit_one(own):
    assert name_fault(queue_name(own)) is None


def test_long_names_stay_apart_and_plain_ones_stay_plain():
    assert queue_name("x" * 300 + "a") != queue_name("x" * 300 + "b")
    assert queue_name("mail/senders") == "mail.senders"


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_page_in_the_manual(kind):
    assert any(f"mg1-agent watch {kind} " in page.read_text() for page in ROOT.glob("docs/servers/[a-z]*.md"))


@pytest.mark.parametrize("kind", KINDS)
def test_each_option_is_a_key_of_the_configuration_and_is_in_the_manual(kind):
    manual = "".join(page.read_text() for page in ROOT.glob("docs/servers/*.md"))
    assert all(each.name in PROBE_OPTIONS and each.flag in manual for each in KINDS[kind].options)


def test_the_declarations_load_no_client_library():
    code = "import sys, mg1_agent.cli.watch; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "mg1_agent.probes.servers.postgres" in loaded.split()
    assert {"aiohttp", "aio_pika", "numpy", "psycopg", "redis"}.isdisjoint(loaded.split())
