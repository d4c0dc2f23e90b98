import gymnasium
import numpy as np
import pytest

import harness
from benchmarks.users_world import stand
from harness.simulation.environments.episode import Episode

from_mujoco = harness.GymSystem.from_mujoco


def limp(size):
    return lambda observation: np.zeros(size)


def begun(system, start=None):
    episode = Episode(system, system.make_env())
    start = (
        system.domain.sample(np.random.default_rng(0), 1)[0] if start is None else np.array(start)
    )
    return episode, episode.reset(start, 0), start


def test_hopper_fails_where_a_plain_loop_does():
    system, env = (
        from_mujoco("Hopper-v5", subject=stand, horizon=60, spread=0.15),
        gymnasium.make("Hopper-v5"),
    )
    assert system.domain.names[:3] == ["rootx", "rootz", "rooty"]
    assert system.domain.low[1] == pytest.approx(1.1)
    result = harness.validate(system, None, lambda state: True, epsilon=0.05)
    states, _ = result.counterexamples.traces.run(0)
    env.reset()
    env.unwrapped.set_state(*np.split(states[0], 2))
    seen, ends = env.unwrapped._get_obs(), []
    for _ in states[1:]:
        seen, _, terminated, _, _ = env.step(stand(seen))
        ends.append(terminated)
    assert ends == [False] * (len(ends) - 1) + [True]
    assert env.unwrapped.state_vector() == pytest.approx(states[-1], abs=1e-6)
    assert system.margins(states[-2:])[0] > 0 >= system.margins(states[-2:])[1]


def test_ant_has_unit_quaternions_and_its_real_observation():
    system = from_mujoco("Ant-v5", subject=limp(8), horizon=5, spread=0.3, push="torso")
    episode, observation, start = begun(system)
    angle, quaternion = np.linalg.norm(start[3:6]), episode.env.unwrapped.data.qpos[3:7]
    assert quaternion == pytest.approx([np.cos(angle / 2), *np.sin(angle / 2) * start[3:6] / angle])
    assert observation.shape == (105,)
    assert system.action_space.shape == (2,)
    assert harness.check(system, "bang-bang").ok


def test_a_push_and_a_mass_obey_newton():
    system = from_mujoco(
        "InvertedPendulum-v5",
        subject=limp(1),
        horizon=5,
        spread=0,
        push="cart",
        force=50,
        vary={"cart_mass": (1000, 2000), "damping_scale": (0, 1)},
    )
    for mass in (1000, 2000):
        episode, _, _ = begun(system, [0, 0, 0, 0, mass, 0])
        episode.step(np.array([50.0]))
        assert episode.state[2] == pytest.approx(50 / mass * 0.04, rel=0.02)


def test_a_wrapper_sees_the_start():
    def make():
        return gymnasium.wrappers.FrameStackObservation(gymnasium.make("InvertedPendulum-v5"), 2)

    _, observation, start = begun(from_mujoco(make, subject=limp(1), horizon=5))
    assert observation == pytest.approx(np.array([start, start]))


@pytest.mark.parametrize(
    ("env", "options", "message"),
    [
        ("CartPole-v1", {}, "not a Gymnasium MuJoCo"),
        ("HalfCheetah-v5", {}, "never ends a run"),
        ("Hopper-v5", {"push": "torsoo"}, "did you mean 'torso'"),
        ("Hopper-v5", {"spread": {"rootzz": 0.1}}, "did you mean 'rootz'"),
        ("Hopper-v5", {"spread": [1, 2]}, "one number, or 12"),
        ("Hopper-v5", {"vary": {"mass": (1, 2)}}, "mass_scale"),
    ],
)
def test_mistakes_are_refused(env, options, message):
    with pytest.raises(harness.InputError, match=message):
        from_mujoco(env, subject=stand, horizon=5, **options)


def test_a_replay_with_no_display_draws_plots_and_says_why(cli, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("sys.platform", "linux")
    (tmp_path / "s.toml").write_text(
        '[system]\nenv = "InvertedPendulum-v5"\nhorizon = 10\nmujoco = { spread = 0.15 }'
    )
    assert cli("falsify", "s.toml", "--out", "found", "--json").json["found"]
    played = cli("replay", "found", 0, "--study", "s.toml", "--out", "fall.gif", "--json").json
    assert played["exact"]
    assert "needs a display" in played["note"]
    assert (tmp_path / "fall.gif").stat().st_size > 1000
