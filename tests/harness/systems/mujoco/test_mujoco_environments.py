"""from_mujoco runs the user's environment as it is, whatever it is called and however it resets."""

import gymnasium
import mujoco
import numpy as np
import pytest
from gymnasium.envs.mujoco import MujocoEnv
from gymnasium.envs.mujoco.swimmer_v5 import SwimmerEnv

import harness
from harness import InputError
from tests.harness.systems.mujoco.test_mujoco import begun, from_mujoco, limp

PUCK = """
<mujoco>
  <option timestep="0.01" gravity="0 0 0"/>
  <worldbody><body name="puck">
    <joint name="x" type="slide" axis="1 0 0"/><geom size="0.1" mass="2"/>
  </body></worldbody>
  <actuator><motor joint="x" ctrlrange="-1 1"/></actuator>
  <keyframe><key qpos="-3" qvel="0.5"/></keyframe>
</mujoco>"""


@pytest.fixture
def puck(tmp_path):
    (tmp_path / "puck.xml").write_text(PUCK)

    class Puck(MujocoEnv):
        def __init__(self):
            self.metadata = {"render_modes": ["human", "rgb_array", "depth_array", "rgbd_tuple"]}
            super().__init__(str(tmp_path / "puck.xml"), 1, gymnasium.spaces.Box(-9, 9, (2,)))

        def reset_model(self):
            self.begin()
            return self.state_vector()

        def begin(self):
            pass

        def step(self, action):
            self.do_simulation(action, 1)
            return self.state_vector(), 0.0, bool(self.data.qpos[0] > 1), False, {}

    return Puck


def made(env, **changes):
    return from_mujoco(env, **{"subject": limp(1), "horizon": 3} | changes)


def test_a_scale_multiplies_what_reset_draws_and_leaves_the_rest(puck):
    class Randomised(puck):
        def begin(self):
            self.model.body_mass[1], self.model.dof_damping[0] = self.np_random.uniform(1, 9, 2)

    episode, *_ = begun(made(Randomised, vary={"mass_scale": (1, 3)}))
    model = episode.env.unwrapped.model
    for seed, scale in enumerate([3, 2, 2]):
        episode.reset(np.array([0, 0, scale]), seed)
        mass, damping = np.random.default_rng(seed).uniform(1, 9, 2)
        assert (model.body_mass[1], model.dof_damping[0]) == pytest.approx((scale * mass, damping))


def test_a_push_that_is_cleared_or_would_replace_a_wind_is_refused(puck):
    class Clears(puck):
        def step(self, action):
            self.data.xfrc_applied.fill(0)
            return super().step(action)

    class Windy(puck):
        def begin(self):
            self.data.xfrc_applied[1, 0] = 5

    with pytest.raises(InputError, match="push or disturbance changed none"):
        made(Clears, push="puck")
    with pytest.raises(InputError, match="force of its own on 'puck'"):
        made(Windy, push="puck")


def test_starts_surround_the_state_that_reset_gives(puck):
    class AtKeyframe(puck):
        def begin(self):
            mujoco.mj_resetDataKeyframe(self.model, self.data, 0)

    system = made(AtKeyframe, spread={"x": 0.25})
    assert [system.domain.low.tolist(), system.domain.high.tolist()] == [[-3.25, 0.5], [-2.75, 0.5]]
    assert [note.topic for note in system.notes] == ["terminating-is-failure", "pose-of-reset"]


def test_without_get_obs_the_state_vector_serves_only_if_reset_returns_it(puck):
    class InCentimetres(puck):
        def reset_model(self):
            return 100 * self.state_vector() + 1

    _, observation, start = begun(made(puck))
    assert observation == pytest.approx(start)
    with pytest.raises(InputError, match=r"give it a _get_obs\(\) method"):
        made(InCentimetres)


def test_whether_a_robot_can_fall_is_seen_and_not_read_from_its_name():
    class Renamed(SwimmerEnv):
        pass

    class Fenced(gymnasium.Wrapper):
        def step(self, action):
            seen, reward, _, truncated, info = self.env.step(action)
            return seen, reward, bool(self.unwrapped.data.qpos[0] > 0.5), truncated, info

    with pytest.raises(InputError, match="never ends a run"):
        made(Renamed, subject=limp(2))
    system = made(lambda: Fenced(SwimmerEnv()), subject=limp(2), horizon=1, spread={"slider1": 1})
    assert harness.estimate(system, runs=300).rate == pytest.approx(0.25, abs=0.08)


def test_a_stretched_arm_is_pushed_along_both_axes():
    system = made("Reacher-v5", subject=limp(2), push="fingertip", requirement="always(joint1 < 3)")
    assert system.action_space.shape == (2,)


def test_a_spread_of_more_than_half_a_turn_is_refused():
    made("Ant-v5", subject=limp(8), spread={"root_rz": np.pi})
    with pytest.raises(InputError, match="one rotation vector"):
        made("Ant-v5", subject=limp(8), spread={"root_rz": 3.1, "root_ry": 1})
