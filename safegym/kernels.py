"""The scenario's mathematics, compiled. Every environment, tester and shield calls these.

Batches have one column per run, so that each loop reads consecutive memory and compiles to
vector instructions. There is no fast-math: a run gives the same bits alone as in a batch.
They share one file because numba's cache does not notice edits to a callee in another.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

Pair = tuple[float, float]
Packed = tuple[float, ...]


class Constants(NamedTuple):
    gamma: float
    dt: float
    max_offset: float
    max_speed: float
    max_acceleration: float
    collision_distance: float
    position_gain: float
    velocity_gain: float


_formula = njit(cache=True, error_model="numpy", forceinline=True)
_batched = njit(cache=True, error_model="numpy")


@_formula
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@_formula
def _travel(velocity: float, acceleration: float, dt: float) -> float:
    return velocity * dt + acceleration * (dt * dt / 2)


@_formula
def _reference(goal_offset: float, velocity: float, noise: float, c: Constants) -> float:
    wish = c.position_gain * goal_offset - c.velocity_gain * velocity + noise
    return _clip(wish, -c.max_acceleration, c.max_acceleration)


@_formula
def limits(velocity: float, c: Constants) -> Pair:
    """The accelerations along one axis that respect both the motor and the speed limit."""
    return (
        max(-c.max_acceleration, (-c.max_speed - velocity) * (1 / c.dt)),
        min(c.max_acceleration, (c.max_speed - velocity) * (1 / c.dt)),
    )


@_formula
def _barrier(px: float, py: float, wx: float, wy: float, c: Constants) -> Pair:
    """The barrier h and the bound b for which dh/dt + γh³ ≥ 0 reads p·(a0 − a1) ≤ b."""
    d = math.sqrt(px * px + py * py)
    r = math.sqrt(4 * c.max_acceleration * abs(d - c.collision_distance))
    pw = px * wx + py * wy
    receding = pw / d if d > 0 else 0.0
    if d <= c.collision_distance:
        return receding - r, -math.inf  # after a collision, no action is admissible
    h = r + receding
    b = c.gamma * h**3 * d - receding**2 + wx * wx + wy * wy + 2 * c.max_acceleration * pw / r
    return h, b


@_formula
def brake(vx: float, vy: float, c: Constants) -> Pair:
    """Full deceleration, or just enough to stop within the step."""
    time_to_stop = max(math.sqrt(vx * vx + vy * vy) / c.max_acceleration, c.dt)
    return -vx / time_to_stop, -vy / time_to_stop


@_formula
def _nearest_on_line(wish: Pair, normal: Pair, bound: float, xs: Pair, ys: Pair) -> Pair:
    """The point of the box `xs` × `ys` on the line normal·a = bound that is nearest `wish`."""
    nx, ny = normal
    excess = (nx * wish[0] + ny * wish[1] - bound) / (nx * nx + ny * ny)
    x, y = wish[0] - excess * nx, wish[1] - excess * ny
    if not xs[0] <= x <= xs[1] and ny != 0:
        x = _clip(x, *xs)
        y = (bound - nx * x) / ny
    if not ys[0] <= y <= ys[1] and nx != 0:
        y = _clip(y, *ys)
        x = (bound - ny * y) / nx
    return _clip(x, *xs), _clip(y, *ys)


@_batched
def barrier_terms(states: np.ndarray, packed: Packed) -> tuple[np.ndarray, np.ndarray]:
    """States (6, n) -> the barrier h (n,) and the constraint's bound b (n,)."""
    c = Constants(*packed)
    px, py, v0x, v0y, v1x, v1y = states[0], states[1], states[2], states[3], states[4], states[5]
    h, b = np.empty(len(px)), np.empty(len(px))
    for i in range(len(px)):
        h[i], b[i] = _barrier(px[i], py[i], v1x[i] - v0x[i], v1y[i] - v0y[i], c)
    return h, b


@_batched
def track(goal_offsets: np.ndarray, velocities: np.ndarray, packed: Packed) -> np.ndarray:
    """The go-to-goal reference. All arrays are (2, n)."""
    c = Constants(*packed)
    wishes = np.empty(velocities.shape)
    for axis in range(2):
        offset, velocity, wish = goal_offsets[axis], velocities[axis], wishes[axis]
        for i in range(len(wish)):
            wish[i] = _reference(offset[i], velocity[i], 0.0, c)
    return wishes


@_batched
def intercept(
    states: np.ndarray, look_aheads: np.ndarray, noise: np.ndarray, packed: Packed
) -> np.ndarray:
    """The tester's reference (2, n) toward where the subject will be in `look_aheads` (n,)."""
    c = Constants(*packed)
    wishes = np.empty(noise.shape)
    for axis in range(2):
        p, v0, v1 = states[axis], states[2 + axis], states[4 + axis]
        jitter, wish = noise[axis], wishes[axis]
        for i in range(len(wish)):
            wish[i] = _reference(look_aheads[i] * v0[i] - p[i], v1[i], jitter[i], c)
    return wishes


@_batched
def filter_actions(
    states: np.ndarray, wishes: np.ndarray, robot: int, share: float, packed: Packed
) -> np.ndarray:
    """Solve the CBF QP of `robot` in closed form. States (6, n), wishes (2, n) -> (2, n)."""
    c = Constants(*packed)
    _, b = barrier_terms(states, packed)
    actions = np.empty(wishes.shape)
    top = c.max_acceleration
    for axis in range(2):
        velocity, wish, action = states[2 + 2 * robot + axis], wishes[axis], actions[axis]
        for i in range(len(b)):
            action[i] = _clip(wish[i], *limits(velocity[i], c))

    # The constraint binds in few runs, so the branches stay out of the loops above.
    sign = 1.0 - 2 * robot
    for i in range(len(b)):
        nx, ny, bound = sign * states[0, i], sign * states[1, i], share * b[i]
        if nx * actions[0, i] + ny * actions[1, i] <= bound:
            continue
        vx, vy = states[2 + 2 * robot, i], states[3 + 2 * robot, i]
        xs, ys = limits(vx, c), limits(vy, c)
        if min(nx * xs[0], nx * xs[1]) + min(ny * ys[0], ny * ys[1]) <= bound:
            clipped = _clip(wishes[0, i], -top, top), _clip(wishes[1, i], -top, top)
            actions[0, i], actions[1, i] = _nearest_on_line(clipped, (nx, ny), bound, xs, ys)
        else:
            actions[0, i], actions[1, i] = brake(vx, vy, c)
    return actions


@_batched
def displacement(before: np.ndarray, after: np.ndarray, dt: float) -> np.ndarray:
    """How far a robot moved in a step, from its velocities before and after it."""
    return (before + after) * (dt / 2)


@_batched
def advance(
    states: np.ndarray,
    goal_offsets: np.ndarray,
    subject: np.ndarray,
    tester: np.ndarray,
    packed: Packed,
) -> np.ndarray:
    """Step states (6, n) and goal offsets (2, n) in place. Returns who collided, (n,)."""
    c = Constants(*packed)
    for axis in range(2):
        p, v0, v1 = states[axis], states[2 + axis], states[4 + axis]
        goal, wish0, wish1 = goal_offsets[axis], subject[axis], tester[axis]
        for i in range(len(p)):
            a0, a1 = _clip(wish0[i], *limits(v0[i], c)), _clip(wish1[i], *limits(v1[i], c))
            moved = _travel(v0[i], a0, c.dt)
            p[i] += _travel(v1[i], a1, c.dt) - moved
            goal[i] -= moved
            # The clips only remove rounding error, which would take a speed past its limit.
            v0[i] = _clip(v0[i] + a0 * c.dt, -c.max_speed, c.max_speed)
            v1[i] = _clip(v1[i] + a1 * c.dt, -c.max_speed, c.max_speed)
    return collided(states, packed)


@_batched
def collided(states: np.ndarray, packed: Packed) -> np.ndarray:
    """States (6, n) -> whether the robots have collided in each."""
    return states[0] ** 2 + states[1] ** 2 <= Constants(*packed).collision_distance ** 2


@_batched
def observe(states: np.ndarray, packed: Packed) -> np.ndarray:
    """A copy of states (6, n) with the offset p clipped to `max_offset`."""
    c = Constants(*packed)
    observations = np.empty(states.shape)
    for row in range(6):
        top = c.max_offset if row < 2 else c.max_speed
        state, observation = states[row], observations[row]
        for i in range(len(state)):
            observation[i] = _clip(state[i], -top, top)
    return observations
