"""Bringing stored ids to the spelling of `label`, without losing a landmark.

A file may hold "007" beside 7, or a landmark named "nan". Those keep their names.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

from ekf_slam_ros.core.estimates import SavedState
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.messages.labels import label


def respelt(names: Sequence[Label], identified: Sequence[bool]) -> list[Label]:
    """Return distinct names for distinct names. A number of the estimator's own gives way."""
    result = list(names)
    holder = {name: row for row, name in enumerate(names)}
    taken = {*names, *map(label, names)}
    spare = (number for number in itertools.count() if number not in taken)
    for row, name in enumerate(names):
        wanted = label(name)
        if wanted is None or wanted == name or not identified[row]:
            continue
        if wanted in holder:
            if identified[holder[wanted]]:
                continue
            result[holder[wanted]] = next(spare)
        result[row], holder[wanted] = wanted, row
    return result


def respelt_signature(signature: Any) -> Any:
    """Return a stored signature as `label` spells it, unless that would erase it."""
    return signature if label(signature) is None else label(signature)


def respell_state(state: SavedState) -> None:
    """Respell the ids and signatures in the header of a state of format 1."""
    saved = state.header.get("filter", {})
    if register := saved.get("register"):
        identified = state.arrays["identified"]
        _respell_column(register["names"], 1, [identified[slot] for slot, _ in register["names"]])
        register["signatures"] = respelt(
            register["signatures"], [True] * len(register["signatures"])
        )
    if rows := saved.get("labels"):  # Localization's: id, signature, sightings, identified.
        _respell_column(rows, 0, [row[3] for row in rows])
        for row in rows:
            row[1] = respelt_signature(row[1])
    for scan in state.header.get("waiting", ()):
        scan[3:5] = [names and list(map(label, names)) for names in scan[3:5]]


def _respell_column(rows: list[list[Any]], column: int, identified: Sequence[bool]) -> None:
    for row, name in zip(rows, respelt([row[column] for row in rows], identified), strict=True):
        row[column] = name
