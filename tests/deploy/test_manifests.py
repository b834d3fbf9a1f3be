"""The image, the Compose stack, the unit and the Kubernetes manifests, by their own validators."""

import json
import os
import re
import shutil
from pathlib import PurePosixPath

import pytest
import yaml

from mg1_agent import __version__
from mg1_agent.cli import main
from tests.support import ROOT, free_port, need
from tests.support.embedded import EmbeddedAgent
from tests.support.programs import succeed

DEPLOY = ROOT / "deploy"
IMAGE = f"mg1-agent:{__version__}"


@pytest.fixture(scope="module", params=["compose", "redis"])
def services(request):
    compose = DEPLOY / request.param / "compose.yaml"
    return json.loads(succeed("docker-compose", "-f", compose, "config", "--format", "json"))["services"]


def kustomize(folder):
    """The rendered resources, by kind."""
    return {
        resource["kind"]: resource for resource in yaml.safe_load_all(succeed("kubectl", "kustomize", folder))
    }


@pytest.mark.parametrize(
    "name", ["compose/agent.yaml", "redis/agent.yaml", "systemd/config.yaml", "kubernetes/base/config.yaml"]
)
def test_the_agent_accepts_its_configuration(name):
    assert main(["check", "-c", str(DEPLOY / name)]) == 0


def test_every_tag_is_the_packages_version():
    paths = [*DEPLOY.rglob("*.y*ml"), DEPLOY / "Dockerfile", ROOT / "docs/deployment.md"]
    tags = re.findall(r"(?:mg1-agent:|newTag: )(\d+\.[\d.]+)", " ".join(path.read_text() for path in paths))
    assert set(tags) == {__version__}


def test_hadolint_finds_nothing():
    assert succeed("hadolint", "--failure-threshold", "style", DEPLOY / "Dockerfile") == ""


def test_the_image_copies_only_what_exists_and_is_let_into_its_context():
    let_in = re.findall(r"^!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(let_in)
    assert all((ROOT / name).exists() for name in let_in)


@pytest.mark.parametrize("writable", [True, False])
def test_the_entry_point_puts_the_compiled_code_where_numba_can_write_and_starts_either_way(
    tmp_path, writable
):
    built = re.search(r"NUMBA_CACHE_DIR=(\S+) mg1-agent compile", (DEPLOY / "Dockerfile").read_text())[1]
    (tmp_path / "built/jobs").mkdir(parents=True)
    (tmp_path / "built/jobs/sweep.nbi").touch()
    script = (DEPLOY / "entrypoint.sh").read_text().replace(built, str(tmp_path / "built"))
    (tmp_path / "mg1-agent").symlink_to(need("echo"))
    cache = tmp_path / ("numba" if writable else "mg1-agent/numba")
    env = {"NUMBA_CACHE_DIR": str(cache), "PATH": f"{tmp_path}:{os.defpath}"}
    assert succeed("sh", "-c", script, "entrypoint.sh", "run", "a  b", env=env) == "run a  b\n"
    assert (cache / "jobs/sweep.nbi").exists() == writable


def test_compose_pins_its_images_and_keeps_to_loopback(services):
    assert services["agent"]["image"] == IMAGE
    for service in services.values():
        assert re.fullmatch(r"([a-z0-9-]+/)?[a-z0-9-]+:v?\d+\.\d+\.\d+", service["image"])
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))


def test_compose_mounts_each_file_where_it_is_looked_for(services):
    def mounted(service):
        binds = [volume for volume in services[service].get("volumes", []) if volume["type"] == "bind"]
        return {volume["target"]: (ROOT / volume["source"]).read_text() for volume in binds}

    assert all(text for service in services for text in mounted(service).values())
    assert services["agent"]["command"][-1] in mounted("agent")
    prometheus = mounted("prometheus")
    assert set(yaml.safe_load(prometheus["/etc/prometheus/prometheus.yml"])["rule_files"]) < prometheus.keys()
    grafana = mounted("grafana")
    (provider,) = yaml.safe_load(grafana["/etc/grafana/provisioning/dashboards/mg1-agent.yml"])["providers"]
    home = services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert str(PurePosixPath(home).parent) == provider["options"]["path"]
    assert json.loads(grafana[home])["uid"] == "mg1-agent"


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "mg1-agent.service"
    shipped = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(shipped.replace("/opt/mg1-agent/bin/mg1-agent", need("mg1-agent")))
    succeed("systemd-analyze", "verify", "--recursive-errors=no", unit)
    assert "OK" in succeed("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)

    state_dir = yaml.safe_load((DEPLOY / "systemd/config.yaml").read_text())["state_dir"]
    assert f"\nStateDirectory={PurePosixPath(state_dir).relative_to('/var/lib')}\n" in shipped


def test_the_units_reload_passes_without_the_credentials_that_only_the_daemon_has(tmp_path):
    config = tmp_path / "config.yaml"
    unit = (
        (DEPLOY / "systemd/mg1-agent.service").read_text().replace("/etc/mg1-agent/config.yaml", str(config))
    )
    check = re.search(r"(?m)^ExecReload=\S+ (check .*)", unit)[1].split()
    config.write_text(f"http: {{token_file: {tmp_path}/credentials/token}}")
    assert (main(["check", "-c", str(config)]), main(check)) == (2, 0)
    config.write_text("refersh: 5s")
    assert main(check) == 2


def test_a_pod_whose_broker_is_down_passes_every_probe_so_that_a_rollout_goes_on():
    (container,) = kustomize(DEPLOY / "kubernetes/base")["StatefulSet"]["spec"]["template"]["spec"][
        "containers"
    ]
    paths = [container[f"{probe}Probe"]["httpGet"]["path"] for probe in ("startup", "liveness", "readiness")]
    with EmbeddedAgent({"mqtt": {"url": f"mqtt://127.0.0.1:{free_port()}"}}, ready="/metrics") as agent:
        assert agent.metric("mg1_mqtt_connected") == 0
        assert [agent.get(path).status for path in paths] == [200] * 3


def test_the_kubernetes_resources_fit_their_schemas(tmp_path):
    rendered = tmp_path / "rendered.yaml"
    rendered.write_text(succeed("kubectl", "kustomize", DEPLOY / "kubernetes/base"))
    # An unknown kind would only warn, so count those that passed.
    assert succeed("kubernetes-validate", "--strict", rendered).count(" passed for resource ") == 3


@pytest.mark.parametrize("replicas", [1, 12])
def test_the_shard_count_follows_the_replicas(tmp_path, replicas):
    base = shutil.copytree(DEPLOY / "kubernetes/base", tmp_path / "base")
    source = base / "statefulset.yaml"
    source.write_text(re.sub(r"replicas: \d+", f"replicas: {replicas}", source.read_text()))
    (container,) = kustomize(base)["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    assert container["image"] == IMAGE
    assert container["args"][-2:] == ["--shard", "$(SHARD)"]
    assert container["env"][-1] == {"name": "SHARD", "value": f"$(ORDINAL)/{replicas}"}


def test_the_monitor_finds_the_pods_under_the_job_that_the_rules_expect():
    resources = kustomize(DEPLOY / "kubernetes/monitored")
    service, monitor = resources["Service"], resources["ServiceMonitor"]["spec"]
    pod = resources["StatefulSet"]["spec"]["template"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert service["spec"]["selector"] == pod["metadata"]["labels"]
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]

    rules = (DEPLOY / "monitoring/rules.yml").read_text()
    assert resources["PrometheusRule"]["spec"] == yaml.safe_load(rules)
    assert f'up{{job="{service["metadata"]["labels"][monitor["jobLabel"]]}"}}' in rules
