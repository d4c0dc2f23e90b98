"""Starts, pinned dimensions, free runs and parameters, against answers in closed form."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from scipy import stats

import harness
from benchmarks.users_world import Lottery, lottery, risk
from harness.storage.codec import from_bytes, to_bytes
from harness.utils.fingerprint import fingerprint
from tests.systems import Drift, drift, push, retreat, toy

SKEWED = stats.beta(2, 5)
FORMS = {
    "boxes": (harness.Boxes([[0], [0.5]], [[0.1], [0.8]]), 0.2 / 0.4, "[0.5, 0.8]"),
    "scipy": ([SKEWED], 1 - SKEWED.cdf(0.6) / SKEWED.cdf(0.9), "beta(2, 5)"),
    "function": (
        lambda rng, n: np.sort(0.8 * rng.random((n, 1)) ** 2, 0),
        1 - 0.75**0.5,
        "function",
    ),
}


def holds(estimate, truth):
    return stats.binomtest(estimate.failures, estimate.runs, truth).pvalue > 0.001


@pytest.mark.parametrize("form", FORMS)
def test_rates_and_shares_are_under_the_given_starts(form, tmp_path):
    starts, truth, words = FORMS[form]
    system = drift(starts=starts)
    assert holds(harness.estimate(system, push, runs=3000), truth)
    harness.quantify(system, push, epsilon=0.01, out=tmp_path)
    result = harness.load(tmp_path)
    assert words in result.statement()
    assert result.excluded_share == pytest.approx(truth, abs=0.02)
    assert result.safe_set.contains([[0.05], [0.55], [0.7]]).tolist() == [True, True, False]
    assert harness.validate(system, retreat, result.safe_set, epsilon=0.05).certified
    assert system.domain.supports(harness.falsify(system, push).start[None])


@pytest.mark.parametrize(
    ("starts", "digest"),
    [
        (harness.Boxes([0.25], [0.5]), "65ecd4d04a4561ce4a82f69140367d9e"),
        ([0.5], "d7c268243bc1ac65a6066d06899ffdb9"),
        (lambda rng, n: [0.5] * n, "58e206056863e9b165dd4e4f32b5b78f"),
    ],
)
def test_each_kind_loads_as_itself_with_the_digest_of_format_2(starts, digest):
    domain = harness.Domain.from_bounds([0], [1], starts=starts)
    loaded = from_bytes(to_bytes(domain))
    assert type(loaded.starts) is type(domain.starts)
    assert fingerprint(domain) == fingerprint(loaded) == digest


def test_a_set_holds_nothing_where_no_run_starts():
    result = harness.quantify(drift(starts=harness.Boxes([0.1], [0.2])), push, epsilon=0.05)
    assert result.safe_set.contains([[0.15], [0.8]]).tolist() == [True, False]


def test_free_runs_leave_a_small_box_unharmed_and_unclipped():
    small = {"low": [0], "high": [0.1], "horizon": 5}
    assert harness.estimate(drift(**small, outside="unsafe"), push, runs=50).rate == 1
    assert harness.estimate(drift(**small, outside="free"), push, runs=50).rate == 0
    found = harness.falsify(drift(**small | {"horizon": 9}, outside="free"), push)
    assert found.run.states[-1] >= 0.9


class Gusts(Drift):
    """x drifts with the wind. `drag` is used once, as a careless environment would."""

    def __init__(self):
        super().__init__()
        self.wind, self.drag = 0.0, 0.0
        self.kept = 1 - self.drag

    def step(self, action):
        return super().step(self.kept * self.wind + 0 * action)


def test_a_parameter_is_a_further_dimension(cli, tmp_path):
    system = drift(
        env=Gusts, names=["x"], vary={"wind": (0, 2)}, failed=lambda state: state.item() >= 0.9
    )
    assert holds(harness.estimate(system, runs=3000), 0.3 / 0.9)
    result = harness.quantify(system, epsilon=0.01, out="run")
    assert result.safe_set.contains([[0.5, 1.0], [0.5, 1.7]]).tolist() == [True, False]
    assert harness.replay(result, 0, system).exact
    (tmp_path / "q.csv").write_text("wind,x\n1.0,0.5\n1.7,0.5\n")
    assert cli("query", "run", "q.csv", "--json").json["in_set"] == {"none": [True, False]}
    assert harness.plots.slices(result).axes[0].get_ylabel() == "wind"
    assert harness.validate(system, None, harness.Boxes([0], [0.25]), epsilon=0.05).certified
    cover = harness.quantify(system, epsilon=0.05, delta=[0.05, 0.1], event="failure")
    assert cover.safe_set.contains([[0.5, 0.9], [0.5, 1.9]]).tolist() == [True, False]


def scale_the_wind(env, values):
    env.unwrapped.wind = (env.unwrapped.wind or 0.1) * values["gain"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": {"wnd": (0, 1)}}, "did you mean 'wind'"),
        ({"vary": {"wind": (0, 1), "drag": (0, 1)}}, "'drag' changed none"),
        ({"vary": {"wind": (1, 0)}}, "low to high"),
        ({"vary": {"gain": (1, 2)}, "set_parameters": scale_the_wind}, "not scale"),
        ({"starts": lambda rng, n: np.random.default_rng(0).random((n, 1))}, "from the rng"),
        ({"starts": lambda rng, n: np.random.random((n, 1))}, "from the rng"),
        ({"starts": lambda rng, n: np.full((n, 1), rng.random())}, "one value for all"),
        ({"starts": [stats.norm(9, 0.1)]}, "hardly any"),
        ({"starts": [stats.norm(), stats.norm()]}, "starts have 2 values"),
        ({"starts": harness.Boxes([0.5], [3])}, "between low and high"),
        ({"starts": "Reset"}, "starts must be"),
    ],
)
def test_mistakes_are_refused(changes, message):
    with pytest.raises(harness.InputError, match=message):
        drift(env=Gusts, **changes)


@pytest.mark.parametrize(
    "changes", [{"starts": [SKEWED]}, {"starts": "reset"}, {"outside": "free"}]
)
def test_a_cover_refuses_what_a_grid_cannot_do(changes):
    with pytest.raises(harness.InputError, match="use method 'learned'"):
        harness.quantify(drift(**changes), delta=[0.1])


@pytest.mark.parametrize("options", [{}, {"delta": [0.05, 1], "event": "failure"}])
def test_a_dimension_can_be_pinned(options, tmp_path):
    system = drift(env=Gusts, vary={"wind": (1.1, 1.1)})
    result = harness.quantify(system, epsilon=0.01, **options)
    asked = np.array([[0.5, 1.1], [0.7, 1.1], [0.5, 1.0]], dtype=np.float32)
    assert result.safe_set.contains(asked).tolist() == [True, False, False]
    assert result.excluded_share == pytest.approx(1 / 3, abs=0.04)
    harness.report(result, tmp_path / "report.html")
    assert harness.falsify(system).start[1] == 1.1


def by_reset(env=Lottery, **changes):
    failure = {"failed": harness.Boxes([-1], [-1])}
    return harness.GymSystem(env, horizon=1, starts="reset", **failure | changes)


def test_resets_are_certified_with_no_set_state():
    system, judged = by_reset(), stats.beta(2, 2).rvs((50_000, 1), random_state=0)
    assert holds(harness.estimate(system, runs=5000), 0.1)  # E[x³]/2
    result = harness.quantify(system, epsilon=0.02)
    assert "own reset" in result.statement()
    assert risk(judged[result.safe_set.contains(judged)]).mean() < 0.02
    assert result.excluded_share == pytest.approx(
        1 - result.safe_set.contains(judged).mean(), abs=0.03
    )
    assert harness.replay(result, 0, system).exact
    assert harness.replay(harness.falsify(system), 0, system).exact
    assert harness.check(system).ok
    agreed = harness.consensus(system, {"a": None, "b": "random"}, epsilon=0.05, noise_floor=False)
    assert agreed.verdict == "consensus"
    assert not agreed.is_broken  # as it would be if the planner rehearsed the run's own luck


class Hidden(Lottery):
    """Every reset looks the same, and one in ten is doomed."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.is_doomed = np.zeros(1), np.random.random() < 0.1
        return self.x, {}

    def step(self, action):
        return self.x - self.is_doomed, 0.0, False, False, {}


@pytest.mark.slow
@pytest.mark.usefixtures("rough_learning")
def test_resets_that_look_alike_are_still_independent_runs():
    system = by_reset(Hidden)
    assert holds(harness.estimate(system, runs=3000), 0.1)
    assert holds(harness.estimate(system, runs=1000, workers=2), 0.1)
    assert not harness.quantify(system, epsilon=0.03).certified


def test_a_reset_that_ignores_its_seed_is_refused():
    class Unseeded(Lottery):
        def reset(self, *, seed=None, options=None):
            self.x = np.random.default_rng().random(1)
            return self.x, {}

    with pytest.raises(harness.InputError, match="one seed gave two states"):
        harness.quantify(by_reset(Unseeded), epsilon=0.1)


def test_cartpole_from_its_own_reset_matches_a_plain_loop():
    def lean(observation):
        return int(observation[2] > 0)

    env, fallen = gymnasium.make("CartPole-v1"), 0
    for seed in range(1000):
        (seen, _), env.unwrapped.gravity = env.reset(seed=seed), 5 + seed / 100
        fallen += any(
            (seen := step[0]) is None or step[2]
            for step in (env.step(lean(seen)) for _ in range(40))
        )
    system = harness.GymSystem(
        "CartPole-v1",
        subject=lean,
        starts="reset",
        terminated="failure",
        horizon=40,
        vary={"gravity": (5, 15)},
    )
    estimate = harness.estimate(system, runs=1000)
    table = [[fallen, 1000 - fallen], [estimate.failures, 1000 - estimate.failures]]
    assert 100 < fallen < 900
    assert stats.fisher_exact(table).pvalue > 0.001
    assert estimate.causes == {"the environment terminating": estimate.failures}


def test_a_session_takes_starts_parameters_and_a_requirement():
    domain = harness.Domain.from_bounds(starts=[SKEWED], names=["x"], vary={"wind": (0, 1)})
    asked = {"horizon": 2, "trajectories": True, "requirement": "always(x < 1)", "epsilon": 0.02}
    with harness.Session(domain, **asked) as session:
        while not session.done:
            for trial in session.ask():
                x, wind = trial.start
                session.tell(trial, False, [[x + wind], [x]])
    result = session.result
    assert result.excluded_share == pytest.approx(SKEWED.mean(), abs=0.04)
    assert list(result.causes) == ["the requirement"]


@pytest.mark.parametrize("make", [partial(lottery, starts=[stats.beta(2, 2)]), by_reset])
def test_the_adversary_env_keeps_the_systems_starts(make):
    envs = make().adversary_env(500)
    assert stats.kstest(envs.reset(seed=0)[0][:, 0], stats.beta(2, 2).cdf).pvalue > 0.001


def test_a_study_file_has_all_of_these(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from tests.harness.domain.test_starts import Gusts, drift\n"
        "from tests.systems import set_x\n"
        "get_x = lambda env: env.unwrapped.x\n"
        "built = drift(env=Gusts, vary={'wind': (0, 2)})\n"
        "build = lambda top: drift(env=Gusts, vary={'wind': (0, top)})\n"
    )
    described = """
        [system]
        env = "mine.py:Gusts"
        horizon = 3
        names = ["x"]
        set_state = "mine.py:set_x"
        get_state = "mine.py:get_x"
        starts = [{ distribution = "uniform", scale = 0.9 }]
        vary = { wind = [0, 2] }
        requirement = { ledge = "always(x < 0.9)" }
    """
    for text in (
        described,
        'system = "mine.py:built"',
        '[system]\nuse = "mine.py:build"\nenv_kwargs = { top = 2 }',
    ):
        (tmp_path / "s.toml").write_text(text)
        found = cli("estimate", "s.toml", "--runs", 1000, "--json").json
        assert abs(found["rate"] - 1 / 3) < 0.05
    for text, message in [
        (described.replace('"uniform"', '"unifrom"'), "did you mean 'uniform'"),
        ('[system]\nuse = "mine.py:built"\nhorizon = 3', "belongs in its code"),
        ('system = "mine.py:get_x"', "could not build"),
    ]:
        (tmp_path / "s.toml").write_text(text)
        assert message in cli("estimate", "s.toml").err


def test_a_job_on_resets_finds_its_own_folder_again(tmp_path):
    system, claim = by_reset(), harness.Boxes([0.05], [0.1])
    first, again = (
        harness.validate(system, None, claim, epsilon=0.1, out=tmp_path) for _ in range(2)
    )
    assert first.summary() == again.summary()


def test_starts_that_are_a_few_states_are_kept_or_excluded_whole():
    def three_states(rng, count):
        return rng.choice([0.1, 0.5, 0.8], (count, 1))

    system = toy(lambda states, _, luck: (states, luck < np.where(states[:, 0] > 0.7, 0.6, 0.004)))
    system = harness.GymSystem(system._arguments.env, starts=three_states)
    for seed in range(3):
        held = harness.quantify(system, epsilon=0.02, seed=seed).safe_set.contains(
            [[0.1], [0.5], [0.8]]
        )
        assert held[:2].any()
        assert not held[2]


@pytest.mark.parametrize("fixed", [2, np.float32(2), np.int64(2), np.array(2.0)], ids=repr)
def test_any_kind_of_number_fixes_a_dimension_of_the_starts(fixed):
    domain = harness.Domain.from_bounds(starts=[stats.norm(), fixed])
    starts = domain.sample(np.random.default_rng(0), 50)
    assert (starts[:, 1] == 2).all() and np.ptp(starts[:, 0]) > 0
