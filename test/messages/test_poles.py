"""Poles and reflectors in ray-traced scans."""

import math

import numpy as np
import pytest

from ekf_slam_ros.core.parameters import LaserPoles
from ekf_slam_ros.messages.poles import poles, reflectors

SETTINGS = LaserPoles()
CIRCLE = np.linspace(-math.pi, math.pi, 720, endpoint=False)
ROOM = [6 + 5j, -5 + 5j, -5 - 4j, 6 - 4j, 6 + 5j]


def trace(centres=(), outlines=(ROOM,), angles=CIRCLE, noise=0.0, seed=0, radius=0.05):
    ranges, turn = np.full(len(angles), math.inf), np.exp(-1j * angles)
    with np.errstate(invalid="ignore", divide="ignore"):
        for centre in centres:
            seen = centre * turn
            hit = seen.real - np.sqrt(radius**2 - seen.imag**2)
            ranges = np.where((hit > 0) & (hit < ranges), hit, ranges)
        for outline in outlines:
            for k in range(len(outline) - 1):
                a, b = outline[k] * turn, outline[k + 1] * turn
                hit = a.real + (b.real - a.real) * a.imag / (a.imag - b.imag)
                ranges = np.where((a.imag * b.imag <= 0) & (hit > 0) & (hit < ranges), hit, ranges)
    return ranges + np.random.default_rng(seed).normal(0, noise, len(angles))


def found(ranges, angles=CIRCLE, settings=SETTINGS):
    distances, bearings, _ = poles(angles, ranges, settings)
    return np.sort_complex(distances * np.exp(1j * bearings))


@pytest.mark.parametrize("angles", [CIRCLE, CIRCLE[::-1], CIRCLE + math.pi])
def test_centres_are_found_also_on_the_seam(angles):
    centres = [-2 + 0.001j, 0.3 + 0.4j, 1 - 2j, 2.5 + 0j]
    assert found(trace(centres, angles=angles), angles) == pytest.approx(centres, abs=0.006)


def test_noisy_poles_are_nearly_all_found_without_bias():
    random, errors = np.random.default_rng(1), []
    for seed in range(200):
        centre = random.uniform(0.5, 3.5) * np.exp(1j * random.uniform(-3, 3))
        errors += list(
            (found(trace([centre], noise=0.01, seed=seed)) - centre) * abs(centre) / centre
        )
    assert len(errors) >= 190
    assert abs(np.mean(errors)) < 0.003
    assert np.abs(errors).max() < 0.03


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_walls_corners_shadows_and_lost_returns_give_nothing(noise):
    random = np.random.default_rng(2)
    for seed in range(150):
        boxes = [
            random.uniform(1.2, 3.5) * np.exp(1j * random.uniform(-3, 3))
            + random.uniform(0.25, 0.6)
            * np.exp(1j * (random.uniform(0, 2) + np.arange(5) * np.pi / 2))
            for _ in range(5)
        ]
        ranges = trace([], [ROOM, *boxes], noise=noise, seed=seed)
        ranges[random.random(len(ranges)) < 0.1] = math.nan
        assert not len(found(ranges)), seed


def test_other_sizes_and_flat_boards_are_no_poles():
    assert not len(found(trace([1.5], radius=0.1)))
    assert not len(found(trace([0.8], radius=0.025)))
    assert not len(found(trace([], [ROOM, [1 - 0.05j, 1 + 0.05j]])))


@pytest.mark.parametrize("lost", [4, 12, 40])
def test_a_pole_wide_piece_of_wall_between_lost_returns_is_no_pole(lost):
    ranges = trace([], [[2 - 3j, 2 + 3j]])
    ranges[np.arange(720) % (6 + lost) < lost] = math.nan
    assert not len(found(ranges))


def test_poles_need_no_background():
    for centres in ([2 + 0j], [1 + 0.5j, 2 + 0j, 2.2 + 0.6j]):
        assert found(trace(centres, []).round(3)).round(2).tolist() == centres


def test_a_half_hidden_pole_or_one_cut_by_the_view_is_left_out():
    assert not len(found(trace([2 + 0j], [ROOM, [1 + 0j, 1 + 1j]])))
    half = CIRCLE[360:]
    assert not len(found(trace([2 + 0j], angles=half), half))


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 0.0, 1.0])
@pytest.mark.parametrize("size", [0, 1, 2, 720])
def test_degenerate_scans_give_nothing(value, size):
    assert not len(found(np.full(size, value), CIRCLE[:size]))
    assert not len(reflectors(CIRCLE[:size], np.full(size, value), np.zeros(size), SETTINGS)[0])


def test_a_reflector_is_one_landmark_despite_dark_beams_and_the_seam():
    ranges = trace([-1 + 0j, 2j])
    intensities = np.where(ranges < 3, 200.0, 10.0)
    intensities[[2, -3]] = 0
    intensities[300:380] = 200  # a shiny wall
    distances, bearings, beams = reflectors(
        CIRCLE, ranges, intensities, LaserPoles(min_intensity=99)
    )
    assert np.sort_complex(distances * np.exp(1j * bearings)) == pytest.approx([-1, 2j], abs=0.01)
    assert np.interp(beams, [0, 720], [-math.pi, math.pi]) == pytest.approx(bearings, abs=0.005)
