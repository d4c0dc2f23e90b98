"""The docs' samples run, and print what is quoted; links lead somewhere; every setting is named."""

import re
import runpy
import subprocess
import sys
import tomllib

import gymnasium
import numpy as np
import pytest
from scipy import stats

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

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
JAX_PAGE, CONCEPTS_PAGE = DOCS / "how-to" / "jax.md", DOCS / "concepts.md"


def samples(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def program(page):
    return "\n".join(samples(page, "python"))


def run(page):
    names = {"__name__": "sample"}
    exec(compile(program(page), str(page), "exec"), names)
    return names


def wording(text):
    """The words of a printout. Its figures and fitted rules vary with the kind of processor."""
    text = " ".join(re.sub(r"[─=]{3,}", "", text).split())
    rule = r"(?:abs|pow|gap|speed|[-+*(), \d.])+[<>]= -?[\d.]*\d"
    text = re.sub(rf"{rule}(?: and{rule})*", " RULES", text)
    text = re.sub(r"\b(gap|speed)\b", "NAME", text)  # they are listed in order of influence
    text = re.sub(r" \([\d.]+%\)", "", text)  # a count of 0 has no percentage
    return re.sub(r"[-+]?\d[\d,.]*(?:e-\d+)?(?<![,.])%?", "N", text)


def assert_quotes_are_printed(page, printed):
    for quote in samples(page, "text"):
        for part in quote.split("[...]"):
            assert wording(part) in wording(printed)


def figure_after(label, text):
    return float(re.search(rf"{label}\s+([\d,.]*\d)", text)[1].replace(",", ""))


def holds(result, states):
    return result.safe_set.contains(states).tolist()


def check_tutorial(names):
    assert names["compared"].verdict == "no-consensus"
    assert holds(names["result"], [[20, 2], [5, 10]]) == [True, False]


def check_own_loop(names):
    assert holds(names["result"], [[0, 0, 0, 0], [0, 0, 0.19, 1.9]]) == [True, False]
    assert harness.check(names["built"], against=names["own"], runs=50).ok


def check_goal_task(names):
    env, reached = gymnasium.make("MountainCar-v0", max_episode_steps=120), []
    for seed in range(60):
        observation, _ = env.reset(seed=seed)
        if names["result"].safe_set.contains(observation):
            terminated = truncated = False
            while not (terminated or truncated):
                action = 2 if observation[1] >= 0 else 0
                observation, _, terminated, truncated, _ = env.step(action)
            reached.append(terminated)
    assert 0 < len(reached) < 60
    assert np.mean(reached) > 0.8


def check_ci_gate(names):
    names["test_the_new_checkpoint_is_no_worse"]()


def check_pettingzoo(names):
    trained, random = (
        harness.estimate(names["system"], tester, runs=100, check=False)
        for tester in (names["chaser"], "random")
    )
    assert trained.rate > 2 * random.rate


def check_unseeded(names):
    assert names["result"].certified  # from 4 m/s, even the worst braking needs only 4 m


def check_logs(names):
    assert holds(names["result"], [[20, 6], [5, 9]]) == [True, False]


def check_long_runs(names):
    assert names["result"].certified
    assert holds(names["staying"], [[0, 0], [0.45, 0]]) == [True, False]  # 9.81 sin 0.45 > 4


def check_rare_failure(names):
    rng = np.random.default_rng(0)
    speed, braking = rng.normal(15, 1, 10**6), rng.uniform(6, 8, 10**6)
    truth = stats.norm(50, 4).cdf(0.5 * speed + speed**2 / (2 * braking)).mean()
    assert truth / 2 < names["result"].rate < 2 * truth


# What a page says of its program's answer.
CHECKS = {
    "tutorial": check_tutorial,
    "own-loop": check_own_loop,
    "goal-task": check_goal_task,
    "ci-gate": check_ci_gate,
    "pettingzoo": check_pettingzoo,
    "unseeded": check_unseeded,
    "logs": check_logs,
    "long-runs": check_long_runs,
    "rare-failure": check_rare_failure,
}


@pytest.mark.slow
@named([page for page in PAGES if program(page) and page not in (JAX_PAGE, CONCEPTS_PAGE)])
@pytest.mark.usefixtures("blank_reports")
def test_python_samples_run(page, tmp_path, monkeypatch, capsys, request):
    if not samples(page, "text"):
        request.getfixturevalue("rough_learning")
    monkeypatch.chdir(tmp_path)
    names = run(page)
    assert_quotes_are_printed(page, capsys.readouterr().out)
    if page.stem in CHECKS:
        CHECKS[page.stem](names)


def test_every_check_has_its_page():
    assert CHECKS.keys() <= {page.stem for page in PAGES}


@pytest.mark.slow
def test_the_jax_recipe():
    """It has its own process, since JAX starts threads that make a later fork unsafe."""
    check = "assert result.safe_set.contains([[0.002], [0.09]]).tolist() == [True, False]"
    subprocess.run([sys.executable, "-c", program(JAX_PAGE) + check], check=True, cwd=ROOT)


@pytest.mark.slow
def test_concepts_shows_the_real_printout_and_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "100")  # in a narrower terminal, the table's rows would wrap
    monkeypatch.setattr(sys, "argv", ["draw_concepts.py", str(tmp_path / "concepts.png")])
    runpy.run_path(str(DOCS / "draw_concepts.py"))  # which runs the page's program
    assert (tmp_path / "concepts.png").exists()
    (quoted,) = samples(CONCEPTS_PAGE, "text")
    printed = capsys.readouterr().out
    assert wording(quoted) == wording(printed)
    # Which starts the search tries depends on rounding, and so do its runs and its failures.
    factors = {"safe set holds": 1.1, "with the search for the set": 2, "in all those runs": 3}
    for label, factor in factors.items():
        assert 1 / factor < figure_after(label, quoted) / figure_after(label, printed) < factor


def test_concepts_explains_every_line_of_its_printout():
    (quoted,) = samples(CONCEPTS_PAGE, "text")
    explained = re.findall(r"^- \*\*(.*?)\*\*", CONCEPTS_PAGE.read_text("utf-8"), re.MULTILINE)
    assert [words for words in explained if words not in " ".join(quoted.split())] == []
    beginnings = re.findall(r"(?:\A|\n\n ?|\n (?=\S)|\n- )(?:- )?(.+)", quoted)
    assert len(beginnings) > 10
    assert [line for line in beginnings if not line.startswith(tuple(explained))] == []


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
