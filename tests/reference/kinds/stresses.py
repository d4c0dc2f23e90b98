"""Kinds of stress, and of warm-up."""

from gymnasium.wrappers import TimeLimit

from tests.reference.kinds.controllers import CONTINUOUS
from tests.reference.kinds.starts import RESETS
from tests.reference.recipes import kind

NO_SUBJECT = {"roles": ["tester_alone"]}


@kind("stress")
def calm(system):
    pass


def _stress(name, levels, only_with=None, **never_with):
    def edit(system):
        system.arguments["stress"] = levels

    kind("stress", name=name, only_with=only_with, never_with=NO_SUBJECT | never_with)(edit)


_stress("action_delay", {"action_delay": (0, 2)})
_stress("observation_delay", {"observation_delay": (1, 3)})
_stress("action_noise", {"action_noise": (0.0, 0.5)}, CONTINUOUS)
_stress("observation_noise", {"observation_noise": 0.3}, observations=["mixed_tuple"])
_stress("dropout", {"dropout": (0.2, 0.8)})
_stress("action_gain", {"action_gain": (0.5, 1.5)}, CONTINUOUS)
_stress(
    "all_at_once",
    {"dropout": 0.4, "action_delay": 1, "observation_noise": (0.1, 0.3), "action_gain": 0.7}
    | {"observation_delay": (0, 1), "action_noise": 0.2},
    CONTINUOUS,
    observations=["mixed_tuple"],
)


@kind("stress", only_with=NO_SUBJECT)
def without_a_subject(system):
    system.arguments["stress"] = {"dropout": 0.5}
    system.must_refuse("stress needs a subject")


@kind("warm_up")
def cold(system):
    pass


@kind("warm_up", only_with={"starts": RESETS}, never_with=NO_SUBJECT)
def a_few_steps(system):
    system.arguments["warm_up"] = (0, 3)
    if "Wearing" in [each.__name__ for each in system.plant.__mro__]:
        system.may_refuse("with warm_up, .* two states")
    if any(getattr(each, "func", None) is TimeLimit for each in system.wrappers):
        system.may_refuse("truncated a run")  # it counts the steps of the warm-up too
