"""Every wrapper that Gymnasium or SB3 exports matches the plain loop, or is refused or noted.

Which notes a wrapper needs is not declared. It is measured, by stepping with and without it.
"""

import re
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest
from gymnasium import spaces, vector, wrappers

import harness
from harness.checks.arguments.wrapper_notes import notes_on_wrappers
from tests.reference import library_wrappers
from tests.reference.job import job_on
from tests.reference.library_wrappers import Use
from tests.reference.one_copy import OneCopy
from tests.reference.plant import law, numbers
from tests.reference.system import System
from tests.reference.test_generated_systems import assert_same_run

vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the libraries' advice on spaces

RUNS, COPIES, PUSH = 8, 4, 0.3
LIBRARIES = {  # the module, the table of its wrappers, and the vector that they go around
    "single": (wrappers, library_wrappers.SINGLE, None),
    "vector": (
        import_module("gymnasium.wrappers.vector"),
        library_wrappers.VECTOR,
        vector.SyncVectorEnv,
    ),
    "sb3": (vec_env, library_wrappers.SB3, vec_env.DummyVecEnv),
}


def exported(library):
    module = LIBRARIES[library][0]
    if library != "sb3":  # by name, since some cannot be imported without other packages
        return [name for name in module.__all__ if name[0].isupper()]
    classes = {name: each for name, each in vars(module).items() if isinstance(each, type)}
    return [name for name, each in classes.items() if issubclass(each, module.VecEnvWrapper)]


class Case(NamedTuple):
    library: str
    name: str
    use: Use

    @property
    def is_vector(self):
        return self.library != "single"

    def make(self, copies=1, wrapped=True):
        for module in self.use.needs:
            pytest.importorskip(module)
        module, _, vector_of = LIBRARIES[self.library]
        env = vector_of([self.use.plant] * copies) if vector_of else self.use.plant()
        return self.use.wrap(getattr(module, self.name), env) if wrapped else env

    def one(self, wrapped=True):
        env = self.make(wrapped=wrapped)
        return OneCopy(env) if self.is_vector else env

    def construct(self, harness, arguments):
        given = {key: value for key, value in arguments.items() if key != "env"}
        if not self.is_vector:
            return harness.GymSystem(self.make, **given)
        if given.pop("get_state", None):
            given["get_states"] = lambda envs: [each.state for each in envs.unwrapped.envs]
        if given.pop("set_state", None):
            given["set_states"] = self.set_states
        return harness.GymSystem.from_vector(lambda: self.make(COPIES), **given)

    def set_state(self, env, state):
        env.unwrapped.put(state)
        if self.use.set_state_returns == "inner":
            return env.unwrapped.observe()
        return self.one().reset(seed=0, options={"state": state})[0]

    def set_states(self, envs, states):
        seen = list(map(self.set_state, envs.unwrapped.envs, states))
        if isinstance(seen[0], dict):
            return {key: np.array([each[key] for each in seen]) for key in seen[0]}
        return np.array(seen)


def cases():
    for library, (_, table, _) in LIBRARIES.items():
        for name in exported(library):
            entry = table.get(name)
            for index, use in enumerate(entry if isinstance(entry, list) else [entry]):
                if isinstance(use, Use):
                    yield pytest.param(Case(library, name, use), id=f"{library}-{name}-{index}")


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_wrapper_is_tested_or_has_a_reason(library):
    names = exported(library)
    assert len(names) > 5, "the library no longer lists its wrappers here"
    assert not set(names) - LIBRARIES[library][1].keys(), "add these to library_wrappers.py"


def system_of(case, setting):
    """A subject that often asks for more than its limit, and a tester that pushes against it."""
    system, sample = System(), case.one(wrapped=not case.use.acts_as_if_absent)
    system.constructor, space = case.construct, sample.action_space
    system.arguments |= {
        "env": partial(case.one, wrapped=not case.use.acts_as_if_absent),
        "subject": partial(law, space, 0.0),
        "failed": lambda state: state[0] > 1.1,
    }
    if isinstance(space, spaces.Box):
        push = system.arguments["disturbance"] = spaces.Box(-PUSH, PUSH, (1,), np.float64)
        system.tester = partial(law, push, 2.0)
    if setting == "reset":
        system.arguments["starts"] = "reset"
    elif setting == "set_state":
        system.arguments["set_state"] = case.set_state
    else:
        system.arguments |= {"set_state": system.setter(), "beneath_wrappers": True}
    return system


@pytest.mark.parametrize("case", list(cases()))
@pytest.mark.usefixtures("few_probes")
def test_runs_match_the_plain_loop_or_are_refused(case):
    settings = ["reset", *["set_state"] * bool(case.use.set_state_returns)]
    for setting in settings + ["beneath_wrappers"] * (not case.is_vector):
        system = system_of(case, setting)
        try:
            runs, _ = job_on(system, RUNS, 0)
        except harness.InputError as refusal:
            if not case.use.refused:
                raise
            assert re.search(case.use.refused, str(refusal))
            continue
        assert len(runs) == RUNS
        for run in runs:
            assert_same_run(system, *run)


def what_it_changes(case):
    """The topics of the notes that it needs, from the same steps with and without it."""
    env, topics = case.one(), set()
    plant = env.plant if case.is_vector else env.unwrapped
    env.reset(seed=0, options={"state": [0.97, 0.61]})
    for step in range(1, 4):
        action = np.array([-0.7]) if isinstance(env.action_space, spaces.Box) else 1
        observation, reward, *_ = env.step(action)
        seen, true = np.array(numbers(observation)), np.array(numbers(plant.observe()))
        if not np.isclose(seen[:, None], true).any(axis=1).all():  # so not just rearranged
            topics.add("state-after-wrappers")
        if plant.steps > step:
            topics.add("skipped-steps")
        elif not np.isclose(reward, 3 * plant.state[0]):
            topics.add("reward-after-wrappers")
    return topics


@pytest.mark.parametrize("case", list(cases()))
def test_a_wrapper_is_named_in_a_note_if_and_only_if_it_changes_what_is_judged(case):
    given = {"failed_step": lambda step: step.reward + step.state[0] > 9}
    topics = {note.topic for note in notes_on_wrappers(case.make(), given)}
    assert topics - {"statistics-not-frozen"} == what_it_changes(case)
