"""What can go wrong on a drive. Each mishap returns an edited copy, and works in any world."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from drives import HIDDEN, MISHAP, SPEED, TURN, Drive
from numpy.random import Generator

from ekf_slam_ros.core.events import Scan
from ekf_slam_ros.core.geometry import Array

EARLIEST, LATEST = 0.15, 0.7  # of the drive; the rest is left for recovery
LONGEST = 1 / 8  # of the drive, for a mishap that lasts
RIDER = 99


def strike(drive: Drive, name: str) -> Drive:
    """Return the drive with one of `MISHAPS`. When and where it strikes comes from the seed."""
    return MISHAPS[name](drive, np.random.default_rng([drive.seed, MISHAP]))


def carried(drive: Drive, random: Generator) -> Drive:
    """The robot is carried along its route for 16 s, with still wheels and no scans."""
    struck = _spell(drive, _moment(drive, random), 16.0)
    controls, blind = drive.controls.copy(), drive.blind.copy()
    controls[struck], blind[struck] = 0.0, True
    return replace(drive, controls=controls, blind=blind, struck=struck)


def encoder_jolt(drive: Drive, random: Generator) -> Drive:
    """One step of the odometry is 1.5 m too long or too short."""
    step, controls = _moment(drive, random), drive.controls.copy()
    radius = drive.world.guided.wheel_radius if drive.world.motion.model == "guided" else 1.0
    controls[step, SPEED] += random.choice((-1.5, 1.5)) / drive.dt / radius
    return replace(drive, controls=controls, struck=slice(step, step + 1))


def unsigned_reverse(drive: Drive, random: Generator) -> Drive:
    """The robot backs 4 m along its path, which is reported as forwards, and then drives on."""
    driven = np.cumsum(abs(np.diff(drive.positions, prepend=drive.positions[0])))
    stop = _moment(drive, random)
    back = max(int(np.searchsorted(driven, driven[stop] - 4.0, side="right")) - 1, 0)
    retraced = np.arange(stop - 1, back - 1, -1)
    edited = _reordered(drive, np.r_[: stop + 1, retraced, back + 1 : len(driven)])
    struck = slice(stop + 1, stop + 1 + len(retraced))
    edited.controls[struck] = drive.controls[retraced + 1]
    if drive.world.motion.model != "guided":  # A steer angle is the same in reverse.
        edited.controls[struck, TURN] *= -1
    return replace(edited, struck=struck)


def moving_tag(drive: Drive, random: Generator) -> Drive:
    """Tag 99 rides 2.5 m ahead for 10 s: in half of the runs from the start, before any map."""
    struck = _spell(drive, _moment(drive, random) if random.random() < 0.5 else 0, 10.0)
    ahead = drive.positions + (drive.world.sensor.mount[0] + 2.5) * np.exp(1j * drive.poses[:, 2])
    rider, index = np.full(len(ahead), HIDDEN), drive.places.shape[1]
    rider[struck] = ahead[struck]

    def named(scan: Scan) -> Scan:
        ids = scan.ids and [max(RIDER, index) if name == index else name for name in scan.ids]
        return scan._replace(ids=ids)

    return replace(drive, places=np.c_[drive.places, rider], garble=named, struck=struck)


def moved_tag(drive: Drive, random: Generator) -> Drive:
    """One tag is moved by 1 to 2 m while out of view, with a good look at it before and after."""
    points, views = drive.scene.points, drive.in_view()
    for tag in random.permutation(np.tile(np.arange(len(points)), 10)):
        place = points[tag] + random.uniform(1, 2) * np.exp(1j * random.uniform(0, math.tau))
        old, new = views[:, tag], drive.in_view(np.array([place]))[:, 0]
        looks = np.minimum(np.cumsum(old), new.sum() - np.cumsum(new))
        steps = np.flatnonzero(~old & ~new & (looks > old.sum() / 3))
        if len(steps) and abs(np.r_[points, drive.positions] - place).min() >= 1.0:
            step, places = int(random.choice(steps)), drive.places.copy()
            places[step:, tag] = place
            return replace(drive, places=places, struck=slice(step, step + 1))
    raise ValueError("No landmark is seen on two visits: drive more laps.")


def missed_tag(drive: Drive, random: Generator) -> Drive:
    """Tags go unseen a third of the time, in spells of 3 s; one for its last 48 s in view.

    A third of that is at the view's edges, where a miss says little, which leaves over 30 s. The
    tag is among the three that are longest in view, and keeps at least half of its time there.
    """
    views, places, spell = drive.in_view(), drive.places.copy(), round(3.0 / drive.dt)
    steps, tags = places.shape
    spells = (np.arange(steps)[:, None] + random.integers(spell, size=tags)) // spell
    places[(random.random((spells.max() + 1, tags)) < 1 / 3)[spells, np.arange(tags)]] = HIDDEN
    tag = random.choice(np.argsort(views.sum(axis=0))[-3:])
    chances = np.flatnonzero(views[:, tag])
    first = int(chances[-min(round(48.0 / drive.dt), len(chances) // 2)])
    places[first:, tag] = HIDDEN
    return replace(drive, places=places, struck=slice(first, steps))


def resumed(drive: Drive, random: Generator, metres: float) -> Drive:
    """The robot is switched off, and on again so far away, with over half of its route ahead."""
    path = drive.positions
    for _ in range(1000):
        stop = _moment(drive, random)
        starts = np.flatnonzero(abs(abs(path[: len(path) // 2] - path[stop]) - metres) < 0.1)
        if len(starts):
            edited = _reordered(drive, np.r_[: stop + 1, random.choice(starts) : len(path)])
            return replace(edited, cut=stop + 1, struck=slice(stop + 1, stop + 1))
    raise ValueError(f"No two places of the route are {metres:g} m apart.")


def stamped_late(drive: Drive, random: Generator) -> Drive:
    """Every scan is stamped 0.5 s late."""
    return replace(drive, garble=lambda scan: scan._replace(t=scan.t + 0.5))


def wrong_tag_size(drive: Drive, random: Generator) -> Drive:
    """Every range is a third too long."""
    return replace(drive, garble=lambda scan: scan._replace(ranges=np.multiply(scan.ranges, 1.33)))


def clockwise_bearings(drive: Drive, random: Generator) -> Drive:
    """Every bearing has the wrong sign."""
    return replace(drive, garble=lambda scan: scan._replace(bearings=np.negative(scan.bearings)))


def wheels_swapped(drive: Drive, random: Generator) -> Drive:
    """The odometry turns the wrong way."""
    return replace(drive, controls=drive.controls * [1, -1, -1])


def dead_odometry(drive: Drive, random: Generator) -> Drive:
    """The odometry never translates."""
    return replace(drive, controls=drive.controls * [0, 1, 0])


def _moment(drive: Drive, random: Generator) -> int:
    return round(random.uniform(EARLIEST, LATEST) * len(drive.poses))


def _spell(drive: Drive, first: int, seconds: float) -> slice:
    return slice(first, first + round(min(seconds / drive.dt, LONGEST * len(drive.poses))))


def _reordered(drive: Drive, steps: Array) -> Drive:
    names = ("poses", "controls", "places", "blind")
    return replace(drive, **{name: getattr(drive, name)[steps] for name in names})


MISHAPS: dict[str, Callable[[Drive, Generator], Drive]] = {
    "control": lambda drive, random: drive,
    "carried": carried,
    "encoder_jolt": encoder_jolt,
    "unsigned_reverse": unsigned_reverse,
    "moving_tag": moving_tag,
    "moved_tag": moved_tag,
    "missed_tag": missed_tag,
    "resumed_1m": partial(resumed, metres=1.0),
    "resumed_8m": partial(resumed, metres=8.0),
    "stamped_late": stamped_late,
    "wrong_tag_size": wrong_tag_size,
    "clockwise_bearings": clockwise_bearings,
    "wheels_swapped": wheels_swapped,
    "dead_odometry": dead_odometry,
}
