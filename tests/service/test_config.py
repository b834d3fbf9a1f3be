import codecs
import contextlib
import dataclasses
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mg1_agent.addresses import Address
from mg1_agent.errors import InputError
from mg1_agent.mqtt.options import BrokerUrl, login
from mg1_agent.probes import Probe
from mg1_agent.service.config import Config, load, override, parse, verify
from mg1_agent.service.config.schema import DRIFT_KEYS, MQTT_KEYS, PROBE_KEYS
from mg1_agent.settings import YEAR, DriftSettings, Settings, Window
from tests.support import ROOT

EXAMPLE = ROOT / "config.example.yaml"
SECRET = "hunter2-s3cret"


def all_keys():
    keys = {f"probe.{key}" for key in PROBE_KEYS}
    for name, default in vars(Config()).items():
        part = default[0] if name == "queues" else default
        if name == "drift":
            keys |= {f"drift.{key}" for key in DRIFT_KEYS}
        elif dataclasses.is_dataclass(part):
            keys |= {f"{name}.{field.name}" for field in dataclasses.fields(part)}
        else:
            keys.add(name)
    return keys


def test_the_defaults():
    config = parse("# nothing\n")
    assert str(config.mqtt.url) == "mqtt://localhost:1883"
    assert (config.mqtt.qos, config.refresh, config.state_dir) == (1, 15, None)
    assert str(config.http.listen) == "127.0.0.1:29464"
    assert [entry.topic.text for entry in config.queues] == ["mg1/{queue}/workload", "mg1/{queue}/jobs"]
    assert set(MQTT_KEYS) == set(vars(config.mqtt))
    assert {*PROBE_KEYS, "options"} == {field.name for field in dataclasses.fields(Probe)}
    assert config.settings(config.queues[0]) == Settings()


def test_the_example_shows_the_defaults_and_the_usual_keys():
    assert load(EXAMPLE) == Config()
    shown = set(re.findall(r"(\w+):", EXAMPLE.read_text()))
    assert {key.split(".")[-1] for key in all_keys()} <= shown


def test_the_example_is_valid_with_its_commented_keys_in_force():
    config = parse(re.sub(r"(?m)^  # (?=[- ]*\w+: )", "  ", EXAMPLE.read_text()))
    assert (config.queues[0].name, config.mqtt.username) == ("uplink", "mg1")


def test_the_reference_has_every_key_with_its_default():
    table = re.findall(r"(?m)^\| (`[a-z_.`, ]+) \| (.*?) \|", (ROOT / "docs/configuration.md").read_text())
    rows = [(key, default) for keys, default in table for key in re.findall(r"[a-z_.]+", keys)]
    assert {key for key, _ in rows} == all_keys()
    for key, default in rows:
        if value := re.fullmatch(r"`(.*)`", default):
            *section, name = key.split(".")
            text = f'{name}: "{value[1]}"' if name in ("topic", "name") else f"{name}: {value[1]}"
            if section == ["probe"]:
                entry = "queues: [probe: {kind: nginx, target: 'http://localhost', %s}]"
                assert parse(entry % text) == parse(entry % ""), key
                continue
            if section:
                text = f"{section[0]}:\n  {'- ' if section == ['queues'] else ''}{text}"
            assert parse(text) == (Config(queues=Config().queues[:1]) if "queues" in section else Config()), (
                key
            )


def test_the_examples_in_the_reference_are_valid():
    examples = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/configuration.md").read_text())
    assert examples
    assert all(parse(example) != Config() for example in examples)


def test_every_kind_of_value():
    config = parse("""
        mqtt: {url: "wss://[::1]/ws", version: 3.1.1, qos: 0, keepalive: 1m}
        queues:
          - &link
            topic: net/a
            name: no
            drain_rate: 1e6
            interval: 20ms
            points: [1s, 500us, 0.25]
            drift: off
          - <<: *link
            topic: net/b
            name: 007
            drain_rate: auto
            windows: {short: 5_000}
            drift: {reference: 5000, min_change: 20%, accept_after: 1h30m, false_alarms: 1000y}
            workers: Unlimited
        windows: {hour: 1h, all: Growing}
        estimators: [one-stage]
        quantiles: [99%, 0.5]
        forget_after: never
    """)
    first, second = map(config.settings, config.queues)
    assert config.mqtt.url == BrokerUrl("wss", Address("::1", 443), "/ws")
    assert (config.mqtt.version, config.mqtt.qos, config.mqtt.keepalive) == ("3.1.1", 0, 60)
    assert [entry.name for entry in config.queues] == ["no", "007"]
    assert first == Settings(
        interval=0.02,
        drain_rate=1e6,
        points=(0.0005, 0.25, 1.0),
        quantiles=(0.5, 0.99),
        windows={"hour": Window(seconds=3600), "all": Window()},
        estimators=("one-stage",),
        drift=None,
    )
    assert second == dataclasses.replace(
        first,
        drain_rate=None,
        windows={"short": Window(samples=5000)},
        drift=DriftSettings(reference=5000, min_change=0.2, accept_after=5400, false_alarms=1000 * YEAR),
        workers=math.inf,
    )
    assert config.forget_after is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nrefesh: 5s", "line 2: unknown key 'refesh'; did you mean 'refresh'"),
        ("queues:\n  - topic: a/{queue}\n    drainrate: 5", "line 3: .*did you mean 'drain_rate'"),
        ("mqtt:\n  password: x", "line 2: .*did you mean 'password_file'"),
        ("drift:\n  Reference: 9000", "line 2: .*did you mean 'reference'"),
        ("refresh: 1s\nrefresh: 2s", "line 2: 'refresh' is already set on line 1"),
        ("refresh: soon", "line 1: refresh: expected a duration"),
        ("refresh: 0s", "above 0"),
        ("refresh: .nan", "expected a duration"),
        ("refresh:", "needs a value"),
        ("mqtt: mqtt://broker", "line 1: mqtt: expected lines of `key: value`"),
        ("mqtt:\n\turl: x", "line 2: .*spaces, not tabs"),
        ("mqtt: {url: broker:1883}", "must be mqtt://HOST:PORT"),
        ("mqtt: {url: 'mqtt://broker:99999'}", "must be mqtt://HOST:PORT"),
        ("mqtt: {url: 'mqtt://broker/mg1'}", "a path only with ws"),
        ("mqtt: {qos: 2}", "not one of 0, 1"),
        ("mqtt: {keepalive: 5ms}", "1s to 18h"),
        ("http: {listen: 29464}", "HOST:PORT"),
        ("state_dir: ~nobody-at-all/state", "home directory"),
        ("queues: []", "expected a list"),
        ("queues:\n  topic: a/{queue}", "line 2: queues: expected a list"),
        ("queues:\n  - topic: {queue}/w", "line 2: .*put quotes"),
        ("queues:\n  - topic: a/b", "line 2: .*give the queue a `name`"),
        ("queues:\n  - {topic: 'a/{queue}', name: b}", "cannot all be 'b'"),
        ("queues:\n  - {topic: a, name: ..}", "dots"),
        ("queues:\n  - {topic: a, name: x}\n  - {topic: b, name: x}", "line 3: .*name 'x' too"),
        ("queues:\n  - topic: a/{queue}\n  - {topic: a/b, name: b}", "line 3: .*narrower topic first"),
        ("queues:\n  - drain_rate: 10 Mbit", "line 2: drain_rate: expected a number"),
        ("queues:\n  - drain_rate: -1", "above 0"),
        ("windows: {}", "at least one window"),
        ("windows:\n  a: 100\n  b: 2.5", "line 3: window 'b': expected a number of samples"),
        ("windows:\n  a: 1", "line 2: window 'a'"),
        ("estimators: [liklihood]", "did you mean 'likelihood'"),
        ("quantiles: [50]", "between 0 and 1"),
        ("drift: null", "drift: off"),
        ("drift:\n  reference: 1", "line 2: .*reference"),
        ("drift: {false_alarms: 3}", "such as 30d or 100y"),
        (
            "windows:\n  recent: 20.000",
            "line 2: .*20.000 can mean 20000, with a mark between the thousands, or 20;",
        ),
        ("drift:\n  reference: 20,500", "can mean 20500, .* or 20.5;"),
        ("limits: {queues: 1.024}", "can mean 1024"),
        ("queues: [drain_rate: 1.250]", "can mean 1250, .* or 1.25;"),
        ("stale_after: 3.600s", "can mean 3600, .* or 3.6;"),
        ("queues: [workers: 1.000]", "can mean 1000"),
        ("windows: {recent: 20,000}", "line 1: .*without a comma"),
        ("queues: [points: [1,500]]", "line 1: .*without a comma"),
        ("queues:\n  - topic: “site/{queue}”", "line 2: .*curly quotes"),
        ("queues:\n  - topic: „site/{queue}“", "line 2: .*curly quotes"),
        ("queues: [{topic: ‘site/{queue}’}]", "line 1: .*curly"),
        ("“refresh”: 5s", "line 1: .*curly quotes"),
        ("state_dir: «/var/lib/mg1»", "line 1: .*curly quotes"),
        ("queues: [workers: 2.5]", "whole number above 0, unlimited or auto"),
        ("queues: [fields: {bussy: a}]", "did you mean 'busy'"),
        ("queues: [{fields: {busy: a}, value: b}]", "line 1: .*not both"),
        ("queues:\n  - probe: {kind: redis}", "line 2: .*needs a `kind` .* and a `target`"),
        ("queues: [probe: {kind: reddis, target: a}]", "did you mean 'redis'"),
        ("queues: [{topic: a, probe: {kind: redis, target: a}}]", "`topic` is for messages"),
        ("queues: [{name: a, probe: {kind: redis, target: a}}]", "cannot all be 'a'"),
        (
            "queues: [{interval: 1, probe: {kind: redis, target: a, interval: 2}}]",
            "both in the probe and beside",
        ),
        (
            "queues:\n  - probe: {kind: nginx, target: a}\n  - probe: {kind: nginx, target: b}",
            "line 3: .*'nginx' too",
        ),
        ("```yaml\nrefresh: 1s\n```", "line 1: .*remove the lines of ```"),
        ("- a\n- b", "line 1: expected lines of `key: value`"),
        ("a: 1\n---\nb: 2", "line 2: not valid YAML"),
        ("\nrefresh: \x01", "line 2: .*control character"),
        ("mqtt: &a {<<: *a}", "line 1"),
        pytest.param("[" * 5000, "nested too deeply", id="nesting"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


words = st.sampled_from(sorted({part for key in all_keys() for part in key.split(".")}))
scraps = st.sampled_from(
    [": ", "\n", "\n  ", "- ", "[", "]", "{", "}", "1", "1e999", "auto", "~", "&a ", "*a"]
)


@given(st.lists(words | scraps | scraps | st.text(max_size=3), max_size=12).map("".join))
def test_any_text_is_a_configuration_or_a_clear_error(text):
    with contextlib.suppress(InputError):
        assert isinstance(parse(text), Config)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("cp1252"),
    ],
)
def test_files_as_people_save_them(tmp_path, encode):
    path = tmp_path / "config.yaml"
    path.write_bytes(encode("refresh: 5s  # größer ist träger\nstate_dir: state\n"))
    assert load(path) == Config(refresh=5, state_dir=tmp_path / "state")


@pytest.mark.parametrize("blank", ["\t", " \t", "\u00a0"])
def test_a_tab_or_a_hard_space_that_does_not_indent_is_a_space(blank):
    text = "queues:_# all\n_# sites\n  -_topic:_site/{queue}_# each_one\n_\nrefresh:_5s_\n"
    assert parse(text.replace("_", blank)) == parse(text.replace("_", " ")) != Config()


def test_what_is_not_ambiguous_is_read():
    text = 'queues: [{topic: "“a”", name: l’eau, drain_rate: 1.125, points: [0.250, 1,2,1e3], interval: 1.5}]'
    (entry,) = parse(text).queues
    assert (entry.topic.text, entry.name, entry.drain_rate, entry.interval) == ("“a”", "l’eau", 1.125, 1.5)
    assert entry.points == (0.25, 1, 2, 1000)
    assert parse("mqtt: {username: a\u200cb}").mqtt.username == "a\u200cb"


def test_a_probe_takes_the_keys_beside_it_and_its_files_are_anchored(tmp_path):
    text = """
        queues:
          - {probe: {kind: metrics, target: "http://a", token_file: t}, fields: {busy: b}, interval: 1s}
          - {probe: {kind: redis, target: "redis://a", queue: mail/senders}}
    """
    page, stream = parse(text).anchored(tmp_path).queues
    assert page.probe == Probe(
        kind="metrics", target="http://a", token_file=tmp_path / "t", fields={"busy": "b"}, interval=1
    )
    assert (page.only_name, stream.only_name) == (None, "mail.senders")
    assert [bool(entry.probe) for entry in override(parse(text), topic="x/y").queues] == [False, True, True]


def test_a_name_in_a_legacy_code_page_is_not_misread(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_bytes("queues:\n  - topic: büro/{queue}\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"config\.yaml, line 2: .*save the file as UTF-8"):
        load(path)


def test_flags_override_the_file():
    config = parse("mqtt: {username: u}\nqueues: [{topic: 'a/{queue}', drain_rate: 5}]")
    changed = override(config, broker="mqtts://b", topic="x/y", listen="[::1]:9")
    assert (str(changed.mqtt.url), changed.mqtt.username) == ("mqtts://b:8883", "u")
    assert changed.http.listen == ("::1", 9)
    assert [(q.topic.text, q.name, q.drain_rate) for q in changed.queues] == [("x/y", "x.y", 5)]
    with pytest.raises(InputError, match=r"--topic needs \{queue\}"):
        override(config, topic="x/+")


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
def test_a_password_file_loses_only_its_newline(tmp_path, monkeypatch, ending):
    monkeypatch.setenv("MG1_MQTT_PASSWORD", "from the environment")
    (tmp_path / "password").write_bytes(f" pass wörd {ending}".encode())
    config = parse("mqtt: {username: u, password_file: password}").anchored(tmp_path)
    assert login(config.mqtt) == ("u", " pass wörd ")
    assert login(parse("mqtt: {username: u}").mqtt) == ("u", "from the environment")


@pytest.mark.parametrize(
    "text",
    [
        "mqtt: {url: 'mqtt://user:%s@broker'}",
        "mqtt: {url: 'mqtt://user:%s'}",
        "mqtt: {url: 'user:%s@broker'}",
        "mqtt: {password: %s}",
        "mqtt: {password:%s}",
        "mqtt:\n  password: *%s",
        "mqtt:\n  password: '%s",
        "mqtt:\n  password: !%s! a",
        "mqtt: {username: u, password_file: %s}",
        "queues: [probe: {kind: redis, target: 'http://user:%s@host'}]",
        "queues: [probe: {kind: redis, target: 'redis://host', password: %s}]",
        "queues: [probe: {kind: redis, target: 'redis://host', password_file: %s}]",
        "http: {token: %s}",
        "http: {token_file: %s}",
    ],
)
def test_no_error_repeats_a_misplaced_secret(text):
    with pytest.raises(InputError) as error:
        verify(parse(text % SECRET))
    assert SECRET not in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mqtt: {password_file: junk}", "no user name"),
        ("http: {token_file: empty}", "is empty"),
        ("mqtt: {ca_file: junk}", "is not encrypted"),
        ("mqtt: {url: 'mqtts://b', ca_file: junk}", "mqtt.ca_file .* not in PEM format"),
        ("mqtt: {url: 'mqtts://b', cert_file: missing}", "mqtt.cert_file .* No such file"),
        ("mqtt: {url: 'mqtts://b', key_file: junk}", "needs mqtt.cert_file"),
    ],
)
def test_files_that_cannot_be_used(tmp_path, text, message):
    (tmp_path / "junk").write_text("junk")
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(InputError, match=message):
        verify(parse(text).anchored(tmp_path))


def test_the_keys_of_metrics_and_a_reference_by_duration():
    config = parse("""
        metrics: {buckets: [2s, 10ms, 2], exclude: [mg1_load_*, mg1_queues], titles: on}
        drift: {reference: 10m}
    """)
    assert (config.metrics.buckets, config.metrics.titles) == ((0.01, 2), True)
    assert config.metrics.exclude == {
        "mg1_queues",
        *(f"mg1_load{end}_ratio" for end in ("", "_lower", "_upper")),
    }
    assert config.drift == DriftSettings(reference_seconds=600)


ALIASES = "".join(f"k{n + 1}: &a{n + 1} {{<<: [{', '.join([f'*a{n}'] * 9)}]}}\n" for n in range(15))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("metrics: {exclude: [mg1_queue]}", "did you mean 'mg1_queues'"),
        (f"metrics: {{buckets: {list(range(1, 502))}}}", "at most 500 buckets"),
        ("queues: [duration_unit: hours]", "not one of s, ms, us, ns"),
        (f"k0: &a0 {{refresh: 1}}\n{ALIASES}<<: *a15", "more than 1,000,000 values"),
        ("#" * (5 << 20), "limit of 4,194,304 characters"),
    ],
    ids=["a metric", "buckets", "a unit", "aliases", "size"],
)
def test_what_is_unknown_or_too_much_is_named(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "config.yaml")
