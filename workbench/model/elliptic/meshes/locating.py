"""Which cells of a mesh hold a point, however stretched or graded they are."""

from __future__ import annotations

import numpy as np
from scipy import spatial

_FAN = 4  # boxes in the next larger one
_MARGIN = 1e-9  # in barycentric coordinates: a point on a face is in the cell
_CHUNK = 5_000  # points, whose candidates are held at once


class Locator:
    """A tree of bounding boxes, which all points descend together."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        corners = points[cells]
        self.centres = spatial.KDTree(corners.mean(axis=1), leafsize=_FAN)
        self._origins = corners[:, 0]
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        ordered = corners[self.centres.indices]
        slack = 10 * _MARGIN * np.ptp(ordered, axis=1)
        self._boxes = [(ordered.min(axis=1) - slack, ordered.max(axis=1) + slack)]
        while len(self._boxes[0][0]) > 1:
            low, high = self._boxes[0]
            starts = np.arange(0, len(low), _FAN)
            self._boxes.insert(
                0, (np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts))
            )

    def barycentric(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The coordinates of each point in its cell."""
        local = np.einsum("nd,nde->ne", points - self._origins[cells], self._inverses[cells])
        return np.column_stack([1 - local.sum(axis=1), local])

    def holding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair of a point and a cell that holds it, by their numbers."""
        numbers = np.arange(len(points))
        chunks = np.array_split(numbers, len(points) // _CHUNK + 1)
        which, cells = zip(*(self._descended(points, chunk) for chunk in chunks))
        return np.concatenate(which), np.concatenate(cells)

    def _descended(self, points: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        box = np.zeros(len(which), dtype=np.intp)
        for low, high in self._boxes:
            which, box = which.repeat(_FAN), (_FAN * box[:, None] + np.arange(_FAN)).ravel()
            which, box = which[box < len(low)], box[box < len(low)]
            inside = ((points[which] >= low[box]) & (points[which] <= high[box])).all(axis=1)
            which, box = which[inside], box[inside]
        cells = self.centres.indices[box]
        held = self.barycentric(points[which], cells).min(axis=1) > -_MARGIN
        return which[held], cells[held]
