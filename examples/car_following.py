"""Car-following in highway-env. Its IDM driver is the subject, and the tester drives the lead car.

pip install ".[highway]"
safegym study examples/car_following.toml
"""

from typing import Any

import gymnasium
import numpy as np
from highway_env.envs import HighwayEnv
from highway_env.vehicle.behavior import IDMVehicle

DT, MAX_SPEED = 0.2, 30.0
HARDEST_BRAKING, HARDEST_THROTTLE = -5.0, 2.0

CONFIG = {
    "lanes_count": 1,
    "vehicles_count": 0,
    "duration": 1000,
    "policy_frequency": 5,
    "simulation_frequency": 5,
    "observation": {"type": "AttributesObservation", "attributes": ["time"]},  # the cheapest
    "action": {"type": "ContinuousAction", "lateral": False, "acceleration_range": [-5, 5]},
}


class LeadCar(gymnasium.Wrapper):
    """The action is the lead car's acceleration. The observation is the state."""

    def __init__(self, render_mode: str | None = None) -> None:
        super().__init__(HighwayEnv(CONFIG, render_mode))
        self.action_space = gymnasium.spaces.Box(HARDEST_BRAKING, HARDEST_THROTTLE, (1,))
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (3,), np.float64)

    def reset(self, **arguments: Any) -> Any:
        _, info = self.env.reset(**arguments)
        return set_state(self, np.array([50.0, 20.0, 20.0])), info

    def step(self, action: np.ndarray) -> Any:
        speed = self.unwrapped.vehicle.speed
        acceleration = np.clip(action, -speed / DT, (MAX_SPEED - speed) / DT)  # no reversing
        _, *outcome = self.env.step(acceleration / 5)
        return get_state(self), *outcome


def set_state(env: Any, state: np.ndarray) -> np.ndarray:
    gap, speed, lead_speed = state
    lead, road = env.unwrapped.vehicle, env.unwrapped.road
    lead.speed = lead_speed
    position = lead.position - [gap + lead.LENGTH, 0]
    follower = IDMVehicle(road, position, speed=speed, target_speed=MAX_SPEED)
    road.vehicles = [lead, follower]
    return get_state(env)


def get_state(env: Any) -> np.ndarray:
    lead, follower = env.unwrapped.road.vehicles
    gap = lead.position[0] - follower.position[0] - lead.LENGTH
    return np.array([gap, follower.speed, lead.speed])


def brake_hard(observation: np.ndarray) -> list[float]:
    return [HARDEST_BRAKING]


def cruise(observation: np.ndarray) -> list[float]:
    return [0.0]
