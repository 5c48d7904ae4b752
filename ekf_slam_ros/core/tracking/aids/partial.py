"""The whole handling of a scan that has only ranges, or only bearings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ekf_slam_ros.core.ekf import stacked, symmetry
from ekf_slam_ros.core.estimates import Innovations
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.filter import Listener
from ekf_slam_ros.core.geometry import Array, as_rows, rigid_motions
from ekf_slam_ros.core.mapping import fixing, gating
from ekf_slam_ros.core.mapping.register import UNVIEWED
from ekf_slam_ros.core.models.partial import Partial
from ekf_slam_ros.core.models.scatter import Scatter
from ekf_slam_ros.core.models.sightings import Sightings
from ekf_slam_ros.core.tracking.aids.judging import PoseJudge
from ekf_slam_ros.core.tracking.aids.waiting import MOST_WAITING, WaitingRoom
from ekf_slam_ros.core.tracking.atlas import Atlas

LEAST_TRUST = 0.1
SHORTEST_PAUSE = 0.02  # s between two sightings of one id
NOTABLE = 0.5  # m; a new place that is nearer to the old one is no move
SUCCESSIVE = 3.0  # s within which two sightings of an id are compared


class PartialTracker:
    """Follows one kind of such scans. Landmarks are known by their ids."""

    def __init__(self, atlas: Atlas, model: Partial) -> None:
        self._atlas, self.model = atlas, model
        states = list(atlas.motion.calibration)
        rows = [3 + states.index(name) for name in model.blind_to if name in states]
        self._blind = symmetry.Symmetry(rows, grows=model.angle is not None)
        self.room = WaitingRoom(atlas.belief, model, self._blind)
        self._judge = PoseJudge(atlas, model)
        self.scatter = Scatter()
        self.unfixed: dict[Label, int] = {}
        """How often each id that is not on the map has been seen."""
        self.misplaced: list[Label] = []
        """Mapped ids that wait for a new place. From afar, a bearing fits a wrong depth too."""
        self._last: dict[Label, tuple[float, float]] = {}
        """The time and the residual of each id's last sighting."""
        self._leaps = atlas.leaps

    def observe(self, seen: Sightings, listener: Listener | None) -> None:
        """Apply the sightings of mapped landmarks, and let the others wait."""
        atlas, register, standing = self._atlas, self._atlas.register, self._atlas.standing
        atlas.belief.tidy()
        if self._leaps != atlas.leaps:  # What was gathered before does not join what follows.
            self._forget()
        self._judge.begin()
        seen = self._without_repeats(seen)
        seen = seen._replace(variances=seen.variances * self.scatter.factor**2)
        slots = [register.slots.get(name, -1) for name in seen.ids]
        known = [i for i, slot in enumerate(slots) if slot >= 0 and register.confirmed[slot]]
        frozen = self._judge.frozen_until()
        rows = [i for i in known if register.born[slots[i]] > frozen]
        names = [register.names[slots[i]] for i in rows]
        if rows:
            self._update(seen.take(rows), names, np.take(slots, rows), listener)
        if atlas.parameters.mode != "mapping":
            self._judge.judge(seen.take(known), [slots[i] for i in known], self.scatter.factor)
        if standing.lost is None and not standing.strict and self._leaps == atlas.leaps:
            astray = [i for i, name in zip(rows, names, strict=True) if self._is_astray(name)]
            self._map(seen, [i for i, slot in enumerate(slots) if slot < 0], astray)

    def snapshot(self) -> dict[str, Any]:
        """Return JSON values."""
        return {
            "outdated": self._leaps != self._atlas.leaps,
            "waiting": self.room.snapshot(),
            "jury": self._judge.jury.snapshot(),
            "scatter": self.scatter.stored(),
            "unfixed": list(self.unfixed.items()),
            "misplaced": list(self.misplaced),
            "last": list(self._last.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Continue from a snapshot."""
        self.room.restore(saved["waiting"])
        self._judge.jury.restore(saved["jury"])
        self._leaps -= saved["outdated"]
        self.unfixed, self._last = dict(saved["unfixed"]), dict(saved["last"])
        self.misplaced = list(saved.get("misplaced", ()))
        if self._atlas.parameters.adapt_noise:
            self.scatter = Scatter(*saved["scatter"])

    def _without_repeats(self, seen: Sightings) -> Sightings:
        rows = {name: i for i, name in enumerate(seen.ids)}
        if len(rows) == len(seen.ids) or None in rows:
            return seen
        count = len(seen.ids) - len(rows)
        self._atlas.tally.drop("repeated_id", "One scan holds the same id twice.", count)
        return seen.take(list(rows.values()))

    def _update(
        self, seen: Sightings, names: list[Label], slots: Array, listener: Listener | None
    ) -> None:
        """Weigh each sighting by how likely it is to be sound, and apply the scan."""
        atlas, belief, register = self._atlas, self._atlas.belief, self._atlas.register
        points, rows = belief.localise(slots)
        z = seen.linearise(belief.robot(), points)
        z = z._replace(Q=z.Q + self._curvature(seen, slots))
        innovation = stacked.weigh(belief, z, rows)
        residual, S = innovation.residual, innovation.S
        trust = self.model.trust(residual, S.diagonal())
        used = trust > LEAST_TRUST
        if not gating.all_fit(innovation.nis(), 1, len(slots), fixing.OUTLIER):
            used &= gating.plausible(residual, S, 1, atlas.parameters.association.match_gate)
        self._learn(seen, names, residual, S.diagonal() - seen.variances[:, 0])
        self._judge.jury.hear(names, used.tolist(), atlas.clock)
        if listener is not None:
            listener(_padded(seen, names, innovation, used))
        if rejected := len(used) - int(used.sum()):
            message = "A detection lay too far from its landmark, and was rejected."
            atlas.tally.drop("outlier", message, rejected)
        votes = self._judge.votes()
        if not used.any() or (votes.uneasy and votes.against > votes.fitting):
            return
        Q = z.Q + S.diagonal() * (1 / trust - 1)
        z = z._replace(residual=residual[used], H=z.H[used], Q=Q[used])
        atlas.noise.corrected(symmetry.correct(belief, stacked.weigh(belief, z, rows), self._blind))
        slots = slots[used]
        register.sightings[slots] += 1
        register.seen[slots] = atlas.clock
        register.sensor[slots[register.sensor[slots] < 0]] = UNVIEWED
        fitting = (name for name, ok in zip(names, used, strict=True) if ok)
        if again := [n for n in fitting if n in self.room.kept and n not in self.misplaced]:
            self.room.dismiss(again)

    def _curvature(self, seen: Sightings, slots: Array) -> Array:
        """Return the variance that linearising hides while a landmark's offset is uncertain."""
        points, blocks = self._atlas.belief.marginals(slots)
        x, y, yaw = self._atlas.belief.robot()[:3]
        levers = points - complex(x, y)
        offsets = levers - seen.origins * complex(math.cos(yaw), math.sin(yaw)) + 1e-9
        directions = as_rows((offsets / np.abs(offsets))[:, None] * (1, 1j))
        G = np.dstack([directions @ rigid_motions(levers, -1.0).reshape(-1, 2, 3), directions])
        along, across = ((G @ blocks) * G).sum(axis=2).T
        # That error lasts, so all the sightings that share it count as one.
        pauses = np.maximum(self._atlas.clock - self._atlas.register.seen[slots], SHORTEST_PAUSE)
        sharing = np.maximum(self.model.lasting / pauses, 1.0)
        return sharing * self.model.curvature(np.abs(offsets), along, across)

    def _learn(self, seen: Sightings, names: list[Label], residuals: Array, doubts: Array) -> None:
        """Successive residuals of an id differ by the noise, even where the pose is wrong."""
        clock, stated = self._atlas.clock, self.model.noise(seen.values)
        last = {name: row for name, row in self._last.items() if row[0] > clock - SUCCESSIVE}
        for i, name in enumerate(names):
            if name in last:
                self._compare(residuals[i] - last[name][1], stated.item(i), doubts[i])
            last[name] = clock, residuals.item(i)
        self._last = last

    def _compare(self, difference: float, stated: float, doubt: float) -> None:
        if self._atlas.parameters.adapt_noise:
            self.scatter.add(difference**2, 2 * stated, doubt)

    def _map(self, seen: Sightings, new: list[int], astray: list[int]) -> None:
        """Let new ids wait, and those that keep missing. Add the ones whose place is now fixed."""
        atlas, register, settings = self._atlas, self._atlas.register, self._atlas.parameters
        if settings.mode == "localization":
            if new:
                atlas.tally.drop(
                    "not_in_map", "A detection is of no landmark in the map.", len(new)
                )
            return
        if new and len(register.names) >= settings.landmarks.limit:
            message = f"The map is full at landmarks.limit, {settings.landmarks.limit}."
            atlas.tally.drop("landmark_limit", f"{message} Localising goes on.", len(new))
            new = []
        for name in (seen.ids[i] for i in new):
            if name is not None and (name in self.unfixed or len(self.unfixed) < MOST_WAITING):
                self.unfixed[name] = self.unfixed.get(name, 0) + 1
        for name in self.room.admit(seen.take(new + astray), atlas.clock) if new or astray else ():
            if len(self.room.kept[name]) >= max(fixing.FEWEST, settings.landmarks.confirm_after):
                self._try_to_fix(name, seen.signatures[seen.ids.index(name)])

    def _try_to_fix(self, name: Label, signature: Label | None) -> None:
        atlas, register = self._atlas, self._atlas.register
        old = register.slots.get(name)
        if old is not None and not (name in self.misplaced or self._may_have_moved(name)):
            return
        baseline = self.room.baseline(name, self.scatter.factor)
        if not len(starts := fixing.guesses(baseline)):
            return
        residuals, _, S = baseline.against(starts[0])
        doubt = S[-1, -1] + S[-2, -2] - 2 * S[-1, -2] - baseline.variances[-2:].sum()
        self._compare(
            residuals[-1] - residuals[-2], self.model.noise(baseline.values).item(-1), doubt
        )
        waited = atlas.clock - self.room.kept[name][0].clock
        if (spot := fixing.fixed_spot(baseline, starts, waited)) is None:
            return
        if old is not None:
            if abs(atlas.belief.points(np.array([old])).item() - spot.point) > NOTABLE:
                message = f"Landmark {name} is seen elsewhere, and was moved."
                atlas.tally.note("landmark_moved", message)
            atlas.remove([old])
        slots = self.room.enter(name, baseline, spot)
        register.enter(slots, [name], register.kinds([signature]), atlas.clock)
        register.sightings[slots], register.sensor[slots] = spot.used.sum(), UNVIEWED
        atlas.confirm(slots.item())
        atlas.look_afresh()
        self.unfixed.pop(name, None)
        self.misplaced = [other for other in self.misplaced if other != name]
        self._judge.jury.voices.pop(name, None)

    def _is_astray(self, name: Label) -> bool:
        """Tell whether a mapped id's sightings should wait as well, for a place that fits them."""
        if name in self.misplaced:
            return True
        against = self._judge.jury.is_against(name)
        if against and self.model.angle is not None and self._may_have_moved(name):
            self.misplaced.append(name)
        return against

    def _may_have_moved(self, name: Label) -> bool:
        """A landmark is moved only on the word of others, or where no other is in sight."""
        atlas, voices = self._atlas, self._judge.jury.voices
        if atlas.register.seen[atlas.register.slots[name]] > atlas.clock - self.model.shadow / 2:
            return False
        witnessed = self._judge.votes().fitting >= min(2, len(voices) - 1)
        return witnessed and atlas.clock > voices[name].since + self.model.shadow

    def _forget(self) -> None:
        self.room.dismiss(list(self.room.kept))
        self._judge.forget()
        self._last, self._leaps = {}, self._atlas.leaps


def _padded(
    seen: Sightings, names: list[Label], innovation: stacked.Innovation, used: Array
) -> Innovations:
    """Return what a listener is told. The value that is lacking is NaN, with a variance of 1."""
    k = 0 if seen.model.angle is None else 1
    measured, residuals, variances = np.full((3, len(names), 2), np.nan)
    measured[:, k] = seen.values[:, 0]
    residuals[:, k], variances[:, k] = innovation.residual, seen.variances[:, 0]
    S = np.eye(2 * len(names))
    S[k::2, k::2] = innovation.S
    return Innovations(seen.t, names, measured, residuals, S, used, seen.mount.yaw, variances)
