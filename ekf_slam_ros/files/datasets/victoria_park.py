"""Victoria Park (Guivant and Nebot, University of Sydney): 4 km by car among trees, no ids."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ekf_slam_ros.core.events import Event, Scan, Steering
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.common import CAR_LASER, in_time_order, positions
from ekf_slam_ros.files.datasets.matlab import MatFile, beside

VARIABLES = {"time", "u", "TLsr", "zt"}
GPS_JUMP = 10.0  # metres; under the trees, sound fixes jump by up to this
TOP_SPEED = 10.0  # m/s; the car stays well below it


def read(file: MatFile) -> Recording:
    """Return the run, with the GPS track if its file lies in the same folder."""
    t, scan_times = file.times("time"), file.times("TLsr")
    speed, steering = file.matrix("u", 2, len(t))
    cells = file.cells("zt", len(scan_times))
    if any(cell.size and (cell.ndim != 2 or len(cell) != 3) for cell in cells):
        raise file.refusal("zt", "has a cell whose rows are not range, bearing and trunk size")

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        motion = map(Steering, t.tolist(), speed.tolist(), steering.tolist())
        return in_time_order(motion, map(_scan, scan_times.tolist(), cells))

    return Recording("Victoria Park", events, float(np.ptp(t)), _truth(file), "victoria_park")


def _scan(t: float, cell: Array) -> Scan:
    ranges, angles, _ = cell.reshape(3, -1)
    return Scan(t, ranges, angles - math.pi / 2)  # The laser counts from its right-hand side.


def _truth(file: MatFile) -> Truth:
    gps = beside(file, {"timeGps", "Lo_m", "La_m"})
    if gps is None:
        return Truth()
    t = gps.times("timeGps") / 1000
    fixes = positions(t, gps.vector("Lo_m", len(t)), gps.vector("La_m", len(t)))
    return Truth(_without_strays(fixes), point_on_base=CAR_LASER)


def _without_strays(fixes: Array) -> Array:
    """Leave out each fix that the car could neither have reached nor have come back from."""
    dt, dx, dy = np.diff(fixes[:, :3], axis=0).T
    leap = np.hypot(dx, dy) > GPS_JUMP + TOP_SPEED * dt
    return np.delete(fixes, 1 + np.flatnonzero(leap[:-1] & leap[1:]), axis=0)
