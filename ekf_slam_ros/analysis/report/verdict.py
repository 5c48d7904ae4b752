"""The top of the page: how the run went, in plain words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ekf_slam_ros.analysis.refining import figures
from ekf_slam_ros.analysis.report.markup import text
from ekf_slam_ros.analysis.scoring.summary import (
    HIGH_NEES,
    LOW_NEES,
    Scores,
    judge,
    learnt,
    localized,
    matching,
    metres,
)
from ekf_slam_ros.core.estimates import datum_of
from ekf_slam_ros.core.health import consistency
from ekf_slam_ros.core.health.consistency import (
    CONSISTENT,
    OVERCONFIDENT,
    TOO_CAUTIOUS,
    UNKNOWN,
    Verdict,
)
from ekf_slam_ros.core.health.findings import DOUBTFUL, FAILED, GOOD, Health

if TYPE_CHECKING:
    from ekf_slam_ros.analysis.refining.pipeline import Hindsight
    from ekf_slam_ros.analysis.run import Run

MOST_REASONS = 50

_TONES = {GOOD: "good", DOUBTFUL: "fair", FAILED: "bad"}
_STATES = {
    CONSISTENT: "The filter is consistent with its detections.",
    OVERCONFIDENT: "The filter is overconfident.",
    TOO_CAUTIOUS: "The filter is too cautious.",
    UNKNOWN: "There are too few matched detections to judge the filter.",
}
_MEANINGS = {
    CONSISTENT: "Detections differ from their predictions by no more than the noise allows.",
    OVERCONFIDENT: "Detections differ from their predictions by more than the noise allows, so "
    "the ellipses are too small and good detections may be rejected.",
    TOO_CAUTIOUS: "Detections agree with their predictions far better than the noise says, so they "
    "count for less than they could, and near landmarks may be confused.",
    UNKNOWN: f"It takes {consistency.FEWEST_DETECTIONS} sightings of mapped landmarks to tell "
    "whether the noise is set right.",
}
_CLAIMS = (
    (LOW_NEES, "smaller than the filter believes"),
    (2.0, "within what the filter believes"),
    (HIGH_NEES, "somewhat larger than the filter believes, as can happen in one run"),
    (math.inf, "larger than the filter believes"),
)


def render(run: Run, scores: Scores, hindsight: Hindsight | None = None) -> str:
    """Return the headline, the main figures and the findings."""
    verdict = judge(run, scores)
    tone, headline = _TONES[run.health.state], text(_headline(run.health))
    tiles = "".join(
        f"<div><span>{name}</span><strong>{figure}</strong><small>{remark}</small></div>"
        for name, figure, remark in _tiles(run, scores, verdict)
    )
    findings = {"Health": _health(run)}
    if datum := datum_of(run.landmarks):
        where = "x is east and y is north of latitude {:.7f}°, longitude {:.7f}°.".format(*datum)
        findings["On the Earth"] = _paragraph([where])
    if hindsight:
        findings["Error"] = _paragraph(_error(run, scores))
        findings |= {name: _paragraph([words]) for name, words in figures.describe(hindsight)}
    else:
        findings |= {
            "What to change": _paragraph([_advice(run, verdict)]),
            "Error": _paragraph(_error(run, scores)),
            "Consistency": _paragraph(_consistency(verdict, scores.nees, run.health)),
            **{name: _paragraph([values]) for name, values in learnt(run)},
        }
    findings |= {
        "Dropped": _reasons(run, run.tally.dropped) or "<p>Nothing.</p>",
        "Noted": _reasons(run, run.tally.noted),
    }
    listed = "".join(f"<dt>{name}</dt><dd>{body}</dd>\n" for name, body in findings.items() if body)
    return (
        f'<h2 class="{tone}">{headline}</h2>\n<div class="tiles">{tiles}</div>\n<dl>{listed}</dl>'
    )


def _headline(health: Health) -> str:
    if not health.findings:
        return f"Health: {health.state}. Nothing speaks against this result."
    return f"Health: {health.state}. {health.findings[0].matter}"


def _health(run: Run) -> str:
    findings = "".join(
        f"<p><code>{found.name}</code> {text(found.message)}</p>" for found in run.health.findings
    )
    if run.health.doubted() & {mark.id for mark in run.landmarks}:
        findings += "<p>The landmarks in doubt are ringed on the map.</p>"
    return findings


def _tiles(run: Run, scores: Scores, verdict: Verdict) -> Iterator[tuple[str, str, str]]:
    if scores.trajectory:
        reckoned = scores.dead_reckoning
        remark = f"dead reckoning {metres(reckoned.rmse)}" if reckoned else "after alignment"
        yield "Trajectory error", metres(scores.trajectory.rmse), remark
    elif len(run.poses):
        spread = math.sqrt(max(run.poses[-1, 4] + run.poses[-1, 7], 0))
        yield "Final uncertainty", metres(spread), "position σ, as estimated"
    if scores.map and math.isfinite(scores.map.rmse):
        yield "Map error", metres(scores.map.rmse), matching(scores.map)
    if run.parameters.mode == "localization":
        yield "Localized", f"{localized(run):.0%}", "of the time"
    sightings = sum(mark.sightings for mark in run.landmarks)
    yield "Landmarks", f"{len(run.landmarks):,}", f"{sightings:,} sightings" if sightings else ""
    if math.isfinite(verdict.nis):
        yield "NIS", f"{verdict.nis:.2f}", "1 is ideal"
    yield "Dropped", f"{sum(run.tally.dropped.values()):,}", "messages and detections"


def _error(run: Run, scores: Scores) -> Iterator[str]:
    if path := scores.trajectory:
        yield (
            f"After the best rigid alignment the path lies {metres(path.rmse)} from the truth "
            f"(RMSE; median {metres(path.median)}, worst {metres(path.worst)})."
        )
    elif len(run.truth.poses):
        yield "The truth and the run share too few instants, so the path's error is unknown."
    else:
        yield "The input has no true path, so the path's error is unknown."
    if scores.unaligned:
        yield f"With no alignment it is {metres(scores.unaligned.rmse)}."
    if scores.best_path:
        yield f"The best particle's path, known at the end, gives {metres(scores.best_path.rmse)}."
    if scores.dead_reckoning:
        yield f"Odometry alone gives {metres(scores.dead_reckoning.rmse)}."
    if scores.map and math.isfinite(scores.map.rmse):
        yield (
            f"The landmarks lie {metres(scores.map.rmse)} from their true places (worst "
            f"{metres(scores.map.worst)}; {matching(scores.map)})."
        )
    elif scores.map:
        yield "Too few landmarks could be paired with true ones for a map error."


def _consistency(verdict: Verdict, typical_nees: float, health: Health) -> Iterator[str]:
    if health.state != GOOD:
        yield "Only matched detections are judged here, and they can fit a wrong map too."
    if verdict.state != OVERCONFIDENT and typical_nees > HIGH_NEES:
        yield "The filter is overconfident against the truth."
    else:
        yield _STATES[verdict.state]
    yield _MEANINGS[verdict.state]
    if verdict.rejected >= 0.005:
        yield f"The gate rejected {verdict.rejected:.1%} of the sightings of mapped landmarks."
    if verdict.state != UNKNOWN and verdict.persistence > consistency.REPEATING:
        yield (
            f"The differences repeat from scan to scan (correlation {verdict.persistence:.2f}), "
            "so each detection tells less than an independent one, and the NIS should be below 1."
        )
    if math.isfinite(typical_nees):
        claim = next(words for limit, words in _CLAIMS if typical_nees <= limit)
        yield f"The true errors are {claim} (median NEES {typical_nees:.2f}; 1 is ideal)."


def _advice(run: Run, verdict: Verdict) -> str:
    if run.health.state != GOOD and not verdict.advice:
        return "See to the first finding under Health. The noise cannot be judged until then."
    if verdict.state == UNKNOWN:
        return verdict.advice or "Record a longer run that sees its landmarks again and again."
    more = " beyond what Health names" if run.health.findings else ""
    return verdict.advice or f"Nothing{more}: the noise parameters fit this run."


def _reasons(run: Run, counts: Counter[str]) -> str:
    return "".join(
        f"<p><b>{count:,}</b> <code>{text(reason)}</code> {text(run.tally.messages[reason])}</p>"
        for reason, count in counts.most_common(MOST_REASONS)
    )


def _paragraph(sentences: Iterable[str]) -> str:
    return f"<p>{' '.join(map(text, sentences))}</p>"
