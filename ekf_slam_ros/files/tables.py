"""CSV tables, however a spreadsheet saved them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.text import MEGABYTE, NOT_UTF8, UNREADABLE, read_text, refusal
from ekf_slam_ros.messages.labels import label

MAX_CSV_BYTES = 100 * MEGABYTE
MAX_TITLE_LINES = 50

_SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "theta": "yaw", "heading": "yaw"}
_HEADING = re.compile(r"[#%\s]*(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_SI_UNIT = re.compile(r"|-|(m|met(er|re)s?|rad(ians?)?)(/s)?|s|sec(ond)?s?")
_OTHER_UNITS = {"ms", "us", "ns", "mm", "cm", "km", "ft", "in", "deg", "degrees", "°", "deg/s"}
_Cells = tuple[Sequence[int], Sequence[Sequence[str]]]
"""Each row's line, and the columns."""
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error value
_MISSING = {"", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:([,. '’\u202f])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")


@dataclass(frozen=True)
class Table:
    """The cells of a table as text, by the column's name in lower case."""

    path: Path | str
    form: tuple[str, ...]
    """Which of the accepted sets of columns it has."""
    columns: dict[str, Sequence[str]]
    units: dict[str, str]
    lines: Sequence[int]

    def numbers(self, name: str, finite: bool = False) -> Array:
        """Return a column as numbers. A blank is NaN, unless all must be ``finite``."""
        if not _SI_UNIT.fullmatch(self.units[name]):
            problem = f"{name} is in '{self.units[name]}'. Give metres, radians and seconds."
            raise refusal(self.path, None, problem)
        cells = self.columns[name]
        try:
            values = np.array(list(map(float, cells)))
        except ValueError:
            values = np.array([self._number(name, row) for row in range(len(cells))])
            self._refuse_mixed_marks(name)
        if finite and not np.isfinite(values).all():
            raise self._not_a_number(name, int(np.argmin(np.isfinite(values))))
        return values

    def labels(self, name: str) -> list[Label | None] | None:
        """Return a column of ids or signatures, or None if there is no such column."""
        if name not in self.columns:
            return None
        known = {cell: label(cell) for cell in set(self.columns[name])}
        if unreadable := [self.columns[name].index(cell) for cell in known if UNREADABLE in cell]:
            raise refusal(self.path, self.lines[min(unreadable)], NOT_UTF8)
        return [known[cell] for cell in self.columns[name]]

    def _number(self, name: str, row: int) -> float:
        cell = self.columns[name][row].strip()
        if cell.lower() in _MISSING:
            return math.nan
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            raise self._not_a_number(name, row) from None

    def _refuse_mixed_marks(self, name: str) -> None:
        """Refuse 1,250 among decimal points or 1.250 among decimal commas: it may be thousands."""
        cells = [cell.strip() for cell in self.columns[name]]
        for mark, other in (",.", ".,"):
            if any(cell.rfind(other) > cell.rfind(mark) for cell in cells):
                doubtful = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
                for line, cell in zip(self.lines, cells, strict=True):
                    if doubtful.fullmatch(cell):
                        problem = f"{name} is '{cell}', but other rows have '{other}' as the "
                        problem += "decimal mark. Use one mark, and no thousands separator."
                        raise refusal(self.path, line, problem)

    def _not_a_number(self, name: str, row: int) -> Exception:
        cell = reprlib.repr(self.columns[name][row])
        return refusal(self.path, self.lines[row], f"{name} is {cell}: give a number.")


def read_table(path: Path | str, *forms: tuple[str, ...]) -> Table:
    """Read a table whose header has the columns of one of the ``forms``, in any order."""
    text = read_text(path, MAX_CSV_BYTES)
    header_line, separator, header, form = _find_header(path, text, forms)
    headings = [_heading(cell) for cell in header]
    names = [name for name, _ in headings]
    if twice := [name for name in form if names.count(name) > 1]:
        raise refusal(path, header_line, f"there are two columns '{twice[0]}'. Keep one.")
    body = "".join(text.split("\n", header_line)[header_line:])
    lines, columns = _plain_cells(body, separator, header, header_line) or _cells(
        path, body, separator, header, header_line
    )
    cells, units = dict(zip(names, columns, strict=True)), dict(headings)
    if lines and _is_units_row([cells[name][0] for name in form]):
        units |= {name: cells[name][0].strip("()[] ").lower() for name in names}
        lines, cells = lines[1:], {name: column[1:] for name, column in cells.items()}
    return Table(path, form, cells, units, lines)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table with every digit of its numbers. None is a blank."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(itertools.chain([header], rows))
    with write_atomically(path) as file:
        file.write(text.getvalue().encode())


def _find_header(
    path: Path | str, text: str, forms: Sequence[tuple[str, ...]]
) -> tuple[int, str, list[str], tuple[str, ...]]:
    """Return the header's line, separator, cells and form. Any title above it is passed over."""
    for number, line in enumerate(text[:100_000].split("\n")[:MAX_TITLE_LINES], start=1):
        for separator in ",;\t| ":
            cells = next(_split([line.lstrip("#%")[:5000]], separator), [])
            names = {_heading(cell)[0] for cell in cells}
            for form in forms:
                if names.issuperset(form):
                    return number, separator, cells, form
    wanted = " or ".join(",".join(form) for form in forms)
    found = reprlib.repr(text[:200].strip().partition("\n")[0])
    raise refusal(path, 1, f"no header row has the columns {wanted}. The file begins {found}.")


def _heading(cell: str) -> tuple[str, str]:
    """Split a heading such as ``Range (m)`` into its name and unit."""
    parts = _HEADING.fullmatch(" ".join(cell.lower().split()))
    assert parts is not None
    return _SYNONYMS.get(parts[1], parts[1]), (parts[2] or "").strip()


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_units_row(cells: list[str]) -> bool:
    words = [cell.strip("()[] ").lower() for cell in cells]
    return any(words) and all(_SI_UNIT.fullmatch(word) or word in _OTHER_UNITS for word in words)


def _plain_cells(body: str, separator: str, header: list[str], skip: int) -> _Cells | None:
    """Split a table as a program writes it, several times faster. Return None for any other."""
    if separator == " " or '"' in body or "#" in body:
        return None
    rows, width = body.rstrip("\n").split("\n"), len(header)
    if set(map(str.count, rows, itertools.repeat(separator))) != {width - 1}:
        return None
    cells = separator.join(rows).split(separator)
    first = set(map(str.strip, cells[::width]))
    if "" in first or header[0].strip() in first:
        return None
    return range(skip + 1, skip + 1 + len(rows)), [cells[k::width] for k in range(width)]


def _cells(path: Path | str, body: str, separator: str, header: list[str], skip: int) -> _Cells:
    lines, rows, starts_with_id = [], [], _heading(header[0])[0] in ("id", "signature")
    for line, row in _rows(path, body, separator, skip):
        # A comment, unless it is a whole row with an id such as "#7".
        if _COMMENT.match(row[0]) and (len(row) != len(header) or not starts_with_id):
            continue
        if len(row) != len(header):
            row = _fit(path, line, row, len(header))
        if row != header:  # Logs that were joined repeat it.
            lines.append(line)
            rows.append(row)
    return lines, list(zip(*rows, strict=True)) or [()] * len(header)


def _rows(
    path: Path | str, body: str, separator: str, skip: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank, each with its line, after ``skip`` lines of header."""
    reader = _split(io.StringIO(body), separator)
    line = skip + 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, row
            line = skip + reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise refusal(path, line, f"{error}. Look for a quote that is not closed.") from None


def _fit(path: Path | str, line: int, row: list[str], width: int) -> list[str]:
    """Pad or trim the blank cells at the end of a row."""
    if "".join(row[width:]).strip():
        problem = f"the row has {len(row)} cells and the header {width}. With decimal commas, "
        raise refusal(path, line, problem + "separate the cells by semicolons.")
    if "\n" in row[-1].strip():
        raise refusal(path, line, "a quote is not closed.")
    return (row + [""] * width)[:width]
