"""Pictures of a single run, seen from above by a camera that follows the robots."""

from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from safegym.world import World

_PIXELS = 480
_OVERSAMPLING = 2  # Pillow does not antialias, so draw large and shrink
_SUBJECT, _TESTER, _INK, _GRID = "#0072B2", "#D55E00", "#222222", "#E8E8E8"


class Renderer:
    """Remembers where the robots of a one-run `World` have been, and draws them."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._goal = np.zeros(2)
        self._trail: list[np.ndarray] = []  # (robot, axis) at each step
        self._window: Any = None

    def record(self) -> None:
        offset = self._world.goal_offsets[:, 0]
        if self._world.steps[0] == 0:
            self._goal, self._trail = offset.copy(), []
        subject = self._goal - offset
        self._trail.append(np.array([subject, subject + self._world.states[:2, 0]]))

    def frame(self) -> np.ndarray:
        """An RGB image, (480, 480, 3)."""
        scenario, size = self._world.scenario, _PIXELS * _OVERSAMPLING
        distance = self._world.distances()[0]
        centre = self._trail[-1].mean(axis=0)
        reach = distance / 2 + 2.5 * scenario.collision_distance
        scale = size / (2 * reach)

        def pixel(point: Any) -> tuple[float, float]:
            x, y = (point - centre) * scale
            return size / 2 + x, size / 2 - y

        image = Image.new("RGB", (size, size), "white")
        draw = ImageDraw.Draw(image)
        font = ImageFont.load_default(size // 30)
        for metres in range(-int(reach) - 1, int(reach) + 2):
            x, y = pixel(centre.round() + metres)
            draw.line([(x, 0), (x, size)], _GRID, 2)
            draw.line([(0, y), (size, y)], _GRID, 2)
        draw.text(pixel(self._goal), "+ goal", _SUBJECT, font, anchor="lm")
        radius = scale * scenario.collision_distance / 2
        for robot, (name, colour) in enumerate([("subject", _SUBJECT), ("tester", _TESTER)]):
            draw.line([pixel(step[robot]) for step in self._trail], colour, 4)
            position = self._trail[-1][robot]
            x, y = pixel(position)
            draw.ellipse([x - radius, y - radius, x + radius, y + radius], colour)
            velocity = self._world.states[2 + 2 * robot : 4 + 2 * robot, 0]
            draw.line([(x, y), pixel(position + velocity)], _INK, 5)
            draw.text((20 + 150 * robot, size - 20), name, colour, font, anchor="ls")
        gap = distance - scenario.collision_distance
        status = f"gap {gap:.2f} m" if gap > 0 else "COLLISION"
        draw.text(
            (20, 20), f"t = {self._world.steps[0] * scenario.dt:.1f} s    {status}", _INK, font
        )
        return np.array(image.reduce(_OVERSAMPLING))

    def show(self) -> None:
        """Put the frame in a window, and wait out the step."""
        from matplotlib import pyplot

        if self._window is None:
            figure = pyplot.figure("TwoRobotCBF", figsize=(4.8, 4.8))
            self._window = figure.figimage(self.frame())
        self._window.set_data(self.frame())
        pyplot.pause(self._world.scenario.dt)

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window.figure)
            self._window = None
