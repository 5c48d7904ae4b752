"""What a verdict on a run's health consists of, and what it rests on. No truth is among it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ekf_slam_ros.core.estimates import Condition
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.health.agreement import Disagreement
from ekf_slam_ros.core.health.audit import Audit
from ekf_slam_ros.core.parameters import Parameters

STATES = GOOD, DOUBTFUL, FAILED = "good", "doubtful", "failed"
NOISE = "noise"
MOST_NAMED = 8  # landmarks in one message


class Finding(NamedTuple):
    """One thing that a user should know. One that leaves the state `GOOD` did no harm."""

    name: str
    state: str
    message: str
    """What is the matter in one sentence, and then what to check."""
    landmarks: Sequence[Label] = ()
    """Those that it puts in doubt."""

    @property
    def matter(self) -> str:
        """The message's first sentence."""
        return self.message.partition(". ")[0].removesuffix(".") + "."


class Health(NamedTuple):
    """The worst state of any finding, and the findings with the likeliest cause first."""

    state: str
    findings: Sequence[Finding]

    @property
    def noise_matters(self) -> bool:
        """Whether advice on the noise is of use, since nothing worse is wrong."""
        return self.state == GOOD or self.findings[0].name == NOISE

    def doubted(self) -> set[Label]:
        """Return the landmarks that some finding puts in doubt."""
        return {name for finding in self.findings for name in finding.landmarks}

    def plain(self) -> dict[str, Any]:
        """Return JSON values, as ``summary.json`` and the API have them."""
        findings = [{"name": found.name, "message": found.message} for found in self.findings]
        return {"state": self.state, "findings": findings}


class Facts(NamedTuple):
    """All that is known of a run."""

    parameters: Parameters
    condition: Condition
    audit: Audit
    events: Mapping[str, int]
    """How often each of `audit.EVENTS` has happened to this map."""
    seen: Disagreement
    backwards: float
    """See `Agreement.backwards`."""
    time_offset: float
    """What the stamps lack, beyond ``sensor.time_offset``."""
    calibration: Mapping[str, tuple[float, float]]
    learnt_noise: Mapping[str, float]
    notes: Mapping[str, str]
    """The tally's latest message for each reason."""
    unused: str | None
    """The reason for which much of the detector's output is dropped, if it is."""

    def lately(self, event: str) -> float:
        """Return how often an event has happened, with old ones fading."""
        unchecked = self.events[event] - self.audit.totals.get(event, 0)
        return self.audit.recent.get(event, 0.0) + unchecked


def listed(names: Iterable[Label]) -> str:
    """Return some landmarks for a sentence."""
    shown = [str(name)[:40] for name in names]
    more = f" and {len(shown) - MOST_NAMED} more" if len(shown) > MOST_NAMED else ""
    return f"Landmark{'s' * (len(shown) > 1)} {', '.join(shown[:MOST_NAMED])}{more}"


def times(count: int) -> str:
    """Return how often, for a sentence."""
    return {1: "once", 2: "twice"}.get(count, f"{count} times")
