"""The stress `force`, on a puck that obeys Newton's second law."""

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.envs.mujoco import MujocoEnv

import harness
from tests.harness.simulation.line import assert_rate

PUCK = """<mujoco><option timestep="0.1" integrator="RK4"/><worldbody><body name="puck">
<joint name="x" type="slide" axis="1 0 0"/><joint name="y" type="slide" axis="0 1 0"/>
<geom size="0.1" mass="2"/></body></worldbody><actuator><motor joint="x"/></actuator></mujoco>"""


class Puck(MujocoEnv):
    metadata = {"render_modes": []}  # noqa: RUF012

    def __init__(self, file):
        super().__init__(file, 1, spaces.Box(-np.inf, np.inf, (4,), float))

    def step(self, action):
        self.do_simulation(action, 1)
        return self._get_obs(), 0.0, False, False, {}

    def reset_model(self):
        return self._get_obs()

    def _get_obs(self):
        return self.state_vector()


@pytest.fixture
def puck(tmp_path):
    """In its one second, a force F takes it to F / 4."""
    (file := tmp_path / "puck.xml").write_text(PUCK)
    usual = {"subject": lambda seen: [0.0], "horizon": 10, "spread": 1e-6}
    usual["failed"] = harness.Boxes([1, -np.inf, -np.inf, -np.inf], [np.inf] * 4)
    return lambda kind=Puck, **more: harness.GymSystem.from_mujoco(
        lambda: kind(str(file)), **usual | more
    )


def test_alone_it_is_a_steady_push_in_any_direction(puck):
    system = puck(stress={"force": 8})  # which passes x = 1 within 60° of that axis
    assert_rate(system, 1 / 3, runs=400)
    assert harness.replay(harness.falsify(system), 0, system).exact


def test_with_a_push_it_is_the_most_that_the_tester_may_use(puck):
    system = puck(stress={"force": (0, 5)}, push="puck")
    found = assert_rate(system, 1 / 5, lambda seen: [99, 0], runs=400)
    said = " ".join(str(found).split())  # however wide the terminal is
    assert "force from 0 to 5 N. That force is the most that the tester may use." in said


def test_it_adds_to_the_environments_own_force_or_is_refused(puck):
    class Windy(Puck):
        def reset_model(self):
            self.data.xfrc_applied[1, 0] = 4
            return self._get_obs()

    class Gusty(Puck):
        def step(self, action):
            self.data.xfrc_applied[1, 1] = 4
            return super().step(action)

    assert_rate(puck(Windy, stress={"force": 8}), 1 / 2, runs=400)
    with pytest.raises(harness.InputError, match="would replace the stress force"):
        harness.estimate(puck(Gusty, stress={"force": 8}), runs=1)
    with pytest.raises(harness.InputError, match="force or the stress force"):
        puck(stress={"force": 8}, push="puck", force=3)


def test_a_push_is_not_passed_off_as_another_disturbance(puck):
    with pytest.raises(harness.InputError, match="either push or disturbs='observation'"):
        puck(push="puck", disturbs="observation")
    with pytest.raises(harness.InputError, match="leave out disturbance"):
        puck(push="puck", stress={"force": 8}, disturbance=spaces.Box(-1, 1, (2,)))
