"""A run in which MuJoCo resets itself is a fault, or the result says that this cannot be seen."""

from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

import harness
from tests.harness.simulation.line import Line, beyond, forward, line

mujoco = pytest.importorskip("mujoco")

SLED = """
<mujoco><worldbody><body><joint type="slide" axis="1 0 0"/><geom size="0.1"/></body></worldbody>
</mujoco>
"""


class Sled(Line):
    """It keeps MuJoCo inside another object, and makes its data anew in each reset."""

    def __init__(self):
        self.sim = SimpleNamespace(model=mujoco.MjModel.from_xml_string(SLED))
        self.sim.data = mujoco.MjData(self.sim.model)

    def reset(self, **options):
        self.sim.data = mujoco.MjData(self.sim.model)
        return super().reset(**options)

    def step(self, action):
        self.sim.data.qfrc_applied[:] = 1e15 * action
        mujoco.mj_step(self.sim.model, self.sim.data)
        return super().step(np.zeros(1))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes a log


def vector(kind, env, subject):
    return harness.GymSystem.from_vector(
        lambda: kind([env] * 2), subject=subject, starts="reset", horizon=2, failed=beyond(5)
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda subject: line(subject, 5, 2, Sled),
        lambda subject: vector(SyncVectorEnv, Sled, subject),
    ],
)
def test_it_is_seen_in_this_process_wherever_the_data_is_kept(build):
    calm = harness.estimate(build(lambda seen: [0.0]), runs=4)
    assert calm.failures == 0 and "mujoco-unwatched" not in [note.topic for note in calm.notes]
    with pytest.raises(harness.RunError, match="unstable"):
        harness.estimate(build(forward), runs=4)


@pytest.mark.slow
@pytest.mark.parametrize("env", [Sled, Line])
def test_copies_in_other_processes_are_noted_if_they_use_mujoco(env):
    topics = [note.topic for note in vector(AsyncVectorEnv, env, forward).notes]
    assert ("mujoco-unwatched" in topics) == (env is Sled)
