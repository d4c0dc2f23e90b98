import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from safegym import Scenario, barrier, kernels, osqp_filter
from safegym.cbf import SUBJECT, TESTER, safety_filter

unit = st.floats(-1, 1).map(lambda value: round(value, 6))


@st.composite
def states(draw, nearest=1.001, furthest=4.0):
    distance, angle = draw(st.floats(nearest, furthest)), np.pi * draw(unit)
    velocities = [draw(unit) for _ in range(4)]
    return np.array([distance * np.cos(angle), distance * np.sin(angle), *velocities])


def test_barrier_has_its_closed_form_value():
    # d = 5, so r = 4; and p·w/d = (3·(-1) + 4·0.5)/5.
    assert barrier([[3, 4, 0.5, 0, -0.5, 0.5]]) == pytest.approx(3.8)


@given(states(1.05), st.tuples(unit, unit, unit, unit), st.sampled_from([1, 10]), st.floats(0.5, 2))
def test_constraint_agrees_with_finite_differences(state, accelerations, gamma, strength):
    scenario = Scenario(gamma=gamma, max_acceleration=strength)
    a0, a1 = np.reshape(accelerations, (2, 2))
    flow = np.concatenate([state[4:] - state[2:4], a0, a1])
    before, h, after = barrier([state - 1e-6 * flow, state, state + 1e-6 * flow], scenario)
    _, (b,) = kernels.barrier_terms(state[:, None].copy(), scenario.constants)
    slack = np.hypot(*state[:2]) * ((after - before) / 2e-6 + gamma * h**3)
    assert b - state[:2] @ (a0 - a1) == pytest.approx(slack, rel=1e-6, abs=1e-6)


@settings(max_examples=400)
@given(states(furthest=2.2), st.tuples(unit, unit), st.sampled_from([SUBJECT, TESTER]))
def test_closed_form_equals_osqp(state, wish, robot):
    scenario, column = Scenario(), state[:, None].copy()
    wishes = 1.5 * np.array(wish)[:, None]
    velocity = state[2 + 2 * robot : 4 + 2 * robot]
    box = np.array([np.maximum(-1, (-1 - velocity) / 0.1), np.minimum(1, (1 - velocity) / 0.1)]).T
    normal = state[:2] * (1 if robot == SUBJECT else -1)
    bound = kernels.barrier_terms(column, scenario.constants)[1][0] / 2
    room = bound - (normal[:, None] * box).min(axis=1).sum()
    assume(abs(room) > 1e-3)

    solution = osqp_filter.solve(wishes[:, 0].clip(-1, 1), normal, bound, box)
    assert (solution is not None) == (room > 0)
    braking = -velocity / max(np.hypot(*velocity), 0.1)
    expected = braking if solution is None else solution
    assert safety_filter(column, wishes, robot, scenario)[:, 0] == pytest.approx(expected, abs=1e-6)


def test_the_solvers_agree_where_the_constraint_binds_and_where_it_cannot_be_met():
    rng = np.random.default_rng(0)
    batch = rng.uniform(-1, 1, (6, 1500)) * [[2], [2], [1], [1], [1], [1]]
    batch[1, :200] = 0  # a constraint parallel to a face of the box
    wishes = rng.uniform(-1, 1, (2, 1500))
    closed = safety_filter(batch, wishes, SUBJECT, Scenario())
    bounds = kernels.barrier_terms(batch, Scenario().constants)[1] / 2
    slack = bounds - (batch[:2] * closed).sum(axis=0)
    assert (np.abs(slack) < 1e-9).sum() > 100
    assert (slack < -1e-9).sum() > 100
    by_osqp = safety_filter(batch, wishes, SUBJECT, Scenario(solver="osqp"))
    np.testing.assert_allclose(closed, by_osqp, atol=1e-6)


def test_braking_does_not_overshoot_zero():
    state = np.array([[1.001], [0], [0.05], [0], [-1], [0]])
    action = safety_filter(state, np.ones((2, 1)), SUBJECT, Scenario())
    assert action[:, 0] == pytest.approx([-0.5, 0])
