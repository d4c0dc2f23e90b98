"""`from_mujoco` on a model file: a puck on a rail, whose motion is known in closed form."""

import numpy as np
import pytest

import harness
from harness import InputError
from harness.simulators.episode import Episode

pytest.importorskip("mujoco")

PUCK = """
<mujoco>
  <option timestep="0.01" integrator="RK4"/>
  <worldbody><body name="puck">
    <joint name="x" type="slide" axis="1 0 0"/><geom size="0.1" mass="2"/>
  </body></worldbody>
  <actuator><motor joint="x"/></actuator>
  <sensor><jointpos joint="x"/></sensor>
  <keyframe><key name="moving" qpos="3" qvel="1"/></keyframe>
</mujoco>
"""


@pytest.fixture
def puck(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "puck.xml").write_text(PUCK)

    def build(path="puck.xml", **changes):
        arguments = {"subject": lambda seen: [4.0], "horizon": 10, "frame_skip": 10}
        arguments |= {"keyframe": "moving", "failed": harness.Boxes([5, -9], [9, 9])}
        return harness.GymSystem.from_mujoco(path, **arguments | changes)

    return build


def last_of_a_run(system, start, push=None):
    episode = Episode(system, system.make_env())
    episode.reset(np.array(start, dtype=float), 0)
    for _ in range(system.horizon):
        seen, _ = episode.step(system.actions.idle() if push is None else push)
    return episode.state, seen


def test_it_moves_as_newton_says_with_a_control_that_has_no_range(puck):
    system = puck(push="puck", force=1.0, vary={"puck_mass": (1, 4)})
    assert system.domain.names == ["x", "x_vel", "puck_mass"]
    np.testing.assert_allclose(system.domain.low, [2.95, 0.95, 1])
    state, _ = last_of_a_run(system, [3, 1, 4], push=[-1.0])
    np.testing.assert_allclose(state, [3 + 1 + 3 / 4 / 2, 1 + 3 / 4, 4])


@pytest.mark.parametrize("starts", [None, "reset"])
def test_half_of_the_starts_reach_the_wall(puck, starts):
    estimate = harness.estimate(system := puck(starts=starts), runs=300)
    assert estimate.failures / 300 == pytest.approx(0.5, abs=0.1)
    assert "terminating" not in system.record.failure


@pytest.mark.parametrize("observe", [lambda data: data.sensordata, lambda _, data: data.xpos[1, 0]])
def test_what_is_observed_is_of_the_present_state(puck, observe):
    state, seen = last_of_a_run(puck(observe=observe), [3, 0.95])
    np.testing.assert_allclose(seen, state[:1])


def test_an_unused_keyframe_is_noted_and_an_edited_file_is_another_system(puck, tmp_path):
    assert [note.topic for note in puck(keyframe=None).notes] == ["no-keyframe"]
    before = puck()
    assert before.identity == puck(tmp_path / "puck.xml").identity
    (tmp_path / "puck.xml").write_text(PUCK.replace('mass="2"', 'mass="3"'))
    assert before.identity != puck().identity
    with pytest.raises(InputError, match="has changed"):
        before.make_env()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"path": "none.xml"}, "cannot read the model"),
        ({"failed": None}, "never ends a run"),
        ({"terminated": "failure"}, "takes no terminated"),
        ({"keyframe": "movng"}, "no keyframe 'movng'.*moving"),
        ({"frame_skip": 0}, "frame_skip must be"),
        ({"observe": lambda data: data.nothing}, "observe"),
        ({"path": "InvertedPendulum-v5"}, "keyframe is for a model file"),
    ],
)
def test_mistakes_are_refused_by_name(puck, changes, message):
    with pytest.raises(InputError, match=message):
        puck(**changes)
