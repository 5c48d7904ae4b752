"""EKF-SLAM: the whole handling of a scan."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ekf_slam_ros.core.earth import Datum
from ekf_slam_ros.core.ekf import edits, equations
from ekf_slam_ros.core.estimates import Condition, Landmark, SavedState, Surroundings, on_earth
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.filter import Filter, Listener
from ekf_slam_ros.core.geometry import Array, Pose
from ekf_slam_ros.core.mapping import places
from ekf_slam_ros.core.mapping.association import NONE, SKIP
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.models.motion import Step
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.core.tracking import (
    evidence,
    finding,
    learning,
    matching,
    records,
    updating,
    upkeep,
)
from ekf_slam_ros.core.tracking.aids.switchboard import Aids
from ekf_slam_ros.core.tracking.atlas import Atlas


class Slam(Filter):
    """Maps the landmarks that it meets. In ``mode: mapping`` the poses are given, and exact."""

    def __init__(self, parameters: Parameters, tally: Tally) -> None:
        super().__init__(parameters, tally)
        self.atlas = Atlas(parameters, self.motion, tally)
        self._aids = Aids(self.atlas)
        self._exact = parameters.mode == "mapping"
        self._causes, self._odds_needed = places.AFTER_MISHAP, places.ODDS

    def predict(self, step: Step) -> None:
        atlas = self.atlas
        equations.predict(atlas.belief, self.motion, step)
        atlas.clock += step.dt
        atlas.standing.travel += sum(map(abs, step.move))
        atlas.noise.moved(step)

    def observe(self, sightings: Sightings, listener: Listener | None) -> None:
        if sightings.model.size == 1:
            self._aids.observe(sightings, listener)
            return
        atlas = self.atlas
        atlas.scans += 1
        atlas.belief.tidy()
        if sightings.ids and not self._exact:
            mapped = len(atlas.register.names) > len(atlas.register.provisional)
            atlas.standing.begin(atlas.clock, mapped)
        seen = learning.with_learnt_noise(atlas, sightings)
        matched = matching.match(atlas, seen)
        clear = len(matched) - matched.count(SKIP)
        if atlas.register.provisional:
            upkeep.vet(atlas, seen, matched)
        used, rejected = updating.update(atlas, seen, matched, listener)
        self._hear_landmarks(seen, clear, used, [matched[i] for i in rejected])
        if rejected:
            upkeep.challenge(atlas, seen, matched, rejected)
        if NONE in matched:
            self._start_landmarks(seen, [i for i, slot in enumerate(matched) if slot == NONE])
        if atlas.register.challengers:
            self._settle_challenges(seen, used)
        self._review(seen, used)

    def observe_fix(self, fix: Fix) -> None:
        self._aids.observe_fix(fix)

    def receiver(self) -> Receiver | None:
        return self._aids.gnss.receiver if self._aids.gnss else None

    def robot(self) -> tuple[list[float], Array]:
        atlas = self.atlas
        covariance = atlas.belief.robot_covariance()
        if atlas.standing.lost is not None:
            covariance[:3, :3] += np.diag([atlas.extent() ** 2] * 2 + [math.pi**2]) / 3
        if self._aids.gnss is not None:
            covariance[:3, :3] += self._aids.gnss.laid.covariance(atlas.position())
        return atlas.belief.robot(), covariance

    def place(self, pose: Pose, covariance: Array) -> None:
        atlas = self.atlas
        if atlas.standing.lost is not None:  # The sketch is not where the robot is said to be.
            atlas.remove(atlas.since(atlas.standing.lost))
            atlas.standing.mend(atlas.standing.lost)
        edits.place(atlas.belief, pose, covariance)
        atlas.leaps += 1
        self.doubt()

    def doubt(self) -> None:
        self._aids.doubt()
        if self.atlas.register.names and self.atlas.standing.lost is None and not self._exact:
            self.atlas.standing.question(self.atlas.clock, strict=True)
            self.atlas.clock += 1e-6  # The last scan is before the doubt, and the next one after.

    def landmarks(self) -> list[Landmark]:
        register, slots = self.atlas.register, self.atlas.mapped()
        points, blocks = self.atlas.belief.marginals(slots)
        own = blocks[:, 3:, 3:].copy()
        return on_earth(
            register.landmarks(slots, points, own, register.sightings[slots]), self.datum
        )

    def landmark_count(self) -> int:
        register = self.atlas.register
        if register.challengers or self.atlas.standing.lost is not None:
            return len(self.atlas.mapped())
        return len(register.names) - len(register.provisional)

    def map_covariance(self) -> Array:
        return self.atlas.belief.export().dense(self.atlas.mapped())

    def learnt_noise(self) -> dict[str, float]:
        return self.atlas.noise.values() | self._aids.learnt_noise()

    @property
    def located(self) -> bool:
        return not self._aids.awaits_first_fix

    @property
    def datum(self) -> Datum | None:
        gnss = self._aids.gnss
        return gnss.datum if gnss is not None and gnss.tied else None

    @property
    def lost(self) -> bool:
        return self.atlas.standing.lost is not None

    def surroundings(self, place: Pose, radius: float) -> Surroundings:
        return evidence.surroundings(self.atlas, place, radius)

    def condition(self) -> Condition:
        return self._aids.told(evidence.condition(self.atlas))

    def load_map(self, landmarks: Sequence[Landmark]) -> None:
        self.atlas.enter(landmarks, exact=False)
        self._aids.load_map(landmarks)
        self.doubt()  # The robot may not start where the map's first run did.

    def snapshot(self) -> SavedState:
        return self._aids.added_to(records.of_slam(self.atlas))

    def restore(self, state: SavedState) -> None:
        records.restore_slam(self.atlas, state)
        self._aids.restore(state.header)

    def _hear_landmarks(
        self, seen: Sightings, clear: int, used: Array, rejected: list[int]
    ) -> None:
        """Let the landmarks vouch for the robot, or testify against it.

        Only ``clear`` detections count: an ambiguous one speaks for neither side.
        """
        atlas, standing = self.atlas, self.atlas.standing
        if clear and not self._exact:
            disputed = standing.doubted is not None or clear >= 2 * len(used)
            if disputed and standing.hear(
                finding.testimony(atlas, seen, clear, used, rejected), atlas.clock
            ):
                finding.lose(atlas)
        if len(used):
            standing.vouch(atlas.clock)

    def _start_landmarks(self, seen: Sightings, new: list[int]) -> None:
        spare = 0 if self.atlas.standing.lost is None else places.LOOKALIKES
        upkeep.start(self.atlas, seen, new, self.parameters.landmarks.limit + spare)

    def _settle_challenges(self, seen: Sightings, used: Array) -> None:
        """Decide who is wrong about the ids that are seen out of place: the robot, or the map."""
        atlas = self.atlas
        upkeep.dismiss_challengers(atlas, used)
        if self._exact or not any(name in atlas.register.challengers for name in seen.ids):
            return
        if (answer := finding.by_ids(atlas, seen)) is not None:
            finding.join(atlas, seen, answer)

    def _review(self, seen: Sightings, used: Array) -> None:
        """Now and then, look for the young landmarks among the old, and tidy the map."""
        atlas, standing, view = self.atlas, self.atlas.standing, self.atlas.view(seen)
        anonymous, period = atlas.register.has_anonymous(), upkeep.review_period(atlas)
        urgent = atlas.growing and standing.lost is not None
        if atlas.clock < view.reviewed + period and not urgent:
            return
        if None not in seen.ids:
            view.learn(seen.values)
        atlas.look_afresh()
        used = used[atlas.register.alive[used]]
        # A silent detector misses nothing.
        gone = upkeep.review_misses(atlas, seen, used, min(atlas.clock - view.reviewed, 2 * period))
        if standing.seams and standing.doubted is None and standing.lost is None:
            standing.mend_crossed(atlas.register)
        self._tidy(gone)
        if anonymous:
            answer = None
            if not self._exact and (atlas.growing or (standing.lost is not None and len(used))):
                answer = finding.by_shape(atlas, seen, self._causes, self._odds_needed)
            if answer is not None:
                finding.join(atlas, seen, answer)
            self._merge_twins(seen, after_loop=answer is not None)
            atlas.growing = False
            atlas.look_afresh()
        view.reviewed = atlas.clock

    def _tidy(self, gone: Array) -> None:
        """Remove and move landmarks, on the word of the others."""
        atlas = self.atlas
        if len(gone):
            self.tally.note("landmark_removed", "A landmark in view went unseen, and was removed.")
            atlas.remove(gone)
        if atlas.standing.gives_up(atlas.clock):
            finding.keep_sketch(atlas)
        if atlas.standing.lost is None and not atlas.standing.strict:
            upkeep.follow_moved(atlas)

    def _merge_twins(self, seen: Sightings, after_loop: bool) -> None:
        upkeep.merge_twins(self.atlas, seen, after_loop)
