"""MATLAB files, with checks that turn damage into one message."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.datasets.common import head

MAX_NUMBERS = 100_000_000


class MatFile:
    """The variables of one file. Their values are read when the first is asked for."""

    def __init__(self, path: Path) -> None:
        import scipy.io

        self.path = path
        listing = self._guarded(scipy.io.whosmat)
        if sum(np.prod(shape, dtype=float) for _, shape, _ in listing) > MAX_NUMBERS:
            raise SlamError(f"{path} holds over {MAX_NUMBERS:,} numbers, the limit: split it.")
        self.names = {name for name, _, _ in listing}
        self._values: dict[str, Any] = {}

    def vector(self, name: str, length: int | None = None) -> Array:
        """Return a row or a column, flat."""
        values = self.numbers(name, self._load(name))
        wanted = max(values.shape) if length is None else length
        if values.size != wanted or not wanted:
            raise self.refusal(name, f"has the size {values.shape}, not {wanted or 'some'} values")
        return values.ravel()

    def matrix(self, name: str, rows: int | None = None, columns: int | None = None) -> Array:
        """Return a matrix whose size is as given, where it is given."""
        values = self.numbers(name, self._load(name))
        wanted = (rows or values.shape[0], columns or values.shape[-1])
        if values.shape != wanted:
            raise self.refusal(name, f"has the size {values.shape}, not {wanted}")
        return values

    def times(self, name: str) -> Array:
        """Return a vector of stamps, all finite."""
        stamps = self.vector(name)
        if not np.isfinite(stamps).all():
            raise self.refusal(name, "has a time that is not a finite number")
        return stamps

    def cells(self, name: str, count: int) -> list[Array]:
        """Return the matrices of a cell array."""
        cells = self._load(name)
        if cells.dtype != object or cells.size != count:
            raise self.refusal(name, f"is not a cell array of {count} entries")
        return [self.numbers(name, cell) for cell in cells.ravel()]

    def numbers(self, name: str, value: Any) -> Array:
        """Return a variable, or one of its cells, as floats."""
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "buif":
            raise self.refusal(name, "does not hold real numbers")
        return value.astype(float)

    def refusal(self, name: str, fault: str) -> SlamError:
        """Return the error for a variable that is not as the data set defines it."""
        return SlamError(f"{self.path}: '{name}' {fault}. Use the data set's original file.")

    def _load(self, name: str) -> Any:
        import scipy.io

        if name not in self.names:
            raise self.refusal(name, "is missing")
        self._values = self._values or self._guarded(scipy.io.loadmat)
        return self._values[name]

    def _guarded(self, read: Callable[[Any], Any]) -> Any:
        try:
            with self.path.open("rb") as stream:
                return read(stream)
        except NotImplementedError:
            raise SlamError(f"{self.path} is in MATLAB's 7.3 format: save it with -v7.") from None
        except Exception as error:  # SciPy's parser reports damage in many types of exception.
            raise SlamError(
                f"{self.path} is cut off or damaged ({error}): get the file again."
            ) from None


def holds(path: Path) -> bool:
    """Tell whether a file is MATLAB's."""
    return head(path).startswith(b"MATLAB ")


def files_in(folder: Path) -> Iterator[MatFile]:
    """Yield a folder's readable MATLAB files. The others may have nothing to do with the run."""
    for path in sorted(folder.glob("*.[mM][aA][tT]")):
        with contextlib.suppress(SlamError):
            if holds(path):
                yield MatFile(path)


def beside(file: MatFile, variables: set[str]) -> MatFile | None:
    """Return the file in the same folder that has these variables, such as a run's truth."""
    return next((f for f in files_in(file.path.parent) if variables <= f.names), None)
