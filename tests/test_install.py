"""The package works when installed outside the checkout, without its extras.

To stay quick, dependencies are borrowed from this environment with the extras hidden, and the
study is coarse. `make check-install` does the same with real installs, at full size.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.systems import ROOT

NOT_SOURCE = [".venv", ".git", ".*_cache", "__pycache__", "*.egg-info", "results", "build", "dist"]
EXTRAS = [
    "torch",
    "stable_baselines3",
    "sb3_contrib",
    "distributed",
    "dask",
    "highway_env",
    "mujoco",
    "onnx",
    "minari",
]
# They must be not found. SciPy breaks on a None in `sys.modules`.
WITHOUT_EXTRAS = f"""
from importlib.machinery import PathFinder

find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *more: None if name in {EXTRAS} else find(name, *more)
"""


def run(*command, folder):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ran = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_from_an_install(source, tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(*NOT_SOURCE))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", folder=copy)
        target = next(copy.glob("dist/*.whl"))
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for words in (["init"], ["add", "."], [*identity, "commit", "--message", "Test"]):
            run("git", *words, folder=copy)
        target = f"git+{copy.as_uri()}"

    venv.create(tmp_path / "env")
    python, site = tmp_path / "env/bin/python", next(tmp_path.glob("env/lib/*/site-packages"))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *flags, target, folder=tmp_path)
    (site / "without_extras.py").write_text(WITHOUT_EXTRAS)
    (site / "hidden.pth").write_text("import without_extras")
    shutil.rmtree(copy)

    where = run(python, "-c", "import agents; print(agents.__file__)", folder=tmp_path)
    assert where.startswith(str(site))
    command, quick = tmp_path / "env/bin/safegym", ["--epsilon", "0.1", "--set", "horizon=10"]
    assert "Wrote" in run(command, "init", folder=tmp_path)
    estimate = "estimate", "--tester", "rl", "--runs", "50", "--json"
    assert json.loads(run(command, *estimate, folder=tmp_path))["runs"] == 50
    if source == "git":  # once is enough for the rest
        return
    summary = json.loads(run(command, "study", *quick, "--json", folder=tmp_path))
    assert list(summary["comparisons"][0]["results"]) == ["cbf", "predictive", "rl"]
    assert "Verdict" in (tmp_path / summary["report"]).read_text()
    shown = run(command, "demo", "--epsilon", "0.2", folder=tmp_path)
    assert "1. Where is a careful robot safe?" in shown
    assert len(shown.splitlines()) <= 56
    assert 'id="picture"' in (tmp_path / "results/demo/report.html").read_text()
    assert "needs the rl extra" in run(
        command, "worst-case", *quick, "--tries", "4", "--json", folder=tmp_path
    )
