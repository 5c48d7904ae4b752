"""What a saved state holds of the EKF, by name. These names are a stored format."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ekf_slam_ros.core.ekf import equations
from ekf_slam_ros.core.ekf.belief import Slots
from ekf_slam_ros.core.estimates import Landmark, LazyArrays, SavedState
from ekf_slam_ros.core.mapping.register import LONG_AGO
from ekf_slam_ros.core.mapping.view import View
from ekf_slam_ros.core.tracking.atlas import Atlas


def of_slam(atlas: Atlas) -> SavedState:
    """Return the whole state of SLAM or mapping."""
    export = atlas.belief.export()
    names, columns = atlas.register.snapshot()
    points, places, given, free = export.slots
    header = _memory(atlas) | {
        "register": names,
        "standing": atlas.standing.snapshot(),
        "free_slots": free,
        "panels": export.panel_count,
        "scans": atlas.scans,
        "growing": atlas.growing,
    }
    columns |= {"points": points, "places": places, "given": given}
    arrays = {name: array.copy for name, array in columns.items()}
    panels = {
        f"covariance_{k}": functools.partial(export.panel, k) for k in range(export.panel_count)
    }
    return SavedState(header, LazyArrays({**arrays, **panels}))


def restore_slam(atlas: Atlas, state: SavedState) -> None:
    """Fill an empty atlas from `of_slam`."""
    header, arrays = state
    _recall(atlas, header)
    atlas.register.restore(header["register"], arrays)
    if "standing" in header:
        atlas.standing.restore(header["standing"])
    slots = Slots(arrays["points"], arrays["places"], arrays["given"], header["free_slots"])
    panels = (arrays[f"covariance_{k}"] for k in range(header["panels"]))
    atlas.belief.load(header["robot"], slots, panels)
    atlas.scans, atlas.growing = header["scans"], header["growing"]


def of_localization(atlas: Atlas, landmarks: list[Landmark]) -> SavedState:
    """Return the map and the robot. A sketch is made again within seconds."""
    header = _memory(atlas) | {
        "located": atlas.standing.lost is None,
        "labels": [[m.id, m.signature, m.sightings, m.identified] for m in landmarks],
    }
    arrays = {
        "points": np.array([complex(mark.x, mark.y) for mark in landmarks]),
        "blocks": np.array([mark.covariance for mark in landmarks]),
        "covariance": atlas.belief.robot_covariance(),
    }
    return SavedState(header, arrays)


def map_of_localization(state: SavedState) -> list[Landmark]:
    """Return the map of `of_localization`."""
    header, arrays = state
    rows: Any = zip(header["labels"], arrays["points"].tolist(), arrays["blocks"], strict=True)
    return [Landmark(i, p.real, p.imag, block, *more) for (i, *more), p, block in rows]


def restore_localization(atlas: Atlas, state: SavedState) -> None:
    """Put the robot of `of_localization` into an atlas that holds its map."""
    header, covariance = state.header, state.arrays["covariance"]
    _recall(atlas, header)
    equations.move_robot(atlas.belief, header["robot"], np.zeros_like(covariance), covariance)
    if header["located"]:
        atlas.standing.mend(LONG_AGO)


def _memory(atlas: Atlas) -> dict[str, Any]:
    return {
        "clock": atlas.clock,
        "views": {name: view.stored() for name, view in atlas.views.items()},
        "robot": atlas.belief.robot(),
        "strain": atlas.strain.sums,
        "skids": atlas.skids,
        "noise": atlas.noise.snapshot(),
    }


def _recall(atlas: Atlas, header: dict[str, Any]) -> None:
    atlas.clock = atlas.standing.vouched = atlas.standing.heard = float(header["clock"])
    atlas.views = {name: View.of(stored) for name, stored in header["views"].items()}
    if "noise" in header:
        atlas.noise.restore(header["noise"])
        atlas.strain.sums, atlas.skids = list(header["strain"]), header["skids"]
