import math

import pytest
from worlds import shipped_world

from ekf_slam_ros.analysis.scoring import budget
from ekf_slam_ros.analysis.scoring.montecarlo import Case, Mean, compare
from ekf_slam_ros.analysis.workers import workers

BRIEF = {"route.laps": 0.15}


def test_five_laps_leave_the_invariant_filter_honest_and_the_textbook_one_not():
    ring = shipped_world("ring")
    cases = {name: Case.of(ring, {"linearization": name}) for name in ("invariant", "textbook")}
    invariant, textbook = compare(cases, range(6)).values()
    assert invariant.verdict() == "consistent"
    assert textbook.last_lap_nees.value > 1.3 * invariant.last_lap_nees.value
    assert textbook.unaligned_error.value > invariant.unaligned_error.value


def test_a_loop_without_ids_closes_despite_misses_and_clutter():
    (loop,) = compare({"loop": Case.of(shipped_world("loop"))}, range(4)).values()
    assert loop.diverged == loop.doubled == []
    assert loop.missing.value + loop.spurious.value <= 0.5
    assert loop.map_error.value < 0.2


def test_a_filter_that_trusts_wrong_odometry_is_found_out():
    world = shipped_world("room", {"route.laps": 1.2, "sensor.ids": False, "motion.drift": 0.1})
    blind = {f"motion.{name}_std": 1e-4 for name in ("distance", "lateral", "turn", "drift")}
    stubborn = {"motion.self_calibrate": False, "adapt_noise": False, "association.method": "ml"}
    (result,) = compare({"blind": Case.of(world, blind, stubborn)}, range(4, 8)).values()
    assert set(result.diverged) & set(result.doubled)
    assert result.verdict() == "overconfident"


def test_workers_give_the_same_figures_as_one_process():
    cases = {"ring": Case.of(shipped_world("ring", BRIEF))}
    with workers(2) as mapper:
        spread = compare(cases, range(3), mapper)["ring"]
    assert spread[:-1] == compare(cases, range(3))["ring"][:-1]


def test_the_interval_and_the_band_are_those_of_the_tables():
    assert Mean.of([1.0, 2.0, math.nan, 3.0]) == pytest.approx((2, 4.303 / 3**0.5), abs=1e-3)
    (result,) = compare({"": Case.of(shipped_world("ring", BRIEF))}, range(10)).values()
    assert result.nees_band() == pytest.approx((16.791 / 30, 46.979 / 30), abs=1e-4)


def test_the_budget_finds_the_dominant_noise_and_its_parts_add_up():
    faint = {"motion.lateral_std": 0, "motion.turn_std": 0, "motion.distance_std": 0.005}
    sharp = {"sensor.range_std": 0.005, "sensor.bearing_std": 0.1}
    base = Case.of(shipped_world("ring", {**BRIEF, **faint, **sharp}))
    cases = budget.budget_cases(base)
    results = compare({"base": base, **cases}, range(4))

    parts = budget.parts(base, results)
    assert set(list(parts)[:2]) == {"sensor.bearing_std", "motion.drift_std"}
    assert "motion.lateral_std" not in parts
    assert parts[budget.WITHOUT_NOISE].final_error < 1e-6
    total = math.hypot(*(part.final_error for part in parts.values()))
    assert total == pytest.approx(budget.part_of(results["base"]).final_error, rel=0.5)

    nees = [
        run.nees.value for run in budget.sensitivity(base, results)["motion.drift_std"].values()
    ]
    assert nees == sorted(nees, reverse=True)
