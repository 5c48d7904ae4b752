"""What the smoother has learnt of a robot, in the user's terms and as parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import wrap
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.core.smoother.factors import Calibration, Factor
from ekf_slam_ros.core.smoother.graph import Leg
from ekf_slam_ros.core.smoother.sights import Sights
from ekf_slam_ros.core.smoother.uncertainty import SURELY

DETERMINED = 1 / 3  # of its first doubt, to which the drive must narrow a value
MOUNT = "mount_x", "mount_y", "mount_yaw"
DETERMINED_NOISE = 0.25  # standard error of a noise's logarithm
MARGIN = 1.3
"""On the filter's noise where errors persist by more than this: the slowest go into the map."""


class Measured(NamedTuple):
    """One value of the calibration or the noise."""

    value: float
    std: float
    stated: float
    determined: bool
    """If not, the value is the stated one."""


def measured(leg: Leg, parameters: Parameters, sensors: list[str]) -> dict[str, Measured]:
    """Return each value by name. Where there are several sensors, it begins with the sensor's."""
    found = dict(_of_factor(leg.steps, parameters)) if leg.steps else {}
    found.pop("crab", None)
    for sensor, sights in zip(sensors, leg.sights, strict=True):
        own = _of_sensor(sights, parameters)
        found |= {f"{sensor}/" * (len(sensors) > 1) + name: one for name, one in own.items()}
    return found


def geometry(leg: Leg, parameters: Parameters) -> dict[str, object]:
    """Return the parameters that the drive has shown to be other than stated."""
    if len(leg.sights) != 1:  # One set of parameters cannot hold the geometry of several.
        return {}
    own, values = _of_sensor(leg.sights[0], parameters), dict[str, object]()
    shown = {name for name, one in own.items() if abs(one.value - one.stated) > SURELY * one.std}
    if shown & set(MOUNT) and _mount_is_a_parameter(leg.sights[0], parameters):
        stated = zip(MOUNT, leg.sights[0].detections.mounts[0].tolist(), strict=True)
        values["sensor.mount"] = [round(own[n].value if n in shown else v, 4) for n, v in stated]
    depth = own.get("depth")
    if depth and depth.determined and round(depth.value) != depth.stated:
        values["sensor.range_model"] = "depth" if depth.value > 0.5 else "range"
    for name in shown & {"time_offset", "range_offset", "range_scale"}:
        values[f"sensor.{name}"] = _within_bounds(f"sensor.{name}", round(own[name].value, 4))
    if "time_offset" in shown and not parameters.sensor.learn_time_offset:
        # The user vouches for the sensor's clock, so it is the odometry that is out of step.
        delay = round(parameters.motion.delay - leg.sights[0].offset, 4)
        if delay == _within_bounds("motion.delay", delay):
            values["motion.delay"] = delay
            del values["sensor.time_offset"]
    if "sideways_scale" in shown:  # No parameter holds it, but the filter can learn it.
        values["sensor.self_calibrate"] = True
    return dict(sorted(values.items()))


def noise_for_filter(leg: Leg, parameters: Parameters) -> dict[str, object]:
    """Return noise parameters, raised where errors persist, which a filter does not allow for."""
    values: dict[str, float] = {}
    weights: dict[Factor, float] = {
        sights: math.sqrt(np.max(np.mean(1 / sights.persistence.worth, axis=0)))
        for sights in leg.sights
        if len(sights.used)
    }
    persisting = max(weights.values(), default=1.0) > MARGIN
    for factor in leg.factors():
        raised = MARGIN * weights.get(factor, 1.0) if persisting else 1.0
        for name, one in _of_noise(factor, parameters):
            value = float(f"{raised * one.value:.3g}") if one.determined else one.stated
            values[name] = _within_bounds(name, max(value, values.get(name, 0.0)))
    return dict(values)


def _of_sensor(sights: Sights, parameters: Parameters) -> dict[str, Measured]:
    """The smoother's values are what is left after the stated ones have been applied."""
    own, sensor = dict(_of_factor(sights, parameters)), parameters.sensor
    stated = dict(zip(MOUNT, sights.detections.mounts[0].tolist(), strict=True))
    stated |= {"time_offset": sensor.time_offset, "range_offset": sensor.range_offset}
    if ratio := own.get("range_scale"):
        value, std, given = (sensor.range_scale * part for part in ratio[:3])
        own["range_scale"] = Measured(value, std, given, ratio.determined)
    for name in stated.keys() & own.keys():
        scale, one = sensor.range_scale if name == "range_offset" else 1.0, own[name]
        value = stated[name] + scale * one.value
        value = wrap(value) if name == "mount_yaw" and one.value else value
        own[name] = Measured(value, scale * one.std, stated[name], one.determined)
    return own


def _of_factor(factor: Factor, parameters: Parameters) -> Iterator[tuple[str, Measured]]:
    calibration = factor.calibration
    for k in np.flatnonzero(calibration.stds).tolist():
        determined = _is_determined(calibration, k) or _differs(calibration, k)
        given, error = float(calibration.given[k]), float(calibration.errors[k])
        value = float(calibration.values[k]) if determined else given
        yield calibration.names[k], Measured(value, error, given, determined)
    yield from _of_noise(factor, parameters)


def _of_noise(factor: Factor, parameters: Parameters) -> Iterator[tuple[str, Measured]]:
    given: dict = parameters.values()
    for name, value in factor.noise.items():
        stated, error = factor.stated[name], min(factor.noise_errors[name], 10.0)
        shown = value > 0 and abs(math.log(value / stated)) > SURELY * error
        determined = error < DETERMINED_NOISE or shown
        if not given[name]:  # It started from a guess, which is nothing to fall back on.
            stated, determined = 0.0, error < DETERMINED_NOISE
        yield name, Measured(value if determined else stated, value * error, stated, determined)


def _is_determined(calibration: Calibration, k: int) -> bool:
    return bool(calibration.errors[k] < DETERMINED * calibration.stds[k])


def _differs(calibration: Calibration, k: int) -> bool:
    return bool(abs(calibration.values[k] - calibration.given[k]) > SURELY * calibration.errors[k])


def _mount_is_a_parameter(sights: Sights, parameters: Parameters) -> bool:
    """If it comes from TF, the parameter would do nothing."""
    return bool(np.allclose(sights.detections.mounts, parameters.sensor.mount or 0.0))


def _within_bounds(name: str, value: float) -> float:
    return float(np.clip(value, TABLE[name].low, TABLE[name].high))
