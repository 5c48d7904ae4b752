"""One spelling for ids and signatures: a survey's 007 is a detector's "7" and a cloud's 7.0."""

from __future__ import annotations

import math
import numbers
import re

from ekf_slam_ros.core.events import Label

NO_VALUE = {"", "nan", "-nan", "none", "null", "na", "n/a", "#n/a", "<na>"}
"""How programs and spreadsheets write that a value is missing, in lower case."""
_INFINITE = {"inf", "-inf", "infinity", "-infinity"}
_WHOLE = re.compile(r"([-+]?[0-9]{1,20})(?:[.,]0+)?")
_SCIENTIFIC = re.compile(r"-?[0-9]\.[0-9]+[eE][-+][0-9]{2}")  # as from numpy.savetxt


def label(value: object) -> Label | None:
    """Return a whole number as an int, anything else as text, and None for "unknown"."""
    if isinstance(value, int | numbers.Integral):
        return int(value) if int(value) >= 0 else None
    if isinstance(value, float | numbers.Real):
        if not 0 <= float(value) < math.inf:
            return None
        return int(float(value)) if float(value).is_integer() else str(value)
    text = str(value).strip()
    if whole := _WHOLE.fullmatch(text):
        return label(int(whole[1]))
    if _SCIENTIFIC.fullmatch(text):
        return label(float(text))
    return None if text.lower() in NO_VALUE or text.lower() in _INFINITE else text
