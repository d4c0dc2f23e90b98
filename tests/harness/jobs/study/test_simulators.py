"""A study file names each kind of simulator."""

import pytest

import harness
from harness.jobs.study.plan import Plan

CODE = """
step = lambda states, actions, rng: states + 0.1
room = lambda states: 1 - states[:, 0]
lean = lambda seen: (seen[:, 2] + seen[:, 3] > 0).astype(int)
position = lambda data: data.qpos
"""
BALL = '<mujoco><worldbody><body><joint type="slide" name="z"/><geom size="1"/></body></worldbody></mujoco>'  # noqa: E501
DYNAMICS = 'dynamics = "code.py:step"\nmargin = "code.py:room"\nlow = [0.8]\nhigh = [1]'
VECTOR = (
    'vector = "CartPole-v1"\nsubject = "code.py:lean"\nstarts = "reset"\nterminated = "failure"'
)
MODEL = """env = "ball.xml"
requirement = "always(z > -1)"
mujoco = { frame_skip = 100, observe = "code.py:position" }"""


def system_of(folder, table):
    (folder / "code.py").write_text(CODE)
    (folder / "ball.xml").write_text(BALL)
    (folder / "study.toml").write_text(f"[system]\nhorizon = 3\n{table}")
    return Plan(folder / "study.toml").system()


@pytest.mark.parametrize(("table", "failures"), [(DYNAMICS, 20), (VECTOR, 0), (MODEL, 20)])
def test_it_is_built_and_runs(tmp_path, table, failures):
    if table == MODEL:
        pytest.importorskip("mujoco")
    assert harness.estimate(system_of(tmp_path, table), runs=20).failures == failures


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f'{DYNAMICS}\nenv = "CartPole-v1"', "either env or dynamics"),
        (f"{DYNAMICS}\nenv_kwargs = {{ mass = 1 }}", "takes no env_kwargs"),
        (f"{VECTOR}\nmujoco = {{}}", "mujoco goes with env"),
        (f'{MODEL}\nget_states = "code.py:room"', "get_states goes with vector"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(tmp_path, table, message):
    with pytest.raises(harness.InputError, match=message):
        system_of(tmp_path, table)
