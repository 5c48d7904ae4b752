"""The whole handling of a satellite fix.

Until the heading is known the fixes wait, and the map is merely laid where they suggest. Then it is
*tied* to the Earth: let go as one body, and updated by them all. From then on a fix that does not
fit waits likewise, in case it is the robot that is out of place.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ekf_slam_ros.core.earth import FARTHEST, Datum
from ekf_slam_ros.core.ekf import edits, stacked
from ekf_slam_ros.core.estimates import Reception
from ekf_slam_ros.core.events import Fix
from ekf_slam_ros.core.geometry import Array, as_rows, transform
from ekf_slam_ros.core.mapping.alignment import ANY_YAW, FEWEST, GATE, SHARP, Alignment, Laid
from ekf_slam_ros.core.mapping.standing import BLIND
from ekf_slam_ros.core.mapping.strain import PoseStrain
from ekf_slam_ros.core.mapping.whereabouts import Whereabouts
from ekf_slam_ros.core.models.fixes import Receiver
from ekf_slam_ros.core.tracking import finding
from ekf_slam_ros.core.tracking.aids.marks import Mark, Marks, slots_of
from ekf_slam_ros.core.tracking.atlas import Atlas

LARGEST_TURNED = 1000  # landmarks; turning a map takes the square of this in memory
WILD = 1e4  # m from a first fix, which then cannot have been sound
PATIENCE, LONG_PATIENCE = 10.0, 60.0  # s of fixes that agree with each other but not with the pose
PROOF = 30.0  # s of fixes that fit, after which a wrong heading would have shown
FREE = 30.0  # times a fit's standard deviations: a prior that says nothing
NOTICEABLE = 0.1  # χ² of a move of the whole map that is worth the work
MAP_ERROR = 2.0  # m by which a saved map may lie beside the fixes of another day
FADING, BENEFIT = 100, 10
"""The fixes over which the share of the rejected is taken, and those credited from the start."""
NEVER = -1e9  # s


class GnssTracker:
    """Ties the map to the Earth, and keeps it there."""

    def __init__(self, atlas: Atlas, stations: Callable[[], Array], datum: Datum | None) -> None:
        """``stations`` gives the belief's further points. A ``datum`` is that of a given map."""
        self._atlas, self._stations, gnss = atlas, stations, atlas.parameters.gnss
        self.datum = datum or (Datum(*gnss.datum) if gnss.datum else None)
        self.tied = datum is not None
        self.laid = Laid() if self.tied or not gnss.datum else Laid(0, 0, WILD**2, ANY_YAW)
        self.receiver = Receiver(gnss.correlation_time, atlas.parameters.adapt_noise)
        self._marks = Marks(atlas.belief, self.receiver)
        self._tied_at = self._challenged = NEVER
        self._agreed, self._confirmed, self._leaps = atlas.clock, False, atlas.leaps
        """When a fix last fitted, and whether one has since the robot was last put somewhere."""
        self.count, self._judged, self._rejected = 0, 0, 0.0

    def observe(self, fix: Fix) -> None:
        """Apply a checked fix, or let it wait."""
        assert fix.mount is not None
        assert fix.std is not None
        atlas = self._atlas
        atlas.belief.tidy()
        if self._leaps != atlas.leaps:
            self.start_afresh()
        if (point := self._in_metres(fix)) is None:
            return
        if self._marks.is_stale(point, antenna := complex(*fix.mount[:2])):
            message = "The receiver repeats one position while the robot drives on."
            atlas.tally.drop("stale_fix", message)
            return
        self.count += 1
        mark = self._marks.add(point, fix.std, antenna, atlas.clock)
        if self.tied and atlas.standing.lost is None:
            fits = self._update(mark)
            self._judged = min(self._judged + 1, FADING)
            self._rejected += ((not fits) - self._rejected) / (self._judged + BENEFIT)
            if fits:
                self._agree()
                return
            atlas.tally.drop("fix_jump", "A fix lay too far from the robot, and was rejected.")
            self._challenge_a_guess()
        self._wait(mark)

    def start_afresh(self) -> None:
        """Forget the fixes so far, since the robot may be anywhere else now."""
        self._marks.clear()
        self._agreed, self._confirmed = self._atlas.clock - 1e-6, False
        self._leaps = self._atlas.leaps

    def reception(self) -> Reception:
        """Return what the judge of health is told."""
        last, waiting = self._marks.last, self._marks.waiting
        astray = waiting[-1].clock - waiting[0].clock if waiting else 0.0
        silent = self._atlas.clock - last.clock if last else 0.0
        factor = self.receiver.scatter.factor
        return Reception(self.count, self.tied, self._rejected, astray, silent, factor)

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values. A localization's state holds no slots."""
        return {
            "datum": self.datum,
            "tied": self.tied,
            "laid": self.laid,
            "receiver": self.receiver.snapshot(),
            "marks": self._atlas.parameters.mode != "localization" and self._marks.snapshot(),
            "times": [self._tied_at, self._challenged, self._agreed],
            "counts": [self._confirmed, self.count, self._judged, self._rejected],
            "outdated": self._leaps != self._atlas.leaps,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.datum = Datum(*saved["datum"]) if saved["datum"] else self.datum
        self.tied, self.laid = saved["tied"], Laid(*saved["laid"])
        self.receiver.restore(saved["receiver"])
        if saved["marks"]:
            self._marks.restore(saved["marks"])
        self._tied_at, self._challenged, self._agreed = saved["times"]
        self._confirmed, self.count, self._judged, self._rejected = saved["counts"]
        self._leaps -= saved["outdated"]

    def _in_metres(self, fix: Fix) -> complex | None:
        """Return a fix's place in the map, or count one that this map has no use for."""
        atlas = self._atlas
        if not self.tied and (problem := _why_it_cannot_be_tied(atlas)):
            atlas.tally.drop("fix_without_datum", problem)
            return None
        point = self.datum.to_map(fix.latitude, fix.longitude) if self.datum else math.inf
        if abs(point) > WILD and not (self.tied or atlas.parameters.gnss.datum):
            self.start_afresh()
            self.datum, point = Datum(fix.latitude, fix.longitude), 0j
        if abs(point) > FARTHEST:
            message = f"A fix is {abs(point) / 1000:,.0f} km from the datum. If all are, check "
            atlas.tally.drop("fix_far_away", message + "that gnss.datum is [latitude, longitude].")
            return None
        return point

    def _update(self, mark: Mark) -> bool:
        """Apply a fix, unless it is a jump."""
        atlas, receiver = self._atlas, self.receiver
        antenna, blocks = atlas.belief.marginals(slots_of([mark]))
        gap, own = as_rows(mark.point - antenna)[0], blocks[0, 3:, 3:]
        if self._is_proven():
            receiver.missed(gap @ gap, mark.std, own.trace() / 2)
        innovation = self._marks.weigh([mark])
        if innovation.nis() > GATE:
            if gap @ np.linalg.solve(own + receiver.whole(mark.std) ** 2 * np.eye(2), gap) > GATE:
                return False
            self._marks.forget_error()  # It has changed within its bounds, as satellites set.
            innovation = self._marks.weigh([mark])
        correction = stacked.correct(atlas.belief, innovation)
        if not len(_in_sight(atlas)):  # Among landmarks, a fix corrects the map and not the wheels.
            atlas.noise.corrected(correction)
        return True

    def _is_proven(self) -> bool:
        """Tell whether the tie has held for long. Until then a gap may be its fault, not noise."""
        return self.tied and self._agreed > self._tied_at + PROOF

    def _agree(self) -> None:
        self._marks.dismiss()
        self._agreed, self._confirmed, self._leaps = self._atlas.clock, True, self._atlas.leaps

    def _challenge_a_guess(self) -> None:
        """Give up a pose that only the shape of some landmarks bears out, since shapes repeat."""
        atlas, old = self._atlas, self._old_in_sight()
        lately = atlas.clock < self._challenged + LONG_PATIENCE
        if not (self._confirmed or lately or atlas.register.identified[old].any()):
            self._challenged = atlas.clock
            atlas.standing.question(min(self._agreed, atlas.standing.doubted or 1e300), strict=True)
            finding.lose(atlas)

    def _wait(self, mark: Mark) -> None:
        """Keep a fix, and move what the waiting ones show to be out of place."""
        lost = self._atlas.standing.lost
        if lost is not None and not self.tied:
            return  # The path is no longer in the map's frame.
        self._marks.wait(mark, NEVER if lost is None else lost)
        fit = self._marks.aligned()
        if len(fit.used) >= FEWEST and not self._is_proven():
            self.receiver.missed(fit.misses[-1] ** 2, mark.std, 0.0)
        if not self.tied:
            self._lay(fit)
        elif lost is not None:
            self._seek(fit, lost)
        elif fit.sure:
            self._overrule(fit)

    def _lay(self, fit: Alignment) -> None:
        """Put the whole map where the fixes suggest, and tie it there once they are sure."""
        if fit.sure:
            self._tie_whole_map(fit)
        elif fit.surprise() > NOTICEABLE:
            self._carry(fit, self._whole_map())
        self.laid = Laid() if self.tied else fit.laid

    def _seek(self, fit: Alignment, lost: float) -> None:
        """Narrow the search for a lost robot, and end it once the fixes give the heading too."""
        atlas, belief = self._atlas, self._atlas.belief
        mark = self._marks.waiting[np.flatnonzero(fit.used)[-1]]
        radius = math.sqrt(GATE) * self.receiver.whole(mark.std) + MAP_ERROR
        atlas.whereabouts = Whereabouts(belief.points(slots_of([mark])).item(), mark.point, radius)
        if not fit.sure:
            return
        # Only what the sketch has of new ground is kept.
        sketch, old = atlas.since(lost), belief.points(atlas.mapped())
        points = transform(fit.motion, belief.points(sketch))
        reach = radius + 3 * SHARP * np.abs(points - mark.point)
        again = np.abs(points[:, None] - old).min(axis=1, initial=np.inf) < reach
        again |= np.isin(sketch, list(atlas.register.challengers.values()))
        atlas.remove(sketch[again | (atlas.parameters.mode == "localization")])
        self._put_back(fit, lost)
        atlas.tally.note("found", "The robot found itself by GNSS.")

    def _overrule(self, fit: Alignment) -> None:
        """Believe fixes that keep contradicting the pose, unless the landmarks know better."""
        atlas, began = self._atlas, self._marks.waiting[0].clock
        if (lasted := atlas.clock - began) < PATIENCE:
            return
        blind = any(seam.t + seam.weakness > self._agreed for seam in atlas.standing.seams)
        followed = len(_in_sight(atlas)) > 0 and not blind
        # If the fixes leapt while landmarks were followed all the way, the robot did not.
        patience = LONG_PATIENCE if followed and began < self._agreed + PATIENCE else PATIENCE
        if followed and lasted > self._agreed - self._tied_at:
            self._tie_whole_map(fit)  # These outlast the fixes that it was tied by.
        elif lasted >= patience and not len(self._old_in_sight()):
            self._put_back(fit, self._agreed)
            message = "The fixes contradicted the odometry, and the pose was corrected."
            atlas.tally.note("robot_recovered", message)

    def _put_back(self, fit: Alignment, since: float) -> None:
        """Move the robot, and what it has mapped after some time."""
        self._atlas.leaps += 1
        self._tie(fit, self._atlas.since(since))
        self._atlas.standing.mend(since)

    def _tie_whole_map(self, fit: Alignment) -> None:
        self.tied, self._tied_at = True, self._marks.waiting[0].clock
        self._tie(fit, self._whole_map())

    def _tie(self, fit: Alignment, body: Array) -> None:
        """Cut the robot and some points loose, and let the fixes that wait place them."""
        belief, marks = self._atlas.belief, self._marks
        self._carry(fit, body)
        stds = FREE * math.sqrt(fit.laid.variance), min(FREE * fit.laid.yaw_variance**0.5, 1.0)
        edits.loosen(belief, np.append(body, slots_of(marks.waiting)), *stds)
        marks.forget_error()
        stacked.correct(belief, marks.weigh(list(itertools.compress(marks.waiting, fit.used))))
        self._agree()

    def _carry(self, fit: Alignment, body: Array) -> None:
        atlas, register = self._atlas, self._atlas.register
        edits.carry(atlas.belief, np.append(body, slots_of(self._marks.waiting)), fit.motion)
        landmarks = np.intersect1d(body, np.flatnonzero(register.alive))
        for directions in (register.eye, register.axis):
            directions[landmarks] *= cmath.exp(1j * fit.motion.yaw)
        register.sides[landmarks], atlas.strain = 0, PoseStrain()
        atlas.noise.interrupt()
        atlas.look_afresh()

    def _old_in_sight(self) -> Array:
        """Return the landmarks in sight that were mapped while the fixes still fitted."""
        slots = _in_sight(self._atlas)
        return slots[self._atlas.register.born[slots] <= self._agreed]

    def _whole_map(self) -> Array:
        return np.append(np.flatnonzero(self._atlas.register.alive), self._stations())


def _in_sight(atlas: Atlas) -> Array:
    return np.flatnonzero(atlas.register.confirmed & (atlas.register.seen > atlas.clock - BLIND))


def _why_it_cannot_be_tied(atlas: Atlas) -> str:
    if atlas.parameters.mode == "localization":
        return (
            "The map has no datum, so no fix can be used in it. If its x is east and its y is "
            "north, give its origin as gnss.datum."
        )
    if len(atlas.register.names) > LARGEST_TURNED:
        return (
            f"The map had over {LARGEST_TURNED:,} landmarks before fixes gave its heading, and is "
            "too large to be turned. Begin a map where there are fixes."
        )
    return ""
