"""A counterexample as a GIF."""

import io
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from harness.domain.domain import Domain
from harness.jobs.compare.pairs import VERSIONS
from harness.jobs.compare.side_by_side import SideBySide, StoredPair, side_by_side
from harness.jobs.replay.replay import Counterexample, Replay, replay
from harness.reports.change_figures import pair_figure
from harness.reports.figures import run_figure
from harness.simulation.environments.rendering import why_no_rendering
from harness.storage.folder import write_atomically
from harness.systems.gym_system import GymSystem
from harness.utils.errors import InputError

_MAX_FRAMES, _MAX_PLOTTED = 200, 60
_FRAME_MS, _LAST_FRAME_MS = 100, 1500
_CAPTION: dict[str, Any] = {"font_size": 20, "stroke_width": 2, "stroke_fill": "black"}
_OF_PLOTS = "The animation is of plots, because {}."


def animate(system: GymSystem, counterexample: Counterexample, path: Path) -> Replay:
    """Use the environment's own rendering if it has one, and otherwise plots of the state."""
    _require_gif(path)
    system.require_steps("an animation")
    last = len(counterexample.actions)
    if not (obstacle := why_no_rendering(system.make_env)):
        played, frames = _rendered(system, counterexample, _spread(last, _MAX_FRAMES))
    else:
        played = replace(replay(system, counterexample), note=_OF_PLOTS.format(obstacle))
        frames = _plotted(
            replace(counterexample, states=played.states),
            system.domain,
            _spread(last, _MAX_PLOTTED),
        )
    _save(frames, path)
    return played


def animate_pair(old: GymSystem, new: GymSystem, stored: StoredPair, path: Path) -> SideBySide:
    """The old version on the left and the new on the right, or else plots of both runs."""
    _require_gif(path)
    new.require_steps("an animation")
    played, runs = side_by_side(old, new, stored), stored.runs
    ends = [len(each.states) - 1 for each in (played.old, played.new)]
    last = max(ends)
    if obstacle := why_no_rendering(old.make_env) or why_no_rendering(new.make_env):
        _save(_plotted_pair(played, _spread(last, _MAX_PLOTTED)), path)
        return replace(played, new=replace(played.new, note=_OF_PLOTS.format(obstacle)))
    shown = _spread(last, _MAX_FRAMES) | {*ends}
    sides = [_rendered(*each, shown)[1] for each in zip((old, new), runs, strict=True)]
    for version, side, run in zip(VERSIONS, sides, (played.old, played.new), strict=True):
        for step, frame in zip(sorted(shown), side, strict=False):
            has_failed = run.failed and frame is side[-1]
            text = f"{version}, step {step}" + ": failed" * has_failed
            ImageDraw.Draw(frame).text((10, 8), text, "white", **_CAPTION)
    frames = []
    for step in range(max(map(len, sides))):
        left, right = (side[min(step, len(side) - 1)] for side in sides)  # one that ended stays
        frames.append(Image.new("RGB", (left.width + right.width, max(left.height, right.height))))
        frames[-1].paste(left, (0, 0))
        frames[-1].paste(right, (left.width, 0))
    _save(frames, path)
    return played


def _require_gif(path: Path) -> None:
    if path.suffix.lower() != ".gif":
        raise InputError(f"the animation must be a .gif file, unlike {path}")


def _rendered(
    system: GymSystem, run: Counterexample, shown: set[int]
) -> tuple[Replay, list[Image.Image]]:
    steps, frames = count(), []

    def keep(frame: np.ndarray) -> None:
        if next(steps) in shown:
            frames.append(Image.fromarray(frame))

    return replay(system, run, keep), frames


def _save(frames: list[Image.Image], path: Path) -> None:
    file = io.BytesIO()
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    write_atomically(path, file.getvalue())


def _spread(last: int, most: int) -> set[int]:
    return set(np.linspace(0, last, most).round().astype(int).tolist())


def _plotted(run: Counterexample, domain: Domain, shown: set[int]) -> list[Image.Image]:
    return _unfolding(run_figure(run, domain), {step for step in shown if step < len(run.states)})


def _plotted_pair(played: SideBySide, shown: set[int]) -> list[Image.Image]:
    runs = played.old.states, played.new.states
    return _unfolding(pair_figure(*runs, played.domain, played.dims), shown)


def _unfolding(figure: Figure, shown: set[int]) -> list[Image.Image]:
    """A frame for each of those steps, with the lines and marks that have come by then."""
    canvas, frames = FigureCanvasAgg(figure), []
    canvas.draw()
    figure.set_layout_engine("none")
    whole = {line: np.asarray(line.get_xydata()) for axes in figure.axes for line in axes.lines}
    for step in sorted(shown):
        for line, points in whole.items():
            line.set_data(points[points[:, 0] <= step].T)
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return frames
