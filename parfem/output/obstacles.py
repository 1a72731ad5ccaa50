"""Draws obstacles around a body, from the signed distance to each."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parfem.arrays import Array

Distance = Callable[[Array], Array]  # of points (..., dim); negative inside
_MARGIN = 0.08  # of the body's size
_SLICES = 7  # across each axis, for the wire frame of an obstacle in space
_SAMPLES = 200


def show_obstacles(axes: Any, obstacles: Sequence[Distance], bounds: Array, view: Array) -> None:
    """Draws the obstacles near the box `bounds`, (2, dim): filled grey in a plane, and as wire frames in space."""
    from contourpy import contour_generator

    low, high = bounds + _MARGIN * np.ptp(bounds, axis=0).max() * np.array([[-1], [1]])
    lines = [np.linspace(start, end, _SAMPLES) for start, end in zip(low, high, strict=True)]
    if len(lines) == 2:
        x, y = np.meshgrid(*lines)
        for distance in obstacles:
            if (gaps := distance(np.dstack([x, y]))).min() < 0:
                axes.contourf(x, y, gaps, [gaps.min(), 0], colors="0.82", zorder=0)
        return
    for distance in obstacles:
        for axis in range(3):
            x, y = np.meshgrid(*lines[:axis], *lines[axis + 1 :])
            for height in np.linspace(low[axis], high[axis], _SLICES):
                gaps = distance(np.insert(np.dstack([x, y]), axis, height, axis=2))
                for line in contour_generator(x, y, gaps).lines(0.0):
                    seen = np.insert(np.asarray(line), axis, height, axis=1) @ view.T
                    axes.plot(seen[:, 0], seen[:, 1], color="0.45", linewidth=0.6, alpha=0.7, zorder=3)
