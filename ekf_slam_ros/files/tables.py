"""CSV tables, however a spreadsheet saved them."""

from __future__ import annotations

import contextlib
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
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files import headings
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.encodings import NOT_UTF8, UNREADABLE
from ekf_slam_ros.files.text import MEGABYTE, read_log_text, read_text, refusal
from ekf_slam_ros.messages.labels import NO_VALUE, label

MAX_CSV_BYTES = 100 * MEGABYTE
MAX_TITLE_LINES = 50

_STAND_INS = {"t": {"sec", "nanosec"}, "yaw": {"qz", "qw"}}
"""Columns that together take the place of one."""
_FORMULA = re.compile(r"'*[-+=@\t\r]")
"""Text that a spreadsheet would run. An apostrophe in front keeps it text."""
_Cells = tuple[Sequence[int], Sequence[Sequence[str]]]
"""Each row's line, and the columns."""
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error value
_FULL_WIDTH = str.maketrans("．，－＋", ".,-+")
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
    remarks: Tally
    """What was lost or guessed in reading it."""

    def numbers(self, name: str, finite: bool = False, unit: str = "") -> Array:
        """Return a column in SI units. A blank is NaN, unless all must be ``finite``."""
        cells, unit = self.columns[name], unit or self.units[name]
        if (scale := headings.scale(name, unit)) is None:
            wanted = "degrees" if name in headings.GEODETIC else "metres, radians and seconds"
            problem = f"{name} is in '{unit}'. Give {wanted}."
            raise refusal(self.path, None, NOT_UTF8 if UNREADABLE in unit else problem)
        try:
            values = np.array(list(map(float, cells)))
        except ValueError:
            values = np.array([self._number(name, row) for row in range(len(cells))])
            self._refuse_mixed_marks(name)
        if finite and not np.isfinite(values).all():
            raise self._not_a_number(name, int(np.argmin(np.isfinite(values))))
        if isinstance(scale, float) or scale >= 1:
            return values * float(scale)
        with contextlib.suppress(ValueError, OverflowError):
            # Nanoseconds have more digits than a float, so whole numbers are divided first.
            return np.array([int(cell) / scale.denominator for cell in cells])
        return values / scale.denominator

    def texts(self, name: str) -> list[str]:
        """Return a column as the text that a spreadsheet shows."""
        known = {cell: _shown(cell.strip()) for cell in set(self.columns[name])}
        if unreadable := {cell for cell in known if UNREADABLE in cell}:
            row = next(row for row, cell in enumerate(self.columns[name]) if cell in unreadable)
            raise refusal(self.path, self.lines[row], NOT_UTF8)
        return [known[cell] for cell in self.columns[name]]

    def labels(self, name: str) -> list[Label | None] | None:
        """Return a column of ids or signatures, or None if there is no such column."""
        if name not in self.columns:
            return None
        texts = self.texts(name)
        known = {text: label(text) for text in set(texts)}
        return [known[text] for text in texts]

    def note(self, message: str) -> None:
        """Tell the user of a guess about this table."""
        earlier = self.remarks.messages.get("log_guess", "")
        self.remarks.note("log_guess", f"{earlier} {Path(self.path).name}: {message}".strip())

    def _number(self, name: str, row: int) -> float:
        cell = self.columns[name][row].strip()
        cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
        if cell.lower() in NO_VALUE:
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
        if UNREADABLE in self.columns[name][row]:
            return refusal(self.path, self.lines[row], NOT_UTF8)
        cell = reprlib.repr(self.columns[name][row])
        return refusal(self.path, self.lines[row], f"{name} is {cell}: give a number.")


def read_table(
    path: Path | str,
    *forms: tuple[str, ...],
    remarks: Tally | None = None,
    failing_those: Sequence[tuple[str, ...]] = (),
) -> Table:
    """Read a table whose header has the columns of one of the ``forms``, in any order.

    A log's table has ``remarks``. There a row that was cut off is counted, and not refused.
    """
    if remarks is None:
        text, remarks = read_text(path, MAX_CSV_BYTES), Tally()
    else:
        text, cut_off = read_log_text(path, MAX_CSV_BYTES)
        if cut_off:
            remarks.drop("cut_off_line", f"{path} is cut off by zeros, as by a power cut.", cut_off)
    header_line, separator, header, form = _find_header(path, text, forms, failing_those)
    body = "".join(text.split("\n", header_line)[header_line:])
    lines, columns = _plain_cells(body, separator, header, header_line) or _cells(
        path, body, separator, header, header_line
    )
    chosen = _choose_columns(path, header_line, header, form)
    cells = {name: columns[index] for name, index in chosen.items()}
    units = {name: headings.heading(header[index]).unit for name, index in chosen.items()}
    if lines and _is_units_row([cells[name][0] for name in form if name in cells]):
        units = {name: headings.unit(cells[name][0]) or units[name] for name in cells}
        lines, cells = lines[1:], {name: column[1:] for name, column in cells.items()}
    return Table(path, form, cells, units, lines, remarks)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table with every digit of its numbers. None is a blank, and text stays text."""
    text = io.StringIO()
    inert = ([f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in r] for r in rows)
    csv.writer(text, lineterminator="\n").writerows(itertools.chain([header], inert))
    with write_atomically(path) as file:
        file.write(text.getvalue().encode())


def _shown(cell: str) -> str:
    """Undo the ways of keeping a cell text: ``'=1+1``, and ``="007"``."""
    if quoted := re.fullmatch(r'="([^"]*)"', cell):
        return quoted[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _find_header(
    path: Path | str, text: str, *choices: Sequence[tuple[str, ...]]
) -> tuple[int, str, list[str], tuple[str, ...]]:
    """Return the header's line, separator, cells and form. Any title above it is passed over."""
    lines = text[:100_000].split("\n")[:MAX_TITLE_LINES]
    for forms, (number, line) in itertools.product(choices, enumerate(lines, start=1)):
        for separator in ",;\t| ":
            cells = next(_split([line.lstrip("#%")[:5000]], separator), [])
            found = [headings.heading(cell) for cell in cells]
            loose = {heading.name for heading in found}
            loose |= {name for name, parts in _STAND_INS.items() if parts <= loose}
            for names in ({heading.name for heading in found if heading.exact}, loose):
                for form in forms:
                    if names.issuperset(form):
                        return number, separator, cells, form
    wanted = " or ".join(",".join(form) for forms in choices for form in forms)
    first = text[:200].strip().partition("\n")[0]
    hint = f"Also, {NOT_UTF8}" if UNREADABLE in first else f"The file begins {reprlib.repr(first)}."
    raise refusal(path, 1, f"no header row has the columns {wanted}. {hint}")


def _choose_columns(
    path: Path | str, line: int, header: list[str], form: tuple[str, ...]
) -> dict[str, int]:
    """Return the column of each name. Two with an equal claim to a name that counts are refused."""
    found, chosen = [headings.heading(cell) for cell in header], {}
    for name in {heading.name for heading in found}:
        claims = [index for index, heading in enumerate(found) if heading.name == name]
        claims = [index for index in claims if found[index].exact] or claims
        if len(claims) > 1 and name in (*form, "id"):
            first, second = (header[index].strip() for index in claims[:2])
            problem = f"there are two columns for {name}, '{first}' and '{second}'. Keep one."
            raise refusal(path, line, problem)
        chosen[name] = claims[-1]
    # The others stay under their own headings, so that a reader can tell what it passes over.
    others = (index for index in range(len(header)) if index not in chosen.values())
    return {header[index].strip().lower(): index for index in others} | chosen


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_units_row(cells: list[str]) -> bool:
    return any(cell.strip() for cell in cells) and all(map(headings.is_unit, cells))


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
    lines, rows, starts_with_id = [], [], headings.heading(header[0]).name in ("id", "signature")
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
