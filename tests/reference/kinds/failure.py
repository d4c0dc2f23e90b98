"""Kinds of angles, of edges of the box, and of failure."""

import numpy as np

from tests.reference import loop
from tests.reference.loop import Ball, Boxes, Requirement
from tests.reference.plant import HORIZON
from tests.reference.recipes import kind


@kind("angle")
def no_angle(system):
    pass


@kind("angle")
def periodic(system):
    system.arguments["periodic"] = [1]


@kind("outside")
def by_default(system):
    pass


@kind("outside")
def clip(system):
    system.arguments["outside"] = "clip"


@kind("outside")
def free(system):
    system.arguments["outside"] = "free"


@kind("failure_set")
def boxes(system):
    """Thin, and on faces of the box, so that runs overshoot them or wrap round into them."""
    system.arguments["failed"] = Boxes([[1.15, -4], [-2, -np.pi]], [[1.2, 4], [2, -2.9]])


@kind("failure_set")
def ball(system):
    system.arguments["failed"] = Ball([0, 1], [0.8, -2.2], 0.8)


@kind("failure_set", only_with={"angle": ["periodic"]})
def ball_across_the_seam(system):
    class Ball(loop.Ball):
        def __call__(self, state):
            return any(loop.Ball(*self)(state + np.array([0, turn])) for turn in (0, 2 * np.pi))

    system.arguments["failed"] = Ball([0, 1], [0.3, 3.0], 0.9)


@kind("failure_set")
def predicate(system):
    def failed(state):
        x, y = state.tolist()  # and no parameter
        return 1.15 <= x <= 1.2 or y < -2.9

    system.arguments["failed"] = failed


@kind("failure_set")
def predicate_that_forgets_to_return(system):
    system.arguments["failed"] = lambda state: None
    system.must_refuse("failed.*None")


@kind("failure_set")
def predicate_that_counts_steps(system):
    class Lingers:
        steps = 0

        def __call__(self, state):
            self.steps = self.steps + 1 if state[0] > 0.5 else 0
            return self.steps > 2

    system.arguments["failed"] = Lingers()
    system.must_refuse("failed has hidden state")


@kind("failure_set", only_with={"ending": ["info_key", "info_function", "terminates_in_failure"]})
def no_failure_set(system):
    pass


@kind("ending")
def at_the_horizon(system):
    pass


@kind("ending")
def info_key(system):
    system.arguments["failed_info"] = "scraped"


@kind("ending")
def info_function(system):
    terminates(system)
    system.arguments["failed_info"] = lambda info: info["scraped"]


@kind("ending")
def crash_is_told_by_the_reward(system):
    class Rewarding(system.plant):
        def step(self, action):
            observation, _, _, truncated, info = super().step(action)
            has_landed = bool(-0.6 < self.state[0] < -0.45 or self.state[0] > 1.1)
            return observation, float(self.state[0]), has_landed, truncated, info

    system.plant = Rewarding
    system.arguments["failed_step"] = lambda step: step.terminated and step.reward < 0


@kind("ending")
def terminates(system):
    class Ending(system.plant):
        def has_ended(self):
            return bool(-0.6 < self.state[0] < -0.45 or self.state[0] > 1.1)

    system.plant = Ending


@kind("ending")
def terminates_in_failure(system):
    terminates(system)
    system.arguments["terminated"] = "failure"


@kind("ending")
def terminates_in_success(system):
    terminates(system)
    system.arguments["terminated"] = "success"


@kind("ending")
def must_terminate(system):
    terminates(system)
    system.arguments["must_succeed"] = "terminated"


@kind("ending")
def must_report_success(system):
    terminates(system)  # which is no success in itself
    system.arguments["must_succeed"] = "scraped"


@kind("ending")
def out_of_time(system):
    system.arguments["failed_step"] = lambda step: bool(step.truncated and step.state[0] > 0)


@kind("ending")
def terminates_at_the_horizon(system):
    class Timed(system.plant):
        def reset(self, *, seed=None, options=None):
            self.steps = 0
            return super().reset(seed=seed, options=options)

        def has_ended(self):
            self.steps += 1
            return self.steps == HORIZON

    system.plant = Timed


@kind("ending")
def becomes_nan(system):
    class Diverging(system.plant):
        def gust(self):
            return np.nan if 0.2 < self.state[0] < 0.25 else super().gust()

    system.plant = Diverging
    system.options["on_fault"] = "fail"


@kind("ending")
def breaks_but_not_when_retried(system):
    broken = set()

    class Flaky(system.plant):
        def gust(self):
            if self.np_random_seed % 7 == 1 and self.np_random_seed not in broken:
                broken.add(self.np_random_seed)
                raise ArithmeticError("the solver gave up")
            return super().gust()

    system.plant = Flaky
    system.may_refuse("the solver gave up .in one of the")  # only a batch stops the job


@kind("whole_run")
def not_judged(system):
    pass


@kind("whole_run")
def always(system):
    """Only states beyond the box can violate these, so clipping or not wrapping would show."""
    system.arguments["requirement"] = {
        "near": Requirement("always(x > -1.25)", lambda x, **_: all(x > -1.25)),
        "upright": Requirement("always(y < 3.2)", lambda y, **_: all(y < 3.2)),
    }


@kind("whole_run")
def response(system):
    def holds(x, **_):
        return all(any(x[step : step + 3] < 0.3) for step in np.flatnonzero(x > 0.5))

    formula = "always((x > 0.5) implies eventually[0,2](x < 0.3))"
    system.arguments["requirement"] = {"returns": Requirement(formula, holds)}


@kind("whole_run")
def settles(system):
    def holds(x, **_):
        return any(all(x[step : step + 3] < 0) for step in range(len(x) - 2))

    formula = "eventually(always[0,2](x < 0))"
    system.arguments["requirement"] = {"settles": Requirement(formula, holds)}


@kind("whole_run", only_with={"parameters": ["attribute", "derived", "overwritten_by_reset"]})
def names_a_parameter(system):
    below = Requirement("always(x < 2 * gain)", lambda x, gain, **_: all(x < 2 * gain))
    system.arguments["requirement"] = {"below": below}


@kind("whole_run")
def failed_run(system):
    def failed(states, actions):
        return bool(np.sin(9 * states.sum() + 5 * actions.sum()) > 0.3)

    system.arguments["failed_run"] = failed
