"""Kinds of starts, of parameters, and of ways to put an environment at its start."""

import numpy as np
from scipy import stats

from tests.reference.loop import Boxes
from tests.reference.recipes import kind

NEEDS_NO_BOX = {"angle": ["no_angle"], "outside": ["by_default", "free"]}
RESETS = ["reset", "reset_and_observed"]


@kind("starts")
def uniform(system):
    pass


@kind("starts", only_with={"angle": ["no_angle"], "outside": ["free"]})
def pinned(system):
    system.arguments |= {"low": [-1.2, 0.5], "high": [1.2, 0.5]}


@kind("starts")
def union_of_boxes(system):
    union = system.arguments["starts"] = Boxes([[-1, -3], [0.5, 1]], [[0, -1], [1.1, 3]])
    system.may_start_at = lambda *state: union(np.array(state))


@kind("starts")
def distributions_cut_by_the_box(system):
    system.arguments["starts"] = [stats.norm(0, 1), stats.uniform(1, 2)]
    system.may_start_at = lambda x, y: 1 <= y <= 3


@kind("starts", only_with=NEEDS_NO_BOX)
def function_without_a_box(system):
    system.arguments["starts"] = lambda rng, n: rng.uniform(-1, 1, (n, 1)) * [1, -3]
    del system.arguments["low"], system.arguments["high"]
    system.may_start_at = lambda x, y: np.isclose(y, -3 * x)


@kind("starts")
def reset(system):
    system.arguments["starts"] = "reset"


@kind(
    "starts",
    only_with=NEEDS_NO_BOX | {"outer_wrapper": ["bare", "flattened", "time_limit_at_the_horizon"]},
    never_with={"observations": ["mixed_tuple"], "wrapper": ["normalised"]},
)
def reset_and_observed(system):
    reset(system)
    del system.arguments["low"], system.arguments["high"], system.arguments["get_state"]


@kind("parameters")
def fixed(system):
    pass


@kind("parameters")
def attribute(system):
    system.arguments["vary"] = {"gain": (0.1, 0.4), "wind": (-0.1, 0.1)}


@kind("parameters")
def derived(system):
    def set_parameters(env, values):
        env.unwrapped.gain, env.unwrapped.wind = values["gain"], values["gain"] / 4

    system.arguments |= {"vary": {"gain": (0.1, 0.4)}, "set_parameters": set_parameters}


@kind("parameters")
def overwritten_by_reset(system):
    """The reset both uses the parameter and loses it, so it must be set before and after."""

    class Forgetful(system.plant):
        def reset(self, *, seed=None, options=None):
            self.wind, self.gain = self.gain / 4, 0.25
            return super().reset(seed=seed, options=options)

    system.plant = Forgetful
    system.arguments["vary"] = {"gain": (0.1, 0.4)}


@kind(
    "parameters",
    only_with={"carried": ["nothing", "noise"], "ending": ["at_the_horizon", "terminates"]},
)
def without_effect(system):
    system.plant = type("Painted", (system.plant,), {"colour": 0.0})
    system.arguments["vary"] = {"colour": (0, 1)}
    system.must_refuse("'colour' changed none")


@kind("setting", never_with={"starts": RESETS})
def set_state(system):
    system.arguments["set_state"] = system.setter()


@kind("setting", only_with={"starts": RESETS})
def not_set(system):
    pass


@kind("setting", never_with={"starts": RESETS})
def beneath_wrappers(system):
    system.views.clear()
    system.refusals = [each for each in system.refusals if "beneath_wrappers" not in each]
    system.arguments |= {"set_state": system.setter(), "beneath_wrappers": True}


@kind("setting", only_with={"wrapper": ["late_actions"]}, never_with={"starts": RESETS})
def written_to_a_wrapper(system):
    setter = system.setter()

    def set_state(env, state):
        env.state = state
        return setter(env, env.unwrapped.state)

    def get_state(env):
        return env.get_wrapper_attr("state")

    system.arguments |= {"set_state": set_state, "get_state": get_state}
    system.must_refuse(r"env\.unwrapped")
