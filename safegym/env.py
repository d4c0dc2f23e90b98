"""The scenario as a single Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from safegym.description import describe
from safegym.rendering import Renderer
from safegym.resetting import next_keys, restart
from safegym.scenario import Scenario
from safegym.starts import Starts, check_distribution
from safegym.world import World

_ONLY_RUN = np.array([0])


class TwoRobotEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """Two planar robots. The subject drives to a hidden goal; the agent tries to hit it.

    ## Action

    The tester's acceleration `[ax, ay]` in [-1, 1]². It is cut back where it would break the
    speed limit. Nothing else is applied: wrap the environment in `Shield` for the CBF constraint.

    ## Observation

    | Index | Value                                   | Range          |
    |-------|-----------------------------------------|----------------|
    | 0, 1  | p, the tester's offset from the subject | ±10 m, clipped |
    | 2, 3  | v0, the subject's velocity              | ±1 m/s         |
    | 4, 5  | v1, the tester's velocity               | ±1 m/s         |

    ## Reward

    `"shaped"`: the metres by which the gap closed, plus `collision_bonus` on a collision.
    `"sparse"`: 1 on a collision, otherwise 0.

    ## Start

    | Reset option   | Meaning                                                   |
    |----------------|-----------------------------------------------------------|
    | `state`        | An exact state                                            |
    | `subject_goal` | An exact goal; the subject starts at the origin           |
    | `starts`       | A distribution for this reset, as the argument `starts`   |

    ## End

    `terminated` and `info["failed"]` when ‖p‖ ≤ 1 after a step; `truncated` at step `horizon`.

    ## Arguments

    | Argument             | Default       | Meaning                                              |
    |----------------------|---------------|------------------------------------------------------|
    | `gamma`              | 1             | γ: how fast the barrier may be approached            |
    | `dt`, `horizon`      | 0.1, 100      | Seconds in a step; steps in a run                    |
    | `max_offset`         | 10            | The reported p is clipped to this                    |
    | `max_goal`           | 10            | Goals are uniform in ±this                           |
    | `max_speed`          | 1             | Per axis, both robots                                |
    | `max_acceleration`   | 1             | Per axis, both robots                                |
    | `collision_distance` | 1             | The robots collide this near                         |
    | `position_gain`      | 1             | Of the go-to-goal reference                          |
    | `velocity_gain`      | 2             | Of the go-to-goal reference                          |
    | `subject_share`      | 0.5           | The subject's part of the CBF bound b                |
    | `solver`             | "closed-form" | Or "osqp"                                            |
    | `reward`             | "shaped"      | Or "sparse"                                          |
    | `collision_bonus`    | 10            | See Reward                                           |
    | `starts`             | "uniform"     | Or "near-barrier", or         `f(rng, n) -> (n, 6)`  |
    | `subject`            | None          | Your controller: `f(8 values)` or an SB3 policy      |
    | `sensing_noise`      | 0             | σ added to each state value that the subject senses  |
    | `actuation_noise`    | 0             | σ added to the subject's acceleration                |
    | `delay`              | 0             | Steps before a command of the subject takes effect   |
    | `render_mode`        | None          | "rgb_array" or "human"                               |

    Raises:
        ValueError: An argument is unknown or out of range.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("safegym:TwoRobotCBF-v0", gamma=10)
        >>> observation, info = env.reset(options={"state": [5, 0, 0, 0, 0, 0]})
        >>> env.step([-1, 0])[4]
        {'failed': False}
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        *,
        subject: Any = None,
        starts: Starts = "uniform",
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise ValueError(f"render_mode must be 'rgb_array' or 'human', not {render_mode!r}")
        self.scenario = Scenario.from_keywords(parameters)
        self.scenario.warn_if_coarse()
        self.observation_space = self.scenario.observation_space()
        self.action_space = self.scenario.action_space()
        self.render_mode = render_mode
        self.metadata = {**self.metadata, "render_fps": max(1, round(1 / self.scenario.dt))}
        self._subject = subject
        self._starts = check_distribution(starts)
        self._world = World(self.scenario, subject)
        self._renderer = Renderer(self._world) if render_mode else None

    @property
    def state(self) -> np.ndarray:
        """The current observation. To set it, use the reset option `state`."""
        if not len(self._world.keys):
            raise ResetNeeded("call reset() first")
        return self._world.observe()[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None:
            keys = np.array([seed % 2**64], dtype=np.uint64)
        elif len(self._world.keys):
            keys = next_keys(self._world, _ONLY_RUN)
        else:
            keys = self.np_random.integers(2**63, size=1, dtype=np.uint64)
        self._world.allocate(1)
        restart(self._world, _ONLY_RUN, keys, self._starts, options or {})
        self._draw()
        return self.state, {"failed": False}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        (reward,), (failed,), (truncated,) = self._world.rewarded_step([action])
        self._draw()
        return self.state, float(reward), bool(failed), bool(truncated), {"failed": bool(failed)}

    def render(self) -> Any:
        if self._renderer and self.render_mode == "rgb_array":
            return self._renderer.frame()
        return None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    def safety_description(self) -> dict[str, Any]:
        """What `harness.GymSystem` needs to know, so that the user need not say it."""
        # A subclass may step differently, which the compiled batch would not follow.
        batched = type(self) is TwoRobotEnv and self._world.subject.can_share
        return describe(self.scenario, self._subject, batched)

    def _draw(self) -> None:
        if self._renderer:
            self._renderer.record()
            if self.render_mode == "human":
                self._renderer.show()
