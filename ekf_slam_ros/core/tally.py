"""Counts of what was dropped and of what else a user should hear about."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable


class Tally:
    """Counts by reason. A reason is a short fixed name; its message gives the cause and the fix."""

    def __init__(self, listener: Callable[[str, str], None] | None = None) -> None:
        self.dropped: Counter[str] = Counter()
        self.noted: Counter[str] = Counter()
        self.messages: dict[str, str] = {}
        """The latest message for each reason."""
        self._listener = listener

    def drop(self, reason: str, message: str, count: int = 1) -> None:
        """Count input that was not used."""
        self.dropped[reason] += count
        self._tell(reason, message)

    def note(self, reason: str, message: str) -> None:
        """Count an event that lost no input, such as a reset or a closed loop."""
        self.noted[reason] += 1
        self._tell(reason, message)

    def _tell(self, reason: str, message: str) -> None:
        self.messages[reason] = message
        if self._listener is not None:
            self._listener(reason, message)
