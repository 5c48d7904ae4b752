"""Text files of numbers in columns, with comments after ``#``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.datasets.common import head
from ekf_slam_ros.files.text import MEGABYTE, read_text, refusal

MAX_BYTES = 100 * MEGABYTE


class Columns:
    """One such file. Its last line may be cut off, and is then left out."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = read_text(path, MAX_BYTES).split("\n")
        self._cut_off = False

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the words of each line that is neither blank nor a comment."""
        for line, text in enumerate(self._lines, 1):
            if words := text.partition("#")[0].split():
                yield line, words

    def numbers(self, line: int, words: Sequence[str], count: int) -> list[float] | None:
        """Return a line's words as exactly so many numbers, or None if it is the cut-off one."""
        try:
            if len(words) == count:
                return [float(word) for word in words]
        except ValueError:
            pass
        self.refuse(line, f"expected {count} numbers, and found {' '.join(words)[:80]!r}.")
        return None

    def refuse(self, line: int, problem: str) -> None:
        """Raise the error for a damaged line, unless the file just ends in the middle of it."""
        if line < len(self._lines):
            raise refusal(self.path, line, f"{problem} Mend the line, or get the file again.")
        self._cut_off = True

    def count_loss(self, tally: Tally) -> None:
        """Say so if the last line was left out."""
        if self._cut_off:
            tally.drop("cut_off_line", f"{self.path} is cut off in line {len(self._lines)}.")


def opening(path: Path) -> str:
    """Return the ASCII characters at the start of a file, whatever its Unicode encoding."""
    return head(path).replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")
