"""Rigid motions of many poses at once, as rows of (x, y, yaw). Headings are not wrapped."""

from __future__ import annotations

import math

import numpy as np

from ekf_slam_ros.core.geometry import Array, wrap


def positions(poses: Array) -> Array:
    """Return the complex point of each pose."""
    return poses[..., 0] + 1j * poses[..., 1]


def rows(points: Array, yaws: Array) -> Array:
    """Return poses, given their complex points and their headings."""
    return np.stack([points.real, points.imag, yaws], axis=-1)


def compose(a_from_b: Array, b_from_c: Array) -> Array:
    """Return ``a_from_c``."""
    points = positions(a_from_b) + np.exp(1j * a_from_b[..., 2]) * positions(b_from_c)
    return rows(points, a_from_b[..., 2] + b_from_c[..., 2])


def between(a_from_b: Array, a_from_c: Array) -> Array:
    """Return ``b_from_c``."""
    points = np.exp(-1j * a_from_b[..., 2]) * (positions(a_from_c) - positions(a_from_b))
    return rows(points, a_from_c[..., 2] - a_from_b[..., 2])


def chord_ratios(turns: Array) -> Array:
    """Return each arc's chord divided by its length."""
    return np.sinc(np.clip(turns, -math.pi, math.pi) / math.tau)


def arcs(twists: Array) -> Array:
    """Return where rows of (forward, left, turn) lead."""
    turns = twists[..., 2]
    return rows(positions(twists) * chord_ratios(turns) * np.exp(0.5j * turns), turns)


def arc_lengths(moves: Array) -> Array:
    """Return the rows of (forward, left, turn) that make some moves."""
    turns = moves[..., 2]
    return rows(positions(moves) / chord_ratios(turns) * np.exp(-0.5j * turns), turns)


def straddle(times: Array, t: Array) -> tuple[Array, Array]:
    """Return the interval of rising ``times`` that each of ``t`` is in, and how far along."""
    k = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(times) - 2)
    return k, np.clip((t - times[k]) / (times[k + 1] - times[k]), 0.0, 1.0)


def blend(first: Array, second: Array, shares: Array) -> Array:
    """Return the poses that lie some share of the way from the first to the second."""
    change = second - first
    change[:, 2] = wrap(change[:, 2])
    return first + shares[:, None] * change
