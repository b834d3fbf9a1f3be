"""The package as users install it: outside the checkout, with only the dependencies that it declares."""

import json
import sys

import pytest

from tests.support import ROOT
from tests.support.demo import Demo
from tests.support.programs import succeed

PAGE = ROOT / "agent/mg1_agent/outputs/page"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Both ways share one, so that numpy and scipy are unpacked once."""
    folder = tmp_path_factory.mktemp("environment")
    succeed(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder


@pytest.fixture(autouse=True)
def cached_bytecode(monkeypatch):
    """Only what is imported gets compiled, and only once."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)


@pytest.fixture(autouse=True)
def no_checkout(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)


def wheel(folder):
    succeed(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_demo_and_analyze_work_once_installed(environment, tmp_path, source):
    python, program = environment / "bin/python", environment / "bin/mg1-agent"
    pip = (sys.executable, "-m", "pip", "--python", python)
    if program.exists():
        succeed(*pip, "uninstall", "--yes", "mg1-agent", cwd=tmp_path)
    succeed(*pip, "install", "--no-compile", source(tmp_path), cwd=tmp_path)
    where = succeed(python, "-c", "import mg1_agent; print(mg1_agent.__file__)", cwd=tmp_path)
    assert where.startswith(str(environment))

    samples = succeed(program, "simulate", "--mean", "0.04", "--samples", "20000", cwd=tmp_path)
    report = json.loads(succeed(program, "analyze", "-", "--json", input=samples, cwd=tmp_path))
    assert report["mean"]["value"] == pytest.approx(0.04, rel=0.06)

    with Demo([program]) as demo:
        assert "Broker       none" in demo.log  # the extra `demo` is not installed
        assert all(None not in demo.rows(queue)[0][1] for queue in ("checkout", "uploads"))
        assert "<main>" in demo.get("/").text
        assert {demo.get(f"/page/{file.name}").status for file in PAGE.iterdir()} == {200}
        assert demo.stop() == 0
