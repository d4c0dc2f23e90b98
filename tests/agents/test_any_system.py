"""Training and the worst case, on systems whose worst tester is known."""

import json

import numpy as np
import pytest
from gymnasium import spaces

import agents
import harness
from agents import strongest
from tests.harness.simulation.testers.test_attackers import SPACES
from tests.harness.systems.adversary.test_adversary_env import in_a_dict
from tests.systems import ROOT, drift, ledge, line, push, toy

pytestmark = pytest.mark.slow
WORST = 0.4 / 0.9  # of the ledge, in four steps
QUICK = {"steps": 6000, "evaluation_runs": 1000}


@pytest.mark.parametrize("space", SPACES)
def test_training_finds_the_worst_push(space, tmp_path):
    system = ledge(*SPACES[space], horizon=4)
    training = agents.train(tmp_path, system=system, checkpoint_every=4000, **QUICK)
    assert training.failure_rates["none"].count == 0
    assert harness.estimate(system, training, runs=4000).rate > 0.9 * WORST
    assert len(list(tmp_path.glob("checkpoints/*.zip"))) == 1


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_zip_and_the_export_take_real_units(algorithm, tmp_path):
    """Observations are near 5,000, actions near 0.002, and the worst push depends on the state."""

    class Far(type(drift().make_env())):
        action_space = spaces.Box(0.001, 0.003, (1,))

        def step(self, action):
            self.x = self.x + 1e5 * (action - 0.002)
            return self.x, 0.0, False, False, {}

    both_ends = harness.Boxes([[-np.inf], [5900]], [[4100], [np.inf]])
    system = drift(env=Far, low=[4000], high=[6000], failed=both_ends)
    steps = {"ppo": 8000, "sac": 2400}[algorithm]
    agents.train(tmp_path, system=system, algorithm=algorithm, steps=steps, evaluation_runs=10)
    seen = np.array([[4300.0], [5700.0]])
    zipped, exported = (agents.make(tmp_path / name) for name in ("model.zip", "policy.npz"))
    low, high = zipped.predict(seen, deterministic=True)[0][:, 0]
    assert 0.000999 < low < 0.002 < high < 0.003001
    assert exported.predict(seen)[0][:, 0] == pytest.approx([low, high], abs=1e-6)


def test_dict_observations_are_trained_on(tmp_path):
    system = in_a_dict(horizon=4)
    assert agents.train(tmp_path, system=system, **QUICK).failure_rates["trained"].high > WORST


def test_what_cannot_be_trained_or_used_is_refused(tmp_path):
    with pytest.raises(harness.InputError, match="SAC needs a Box"):
        agents.train(tmp_path / "new", system=ledge(*SPACES["discrete"]), algorithm="sac")
    assert not (tmp_path / "new").exists()
    with pytest.raises(harness.InputError, match="observation space"):
        harness.estimate(ledge(), "rl-unshielded")


@pytest.mark.usefixtures("rough_learning", "blank_reports")
def test_a_study_trains_its_tester_once(cli, tmp_path):
    text = (ROOT / "examples" / "cartpole.toml").read_text().replace("horizon = 50", "horizon = 5")
    text = text.replace('"cartpole.py', f'"{ROOT.as_posix()}/examples/cartpole.py')
    text = text.replace("outward =", 'ppo = { train = "ppo", steps = 300, evaluation_runs = 9 }\n#')
    (tmp_path / "s.toml").write_text(text + "\n[consensus]\ncondition_states = 0\n")
    study = "study", "s.toml", "--epsilon", 0.1, "--no-challenge", "--json"
    first = cli(*study).json
    policy = tmp_path / "results/s/trained/ppo/policy.npz"
    written = policy.stat().st_mtime_ns
    assert "ppo" in first["comparisons"][0]["results"]
    assert cli(*study).json == first
    assert policy.stat().st_mtime_ns == written
    (tmp_path / "s.toml").write_text(text.replace("steps = 300", "steps = 400"))
    assert "other settings" in cli(*study).err
    assert cli("train", "s.toml", "--steps", 300, "--evaluation-runs", 9, "--json").json["runs"] > 0


def counting_ledge(counted):
    def dynamics(states, actions, luck):
        counted.append(len(states))
        states = (states + 0.3 * actions.clip(-1, 1)).clip(0, 1)
        return states, states[:, 0] >= 0.9

    return toy(dynamics, failed=harness.Boxes([0.9], [np.inf]))


def test_the_worst_case_is_the_true_one_and_counts_every_run(tmp_path):
    counted = []
    system, options = counting_ledge(counted), {"epsilon": 0.02, "steps": 2000, "tries": 8}
    result = agents.worst_case(system, {"mine": push}, out=tmp_path, **options)
    held = result.safe_set.contains(line())
    assert 0.58 < held.mean() < 0.615
    assert result.attack.pool == ["'mine'", "a planner", "RL policy 1"]
    assert "frozen pool" in result.statement()
    assert set(result.attack.newcomers) == {"a longer planner", "a new RL policy"}
    assert result.runs == pytest.approx(sum(counted), rel=0.002)  # some began and made no step
    assert result.attack.runs["training"] >= 4000
    assert json.dumps(harness.load(tmp_path).summary()) == json.dumps(result.summary())
    harness.report(result, tmp_path / "report.html")
    assert "RL policy 1" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("rough_learning")
def test_an_interrupted_worst_case_resumes_without_training_again(tmp_path):
    class Interrupting(list):
        limit = np.inf

        def append(self, runs):
            if (tmp_path / "job/trained/attacker-1.json").exists() and Interrupting.limit < np.inf:
                raise KeyboardInterrupt

    system, options = counting_ledge(Interrupting()), {"epsilon": 0.05, "steps": 500, "tries": 8}
    whole = agents.worst_case(system, **options)
    Interrupting.limit = 0
    with pytest.raises(KeyboardInterrupt):
        agents.worst_case(system, out=tmp_path / "job", **options)
    Interrupting.limit = np.inf
    policy = tmp_path / "job/trained/attacker-1.npz"
    written = policy.stat().st_mtime_ns
    assert agents.worst_case(system, out=tmp_path / "job", **options).summary() == whole.summary()
    assert policy.stat().st_mtime_ns == written


def test_without_the_rl_extra_it_says_so_and_keeps_its_budget(monkeypatch):
    def missing(purpose):
        raise harness.InputError("training needs the rl extra")

    monkeypatch.setattr(strongest, "require_rl", missing)
    counted = []
    with pytest.raises(harness.InputError, match="the least that would do is") as refusal:
        agents.worst_case(counting_ledge(counted), epsilon=0.02, max_runs=1000)
    assert not counted
    least = int(str(refusal.value).split()[-1].replace(",", ""))
    result = agents.worst_case(counting_ledge(counted), epsilon=0.02, max_runs=least)
    assert result.certified
    assert sum(counted) == result.runs <= least
    assert "needs the rl extra" in " ".join(result.caveats())


@pytest.mark.usefixtures("rough_learning", "blank_reports")
def test_the_command_takes_the_shield_of_the_studys_testers(cli):
    options = "--set", "horizon=20", "--epsilon", 0.02, "--steps", 0, "--tries", 8, "--json"
    summary = cli("worst-case", *options).json
    assert summary["attack"]["pool"][:3] == ["'cbf'", "'predictive'", "'rl'"]
    assert summary["excluded_share"] < 0.02
    assert harness.load("results/two-robots-worst-case").certified
