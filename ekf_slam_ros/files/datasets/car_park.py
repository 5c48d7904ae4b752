"""The Sydney car park (Nieto and Nebot, University of Sydney): raw scans of reflector poles."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ekf_slam_ros.core.events import Event, Scan, Steering
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.common import CAR_LASER, in_time_order, positions
from ekf_slam_ros.files.datasets.matlab import MatFile, beside
from ekf_slam_ros.messages.poles import reflectors

VARIABLES = {"Time_VS", "Velocity", "Steering", "TimeLaser", "Laser", "Intensity"}
BEAMS = np.linspace(-np.pi / 2, np.pi / 2, 361)
NO_RETURN = 81.0  # metres; the laser writes its error codes as ranges beyond this


def read(file: MatFile) -> Recording:
    """Return the run, with the surveyed poles if their file lies in the same folder."""
    t, scan_times = file.times("Time_VS"), file.times("TimeLaser")
    speed, steering = file.vector("Velocity", len(t)), file.vector("Steering", len(t))
    returns = file.matrix("Laser", len(scan_times), len(BEAMS))
    returns[returns > NO_RETURN] = np.inf
    intensities = file.matrix("Intensity", *returns.shape)

    def scans(parameters: Parameters) -> Iterator[Scan]:
        for k, stamp in enumerate(scan_times.tolist()):
            ranges, bearings, _ = reflectors(BEAMS, returns[k], intensities[k], parameters.scan)
            yield Scan(stamp, ranges, bearings)

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        motion = map(Steering, t.tolist(), speed.tolist(), steering.tolist())
        return in_time_order(motion, scans(parameters))

    return Recording("Sydney car park", events, float(np.ptp(t)), _truth(file), "sydney_car_park")


def _truth(file: MatFile) -> Truth:
    fixes = np.empty((0, 4))
    if {"TimeGPS", "GPSLon", "GPSLat"} <= file.names:
        t = file.times("TimeGPS")
        fixes = positions(t, file.vector("GPSLon", len(t)), file.vector("GPSLat", len(t)))
    survey = beside(file, {"estbeac"})
    poles = [] if survey is None else survey.matrix("estbeac", columns=2).tolist()
    return Truth(fixes, {row: (x, y) for row, (x, y) in enumerate(poles)}, CAR_LASER)
