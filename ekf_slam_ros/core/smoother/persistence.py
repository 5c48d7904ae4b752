"""Errors that repeat. A hundred sightings from one place tell little more than one does.

A *look* is a run of sightings of one landmark over which the view of it hardly changes. A share of
each error's variance is common to its look, as in a model of random effects.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ekf_slam_ros.core.geometry import Array

LOOK = 0.3  # of its range, by which a landmark moves in the sensor's frame during one look
MOST = 0.95
BEYOND_CHANCE = 3.0  # σ


class Persistence:
    """The share of each value's variance that a look has in common."""

    def __init__(self, size: int) -> None:
        self.shares = np.zeros(size)
        self.group(np.zeros(0, int), np.zeros(0, complex))

    def group(self, landmarks: Array, offsets: Array) -> None:
        """Divide detections, in the order of time, into looks."""
        order = np.argsort(landmarks, kind="stable")
        looks, look, last, origin = [], -1, -1, 0j
        for landmark, offset in zip(
            landmarks[order].tolist(), offsets[order].tolist(), strict=True
        ):
            if landmark != last or abs(offset - origin) > LOOK * abs(origin):
                look, last, origin = look + 1, landmark, offset
            looks.append(look)
        self._looks = np.empty(len(order), int)
        self._looks[order] = looks
        self._sizes = np.bincount(self._looks)
        self._weigh()

    def draw(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return (n, d, draws) errors of unit variance."""
        common = random.standard_normal((len(self._sizes), *shape[1:]))[self._looks]
        shares = self.shares[:, None]
        return np.sqrt(shares) * common + np.sqrt(1 - shares) * random.standard_normal(shape)

    def learn(self, residuals: Array, expected: Array) -> None:
        """Bring the shares to where the fit would leave as much of them as it has."""
        for k, share in enumerate(self.shares):
            found, chance = self._correlation(residuals[:, k])
            left = np.mean([self._correlation(draw)[0] for draw in expected[:, k].T])
            if share or found - left > BEYOND_CHANCE * chance:
                self.shares[k] = np.clip(share + found - left, 0.0, MOST)
        self._weigh()

    def _correlation(self, errors: Array) -> tuple[Any, Any]:
        """Return the correlation within looks, and its standard error if there is none."""
        squares = np.bincount(self._looks, errors**2)
        products = (np.bincount(self._looks, errors) ** 2 - squares) / self._sizes
        weights = 1 - 1 / self._sizes
        scale = squares @ weights + 1e-12
        return products.sum() / scale, np.sqrt(2 * weights @ (squares / self._sizes) ** 2) / scale

    def _weigh(self) -> None:
        self.worth = 1 / (1 + (self._sizes[self._looks, None] - 1) * self.shares)
