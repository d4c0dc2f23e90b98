"""A counterexample as a GIF."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from harness.base.errors import InputError
from harness.building.gym_system import GymSystem
from harness.failures.replay import Counterexample, Replay, replay
from harness.reports.figures import run_figure, telling_dimensions
from harness.simulators.rendering import why_no_rendering
from harness.space.domain import Domain
from harness.storage.folder import write_atomically

_MAX_FRAMES, _MAX_PLOTTED = 200, 60
_FRAME_MS, _LAST_FRAME_MS = 100, 1500


def animate(system: GymSystem, counterexample: Counterexample, path: Path) -> Replay:
    """Use the environment's own rendering if it has one, and otherwise plots of the state."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"the animation must be a .gif file, unlike {path}")
    last = len(counterexample.actions)
    frames: list[Image.Image] = []
    if not (obstacle := why_no_rendering(system.make_env)):
        steps, shown = iter(range(last + 1)), _spread(last, _MAX_FRAMES)

        def keep(frame: np.ndarray) -> None:
            if next(steps) in shown:
                frames.append(Image.fromarray(frame))

        played = replay(system, counterexample, keep)
    else:
        note = f"The animation is of plots, because {obstacle}."
        played = replace(replay(system, counterexample), note=note)
        frames = _plotted(
            replace(counterexample, states=played.states),
            system.domain,
            _spread(last, _MAX_PLOTTED),
        )
    file = io.BytesIO()
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    write_atomically(path, file.getvalue())
    return played


def _spread(last: int, count: int) -> set[int]:
    return set(np.linspace(0, last, count).round().astype(int).tolist())


def _plotted(run: Counterexample, domain: Domain, shown: set[int]) -> list[Image.Image]:
    figure = run_figure(run, domain)
    canvas, frames = FigureCanvasAgg(figure), []
    canvas.draw()
    figure.set_layout_engine("none")
    for step in (step for step in range(len(run.states)) if step in shown):
        for axes, dim in zip(figure.axes, telling_dimensions(run, domain), strict=True):
            (path, crash), values = axes.lines, run.states[:, dim]
            path.set_data(range(step + 1), values[: step + 1])
            crash.set_visible(step == len(run.states) - 1)
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return frames
