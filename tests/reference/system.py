"""A system under construction. Each of its kinds edits it in turn."""

from functools import partial

from tests.reference.plant import HIGH, HORIZON, LOW, Plant, get_state


class System:
    def __init__(self):
        self.plant = Plant  # a kind replaces it with a subclass
        self.wrappers = []  # env -> env, the innermost first
        self.views = []  # (env, observation) -> observation: what set_state does for each wrapper
        self.arguments = {  # of GymSystem, as the reference loop reads them
            "low": LOW,
            "high": HIGH,
            "horizon": HORIZON,
            "names": ["x", "y"],
            "get_state": get_state,
        }
        self.left_out = set()  # arguments that the harness must find for itself
        self.constructor = None  # (harness, arguments) -> its system, in place of GymSystem
        self.options = {}  # of the job
        self.spaces = {}  # of the actions of "subject" and "tester", for those that there are
        self.tester = None
        self.tester_is_random = False
        self.may_start_at = lambda x, y: True
        self.refusals = []  # patterns, of which a refusal must match one
        self.must_be_refused = False

    def wrap(self, wrapper, view=None):
        self.wrappers.append(wrapper)
        self.views += [view] if view else []

    def may_refuse(self, pattern):
        self.refusals.append(pattern)

    def must_refuse(self, pattern):
        self.may_refuse(pattern)
        self.must_be_refused = True

    def maker(self):
        return partial(_make, self.plant, tuple(self.wrappers))

    def setter(self):
        return partial(_set_state, tuple(self.views))


def _make(plant, wrappers, **keywords):
    env = plant(**keywords)
    for wrapper in wrappers:
        env = wrapper(env)
    return env


def _set_state(views, env, state):
    env.unwrapped.put(state)
    observation = env.unwrapped.observe()
    for view in views:
        observation = view(env, observation)
    return observation
