"""What the smoother has learnt of a robot, in the user's terms and as parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ekf_slam_ros.core.geometry import wrap
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.core.smoother.factors import Calibration, Factor
from ekf_slam_ros.core.smoother.graph import Graph, Leg
from ekf_slam_ros.core.smoother.sights import Sights

DETERMINED = 1 / 3  # of its first doubt, to which the drive must narrow a value
SURELY = 3.0  # σ by which a value must differ from the stated one to replace it
MOUNT = "mount_x", "mount_y", "mount_yaw"
DETERMINED_NOISE = 0.25  # standard error of a noise's logarithm
MARGIN = 1.3
"""On the filter's noise where errors persist: the slowest go into the map, unseen."""


class Measured(NamedTuple):
    """One value of the calibration or the noise."""

    value: float
    std: float
    stated: float
    determined: bool
    """If not, the value is the stated one."""


def hold_what_is_not_shown(graph: Graph) -> None:
    """Leave a sensor's geometry as it was stated, unless the drive speaks for another."""
    for _, sights in graph.sights():
        calibration = sights.calibration
        for k, name in enumerate(calibration.names):
            if not (_is_determined(calibration, k) or _differs(calibration, k)):
                calibration.hold(name)


def measured(leg: Leg, parameters: Parameters, sensors: list[str]) -> dict[str, Measured]:
    """Return each value by name. Where there are several sensors, it begins with the sensor's."""
    found = dict(_of_factor(leg.steps)) if leg.steps else {}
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
        values["sensor.mount"] = [
            round(own[n].value if n in shown else own[n].stated, 4) for n in MOUNT
        ]
    depth = own.get("depth")
    if depth and depth.determined and round(depth.value) != depth.stated:
        values["sensor.range_model"] = "depth" if depth.value > 0.5 else "range"
    for name in shown & {"time_offset", "range_offset"}:
        values[f"sensor.{name}"] = _within_bounds(f"sensor.{name}", round(own[name].value, 4))
    if "sideways_scale" in shown:  # No parameter holds it, but the filter can learn it.
        values["sensor.self_calibrate"] = True
    return dict(sorted(values.items()))


def noise_for_filter(leg: Leg) -> dict[str, object]:
    """Return noise parameters, raised where errors persist, which a filter does not allow for."""
    values: dict[str, float] = {}
    persisting = [sights for sights in leg.sights if sights.persistence.shares.any()]
    for factor in leg.factors():
        raised = MARGIN if persisting else 1.0
        if factor in persisting and len(factor.used):
            raised *= math.sqrt(np.max(np.mean(1 / factor.persistence.worth, axis=0)))
        for name, one in _of_noise(factor):
            value = float(f"{raised * one.value:.3g}") if one.determined else one.stated
            values[name] = _within_bounds(name, max(value, values.get(name, 0.0)))
    return dict(values)


def _of_sensor(sights: Sights, parameters: Parameters) -> dict[str, Measured]:
    """The smoother's values are what is left after the stated ones have been applied."""
    own, sensor = dict(_of_factor(sights)), parameters.sensor
    stated = dict(zip(MOUNT, sights.detections.mounts[0].tolist(), strict=True))
    stated |= {"time_offset": sensor.time_offset, "range_offset": sensor.range_offset}
    for name in stated.keys() & own.keys():
        scale, one = sensor.range_scale if name == "range_offset" else 1.0, own[name]
        value = stated[name] + scale * one.value
        value = wrap(value) if name == "mount_yaw" and one.value else value
        own[name] = Measured(value, scale * one.std, stated[name], one.determined)
    growth = "sensor.range_std_per_metre"
    if growth in own and not sensor.range_std_per_metre:
        own[growth] = own[growth]._replace(stated=0.0)
        if not own[growth].determined:
            own[growth] = own[growth]._replace(value=0.0)
    return own


def _of_factor(factor: Factor) -> Iterator[tuple[str, Measured]]:
    calibration = factor.calibration
    for k in np.flatnonzero(calibration.stds).tolist():
        determined = _is_determined(calibration, k) or _differs(calibration, k)
        given, error = float(calibration.given[k]), float(calibration.errors[k])
        value = float(calibration.values[k]) if determined else given
        yield calibration.names[k], Measured(value, error, given, determined)
    yield from _of_noise(factor)


def _of_noise(factor: Factor) -> Iterator[tuple[str, Measured]]:
    for name, value in factor.noise.items():
        stated, error = factor.stated[name], min(factor.noise_errors[name], 10.0)
        shown = value > 0 and abs(math.log(value / stated)) > SURELY * error
        determined = error < DETERMINED_NOISE or shown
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
