import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import RecordVideo

import safegym

ID = "safegym:TwoRobotCBF-v0"
APART = {"state": [8, 0, 0, 0, 0, 0], "subject_goal": [-5, 0]}


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_gymnasium_checker_passes():
    check_env(gymnasium.make(ID).unwrapped)


@pytest.mark.parametrize("wrap", [lambda env: env, safegym.Shield])
def test_sb3_checker_passes(wrap):
    from stable_baselines3.common.env_checker import check_env

    check_env(wrap(gymnasium.make(ID)))


def test_a_step_is_exact_and_rewards_closing_in():
    env = gymnasium.make(ID)
    env.reset(seed=0, options={"state": [8, 0, 0, 0, -0.5, 0], "subject_goal": [0.4, 0]})
    observation, reward, *_ = env.step([-1, 0])
    travelled = 0.05 + 0.005 + 0.002
    assert observation == pytest.approx([8 - travelled, 0, 0.04, 0, -0.6, 0])
    assert reward == pytest.approx(travelled)


def test_speed_is_limited_and_only_the_reported_offset_is_clipped():
    env = gymnasium.make(ID)
    env.reset(options={"state": [10, 0, 0, 0, 0.95, 0], "subject_goal": [0, 0]})
    for _ in range(20):
        observation, *_ = env.step([5, 0])
    assert observation[[0, 4]] == pytest.approx([10, 1])
    for _ in range(25):  # about 2 m beyond the box, it is still outside after coming back 0.5 m
        observation, *_ = env.step([-1, 0])
    assert observation[0] == 10


@pytest.mark.parametrize(("reward", "least"), [("shaped", 10), ("sparse", 1)])
def test_a_collision_terminates(reward, least):
    env = gymnasium.make(ID, reward=reward)
    env.reset(options={"state": [1.05, 0, 1, 0, -1, 0]})
    _, earned, terminated, truncated, info = env.step([0, 0])
    assert (terminated, truncated, info) == (True, False, {"failed": True})
    assert least <= earned < least + 0.3


def test_the_last_step_truncates():
    env = gymnasium.make(ID, horizon=120)
    env.reset(options=APART)
    assert [env.step([0, 0])[3] for _ in range(120)] == [False] * 119 + [True]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"sate": [0] * 6}, "unknown reset option"),
        ({"state": [11, 0, 0, 0, 0, 0]}, "out of range"),
        ({"state": [3, 0, np.nan, 0, 0, 0]}, "NaN"),
        ({"state": [3, 0]}, "6 values"),
        ({"subject_goal": [1, 2, 3]}, "2 values"),
        ({"starts": "anywhere"}, "starts must be"),
        ({"starts": "uniform", "state": [3] + [0] * 5}, "not both"),
    ],
)
def test_bad_reset_options_are_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        gymnasium.make(ID).reset(options=options)


@pytest.mark.parametrize("action", [[np.nan, 0], [np.inf, 0], [0], [[0, 0]], 0.0])
@pytest.mark.parametrize("wrap", [lambda env: env, safegym.Shield])
def test_bad_actions_are_refused(action, wrap):
    env = wrap(gymnasium.make(ID))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)


@pytest.mark.parametrize(
    "bad", [{"gamma": 0}, {"dt": np.nan}, {"delay": 0.5}, {"solver": "x"}, {"subject": 3}]
)
def test_bad_parameters_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gymnasium.make(ID, **bad)


def test_a_subject_of_ones_own_sees_its_goal_and_is_not_filtered():
    seen = []
    env = gymnasium.make(ID, subject=lambda observation: seen.append(observation) or [1, 0])
    env.reset(options={"state": [1.5, 0, 0.5, 0, 0, 0], "subject_goal": [8, 2]})
    assert env.step([0, 0])[0][2] == pytest.approx(0.6)
    assert seen[0] == pytest.approx([1.5, 0, 0.5, 0, 0, 0, 8, 2])


def test_a_subject_that_returns_nan_is_an_error():
    env = gymnasium.make(ID, subject=lambda _: [np.nan, 0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match="subject's action is NaN"):
        env.step([0, 0])


def test_delay_holds_commands_back():
    env = gymnasium.make(ID, delay=2)
    for _ in range(2):  # nothing is left over from the run before
        env.reset(options=APART)
        assert [env.step([0, 0])[0][2] for _ in range(4)] == pytest.approx([0, 0, -0.1, -0.2])


def test_noise_has_its_stated_size():
    seen = []
    envs = gymnasium.make_vec(
        ID,
        4000,
        sensing_noise=0.05,
        actuation_noise=0.2,
        subject=lambda observation: seen.append(observation) or [0, 0],
    )
    envs.reset(seed=0, options=APART)
    observations, *_ = envs.step(np.zeros((4000, 2)))
    assert np.std(seen, axis=0)[:6] == pytest.approx(0.05, rel=0.05)
    assert observations[:, 2:4].std(axis=0) == pytest.approx(0.02, rel=0.05)


def test_the_shield_prevents_what_a_charge_would_do():
    def crashes(env):
        observation, _ = env.reset(options={"state": [3, 0, 0, 0, -1, 0], "subject_goal": [8, 0]})
        return any(env.step(-np.sign(observation[:2]))[2] for _ in range(100))

    assert crashes(gymnasium.make(ID))
    assert not crashes(safegym.Shield(gymnasium.make(ID)))


def test_record_video_works(tmp_path):
    env = RecordVideo(gymnasium.make(ID, render_mode="rgb_array", horizon=5), tmp_path / "video")
    env.reset(options=APART)
    first = env.unwrapped.render()
    for _ in range(5):
        env.step([-1, 1])
    assert first.shape == (480, 480, 3)
    assert not np.array_equal(first, env.unwrapped.render())
    env.close()
    assert next(tmp_path.glob("video/*.mp4")).stat().st_size > 1000


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_opens_and_closes_a_window():
    from matplotlib import pyplot

    env = gymnasium.make(ID, render_mode="human")
    env.reset(seed=0)
    assert pyplot.fignum_exists("TwoRobotCBF")
    env.close()
    assert not pyplot.fignum_exists("TwoRobotCBF")
