"""`from_mujoco` on a model file: a puck on a rail, whose motion is known in closed form."""

import cloudpickle
import numpy as np
import pytest
from gymnasium import spaces

import harness
from harness import InputError
from harness.simulation.environments.episode import Episode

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
    np.testing.assert_allclose(last_of_a_run(before, [3, 1])[0], [5, 3])  # with a mass of 2


MOTOR = '<actuator><motor joint="x"/></actuator>'


def test_a_system_keeps_its_model_when_an_included_file_is_edited_or_removed(puck, tmp_path):
    (tmp_path / "puck.xml").write_text(PUCK.replace(MOTOR, '<include file="motor.xml"/>'))
    versions = {}
    for gear in (0.5, 2):
        motor = MOTOR.replace("/>", f' gear="{gear}"/>')
        (tmp_path / "motor.xml").write_text(f"<mujoco>{motor}</mujoco>")
        versions[gear] = puck()
    (tmp_path / "puck.xml").unlink()
    for gear, system in versions.items():
        for each in (system, cloudpickle.loads(cloudpickle.dumps(system))):
            np.testing.assert_allclose(last_of_a_run(each, [3, 1])[0], [4 + gear, 1 + 2 * gear])
    assert harness.compare(*versions.values(), tolerance=0.1, search_runs=0).verdict == "worse"


def test_a_model_without_actuators_can_be_pushed_but_takes_no_disturbance(puck, tmp_path):
    (tmp_path / "puck.xml").write_text(PUCK.replace(MOTOR, ""))
    with pytest.raises(InputError, match=r"no actuators.*push="):
        puck(disturbance=spaces.Box(-100, 100, (1,)))
    pushed = puck(push="puck", force=4.0)
    assert [note.topic for note in pushed.notes] == ["no-actuators"]
    np.testing.assert_allclose(last_of_a_run(pushed, [3, 1], push=[4.0])[0], [5, 3])


def test_damping_scale_scales_a_tendon_as_it_does_a_joint(puck, tmp_path):
    tendon = '<tendon><fixed damping="3"><joint joint="x" coef="1"/></fixed></tendon>'
    model = PUCK.replace(MOTOR, MOTOR + tendon).replace('type="slide"', 'type="slide" damping="1"')
    (tmp_path / "puck.xml").write_text(model)
    system = puck(subject=lambda seen: [0.0], vary={"damping_scale": (0.1, 1)})
    state, _ = last_of_a_run(system, [3, 1, 0.25])
    assert state[1] == pytest.approx(np.exp(-0.25 * (1 + 3) / 2))
    assert not system.notes


def test_a_servo_keeps_the_controls_of_its_keyframe_until_a_delayed_action_arrives(puck, tmp_path):
    model = PUCK.replace("<motor", '<position kp="50" kv="20"').replace('qvel="1"', 'ctrl="3"')
    (tmp_path / "puck.xml").write_text(model)
    system = puck(subject=lambda seen: [3.0], stress={"action_delay": 9})
    np.testing.assert_allclose(last_of_a_run(system, [3, 0])[0], [3, 0], atol=1e-12)
    notes = harness.estimate(system, runs=2).notes
    assert "before the first delayed action" in [note.topic for note in notes]


def test_a_note_names_what_a_scale_leaves_alone(puck, tmp_path):
    model = PUCK.replace("<motor", '<velocity kv="2"')
    (tmp_path / "puck.xml").write_text(model.replace('type="slide"', 'type="slide" damping="1"'))
    (note,) = puck(vary={"damping_scale": (0.1, 1)}).notes
    assert "did not scale the velocity gains" in note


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
