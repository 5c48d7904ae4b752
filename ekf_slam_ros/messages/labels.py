"""One spelling for ids and signatures, so that a map's 7 is a detector's "7" and a cloud's 7.0."""

from __future__ import annotations

import math
import re

from ekf_slam_ros.core.events import Label

_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]{0,19}))(?:[.,]0+)?")


def label(value: object) -> Label | None:
    """Return a whole number as an int, anything else as text, and None for "unknown"."""
    if isinstance(value, float):
        if not math.isfinite(value) or value < 0:
            return None
        return int(value) if value.is_integer() else str(value)
    if isinstance(value, int):
        return int(value) if value >= 0 else None
    text = "" if value is None else str(value).strip()
    whole = _WHOLE.fullmatch(text)
    return label(int(whole[1])) if whole else text or None
