"""When do ranges alone, or bearings alone, fix a landmark's place?

Once one place explains them far better than any other, and is known well enough for a filter to
linearise there. The sensor's own path is uncertain too: a bend that the odometry may merely have
imagined rules out no mirror image.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import Array, as_rows
from ekf_slam_ros.core.models.partial import Partial

FEWEST = 6  # sightings
ROUGH = 0.12  # of its distance, the largest standard deviation of a place, with the path's doubt
PATIENCE = 20.0  # s, after which waiting adds more doubt of the path than it takes away
MARGIN = 20.0  # χ² by which a place must beat its rival; it is asked again and again
OUTLIER = 8.0  # χ² from which a sighting is left out, and what that costs
MOST_OUTLIERS = 0.3  # of the sightings
APART = 5.0  # standard deviations, from which a place is another one
HORIZON = 1000.0  # times a place's distance
STEPS = 8


class Baseline(NamedTuple):
    """The sightings of one landmark, oldest first. Points and directions are complex."""

    model: Partial
    values: Array
    variances: Array
    sensors: Array
    axes: Array
    covariance: Array
    """Of the x, y and yaw of each sensor in turn, as seen from where the robot is now."""

    def against(self, point: complex) -> tuple[Array, Array, Array]:
        """Return the residuals at a place, their Jacobian by it, and their covariance."""
        offsets, count = point - self.sensors, len(self.sensors)
        predicted = self.model.predict(offsets * self.axes.conj(), ())
        gradients = predicted.gradients[:, 0] * self.axes
        by_pose = np.column_stack([as_rows(gradients), (gradients * offsets.conj()).imag])
        blocks = self.covariance.reshape(count, 3, count, 3)
        S = np.einsum("ia,iajb,jb->ij", by_pose, blocks, by_pose) + np.diag(self.variances)
        return self.model.residuals(self.values, predicted.values)[:, 0], by_pose[:, :2], S


class Spot(NamedTuple):
    """A place that explains the ``used`` sightings, with the χ² that it leaves."""

    point: complex
    covariance: Array
    used: Array
    cost: float


def guesses(baseline: Baseline) -> Array:
    """Return the places where pairs of sightings cross, the likeliest first."""
    count, model = len(baseline.values), baseline.model
    firsts = np.arange(count)
    pairs = np.hstack([[firsts, (firsts + lead) % count] for lead in (count // 2, count // 3)])
    points = model.crossings(baseline.sensors[pairs], baseline.axes[pairs], baseline.values[pairs])
    predicted = model.predict(
        (points[:, None] - baseline.sensors) * baseline.axes.conj(), ()
    ).values
    misses = np.abs(model.residuals(baseline.values, predicted)[..., 0]) / np.sqrt(
        baseline.variances
    )
    return points[np.argsort(np.log1p(misses).sum(axis=1))]


def fixed_spot(baseline: Baseline, starts: Array, waited: float) -> Spot | None:
    """Return a landmark's place if that is beyond doubt, given its `guesses`."""
    distance = np.median(np.abs(starts[0] - baseline.sensors))
    H = baseline.against(starts[0])[1] / np.sqrt(baseline.variances)[:, None]
    if np.linalg.eigvalsh(H.T @ H)[0] * (baseline.model.sharp * distance) ** 2 < 1:
        return None  # Even an exact path would not do.
    best = _settled(baseline, starts[0])
    if best is None or best.used.sum() < max(FEWEST, (1 - MOST_OUTLIERS) * len(best.used)):
        return None
    distance = np.median(np.abs(best.point - baseline.sensors))
    rough = baseline.model.roughest if waited > PATIENCE else ROUGH
    if np.linalg.eigvalsh(best.covariance)[1] > (rough * distance) ** 2:
        return None
    if _cost_on_horizon(baseline, best) < best.cost + MARGIN:
        return None
    for start in [_mirrored(best.point, baseline.sensors), *starts[_apart(best, starts)][:1]]:
        rival = _settled(baseline, start)
        if rival and _apart(best, np.array([rival.point]))[0] and rival.cost < best.cost + MARGIN:
            return None
    return best


def _settled(baseline: Baseline, point: complex) -> Spot | None:
    """Find the nearest minimum by Gauss-Newton, and leave out what the others contradict."""
    residuals, _, S = baseline.against(point)
    squares = residuals**2 / S.diagonal()
    used = squares <= max(2 * OUTLIER, np.quantile(squares, 1 - MOST_OUTLIERS))
    for _ in range(STEPS + len(used)):
        residuals, H, S = baseline.against(point)
        residuals, H, weight = residuals[used], H[used], np.linalg.inv(S[np.ix_(used, used)])
        information = H.T @ weight @ H
        if not np.linalg.det(information) > 1e-12 * information.trace() ** 2:
            return None
        covariance = np.linalg.inv(information)
        gain = covariance @ H.T @ weight
        step = gain @ residuals
        reach = np.abs(point - baseline.sensors).mean() / 2
        point += complex(*step) * min(1, reach / (np.hypot(*step) + 1e-12))
        left = weight - weight @ H @ gain
        if step @ information @ step > 0.3:
            continue
        alone = _alone(left, residuals)
        if alone.max() < OUTLIER or used.sum() < (1 - MOST_OUTLIERS) * len(used):
            break
        used[np.flatnonzero(used)[alone.argmax()]] = False
    return Spot(point, covariance, used, residuals @ left @ residuals + OUTLIER * (~used).sum())


def _cost_on_horizon(baseline: Baseline, spot: Spot) -> float:
    """Return the χ² of a rival with no parallax, which has only a direction to fit.

    Right before the sensor, a place explains one stray bearing, and seems to be known very well.
    """
    centre, used = baseline.sensors.mean(), spot.used
    offset = HORIZON * (spot.point - centre)
    residuals, H, S = baseline.against(centre + offset)
    residuals, weight = residuals[used], np.linalg.inv(S[np.ix_(used, used)])
    turn = H[used] @ [-offset.imag, offset.real]
    left = weight - np.outer(weight @ turn, weight @ turn) / (turn @ weight @ turn + 1e-12)
    spared = max(_alone(left, residuals).max() - OUTLIER, 0.0)
    return residuals @ left @ residuals - spared + OUTLIER * (~used).sum()


def _alone(left: Array, residuals: Array) -> Array:
    """Return the χ² that each sighting adds to a fit of the others."""
    return (left @ residuals) ** 2 / np.maximum(left.diagonal(), 1e-12)


def _apart(spot: Spot, points: Array) -> Array:
    gaps = as_rows(points - spot.point)
    return (gaps @ np.linalg.inv(spot.covariance) * gaps).sum(axis=1) > APART**2


def _mirrored(point: complex, sensors: Array) -> complex:
    """Reflect a point in the line that fits the path best."""
    centre = sensors.mean()
    return centre + np.exp(1j * np.angle(((sensors - centre) ** 2).sum())) * (point - centre).conj()
