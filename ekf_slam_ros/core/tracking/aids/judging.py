"""Tracking, lost and found, by ranges alone or bearings alone."""

from __future__ import annotations

import math

from ekf_slam_ros.core.mapping.jury import Jury, Votes
from ekf_slam_ros.core.mapping.standing import BLIND, LONGEST_INQUIRY
from ekf_slam_ros.core.models.partial import Partial
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking import finding
from ekf_slam_ros.core.tracking.aids import seeking
from ekf_slam_ros.core.tracking.atlas import Atlas

ACQUITTING = 3  # ids that fit, since one value can do so by chance


class PoseJudge:
    """Hears the mapped ids, and puts the robot back where they contradict it."""

    def __init__(self, atlas: Atlas, model: Partial) -> None:
        self._atlas, self.jury = atlas, Jury()
        self._search, self._across = seeking.Search(atlas, model), seeking.Search(atlas, model)
        """Among the landmarks in use, and among those from before a suspect seam."""
        self._tested = math.nan, 0.0
        """The start of the inquiry that is open, and when its first scan came."""

    def begin(self) -> None:
        """Take in that a scan has come. Where no other sensor would, notice a blackout."""
        atlas = self._atlas
        if not atlas.views and atlas.parameters.mode == "slam":
            atlas.standing.begin(atlas.clock, bool(atlas.register.names))
            atlas.standing.vouched = atlas.clock

    def frozen_until(self) -> float:
        """Return the time up to which the map is not tied to the pose, and must not be updated.

        Single values would fit it by chance, and bend it.
        """
        standing = self._atlas.standing
        if standing.lost is not None:
            return math.inf
        seam = standing.suspect()
        return -math.inf if seam is None else seam

    def votes(self) -> Votes:
        """Detections of both range and bearing that vouch for the robot outvote all of these."""
        atlas, standing, votes = self._atlas, self._atlas.standing, self.jury.votes()
        vouched = atlas.views and standing.vouched > atlas.clock - BLIND
        sure = vouched and standing.doubted is None and standing.lost is None
        return votes._replace(fitting=votes.fitting + 3 * votes.against) if sure else votes

    def judge(self, seen: Sightings, slots: list[int], factor: float) -> None:
        """Seek the pose afresh if the landmarks contradict it, or if there is none.

        ``factor`` is on the sensor's stated noise.
        """
        atlas, standing, votes = self._atlas, self._atlas.standing, self.votes()
        if standing.lost is None and not votes.uneasy:
            self._search.clues.clear()
            if standing.doubted is not None:
                self._test_guess(standing.doubted)
            elif (seam := standing.suspect()) is not None:
                self._across.seek(seen, slots, factor, seam)
            return
        astray = standing.doubted if standing.lost is None else standing.lost
        if self._search.seek(seen, slots, factor, astray):
            return
        if standing.lost is None and votes.lost:
            standing.question(atlas.clock if astray is None else astray, strict=False)
            finding.lose(atlas)
        elif standing.gives_up(atlas.clock) and atlas.parameters.mode == "slam":
            finding.keep_sketch(atlas)
            atlas.leaps += 1

    def forget(self) -> None:
        """Strike what was heard before the robot was put elsewhere."""
        self._search.clues.clear()
        self._across.clues.clear()
        self.jury = Jury()

    def _test_guess(self, since: float) -> None:
        """Test the pose after a blackout, or in a given map, unless another sensor does."""
        atlas, standing = self._atlas, self._atlas.standing
        if atlas.views and standing.heard > atlas.clock - BLIND:
            return
        if self._tested[0] != since:
            self._tested, self.jury = (since, atlas.clock), Jury()
        fitting = self.jury.votes().fitting
        overdue = atlas.clock > self._tested[1] + LONGEST_INQUIRY
        if overdue and not fitting and atlas.parameters.mode == "slam":
            standing.close_inquiry()  # This is new ground, which hangs on the seam.
            atlas.leaps += 1
        elif overdue or ACQUITTING <= fitting == len(self.jury.voices):
            standing.mend(since)
