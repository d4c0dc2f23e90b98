"""The docs' samples run, their links lead somewhere, and they name every setting."""

import re
import tomllib

import pytest

import agents
import harness
import safegym
from harness.cli.app import safegym as commands
from harness.execution.options import Execution
from harness.jobs.consensus.consensus import ConsensusSettings
from harness.jobs.study.schema import CompareTable, StudyFile, SystemTable
from harness.methods.cover_settings import CoverSettings
from harness.methods.rules import RulesSettings
from tests.systems import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.mark.slow
@named([page for page in PAGES if samples(page, "python")])
@pytest.mark.usefixtures("rough_learning")
def test_python_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(samples(page, "python")), str(page), "exec"), {"__name__": "sample"})


@named([page for page in PAGES if samples(page, "toml")])
def test_toml_samples_are_study_files(page):
    for sample in samples(page, "toml"):
        StudyFile.parse({"system": {"env": "any"}} | tomllib.loads(sample))


@named(PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r"\]\((?!http)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_every_setting_and_flag_is_documented():
    text = (ROOT / "docs" / "study-file.md").read_text()
    tables = SystemTable, CoverSettings, RulesSettings, ConsensusSettings, CompareTable
    for options in (*tables, Execution):
        assert [name for name in options.model_fields if f"`{name}`" not in text] == []
    text = (ROOT / "docs" / "commands.md").read_text()
    plugged_in = [entry.load() for entry in harness.utils.plugins.commands()]
    for command in [*commands.commands.values(), *plugged_in]:
        flags = [name for option in command.params for name in option.opts if name[0] == "-"]
        assert [flag for flag in flags if flag not in text] == []


@pytest.mark.parametrize("package", [safegym, agents, harness])
def test_the_public_names_are_the_documented_ones(package):
    text = (ROOT / "docs" / "architecture.md").read_text()
    listed = re.search(rf"^\| `{package.__name__}` \| (`.*) \|$", text, re.MULTILINE)[1]
    assert sorted(re.findall(r"`(\w+)`", listed)) == sorted(package.__all__)
    assert all(hasattr(package, name) for name in package.__all__)


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE))
    modules = safegym, agents, harness, harness.plots, harness.testing
    assert listed == {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
