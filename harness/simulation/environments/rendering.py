"""Finds out whether an environment can render images, for videos of replays."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any

from harness.utils.errors import summarise
from harness.utils.seeding import global_generators_restored


def why_no_rendering(make_env: Callable[..., Any]) -> str | None:
    """The reason that the environment cannot render, or None if it can."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            closing(make_env(render_mode="rgb_array")) as env,
        ):
            if "rgb_array" not in env.metadata.get("render_modes", []):
                return "the environment has no pictures of its own"
            # This case is not tried, because OpenGL may kill the process if there is no display.
            has_display = any(map(os.environ.get, ["DISPLAY", "WAYLAND_DISPLAY"]))
            needs_display = (
                sys.platform == "linux" and os.environ.get("MUJOCO_GL", "glfw") == "glfw"
            )
            if hasattr(env.unwrapped, "mujoco_renderer") and needs_display and not has_display:
                return (
                    "MuJoCo needs a display to draw (or MUJOCO_GL=egl or osmesa), and there is none"
                )
            with global_generators_restored():
                env.reset()
            env.render()
    except Exception as error:
        return f"the environment could not draw itself ({summarise(error)})"
    return None
