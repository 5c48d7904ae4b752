"""Maps: ``map.yaml``, and surveyed landmarks in YAML or CSV."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ekf_slam_ros.core.earth import Datum, is_on_earth
from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimates import Landmark, SavedState, datum_of, on_earth
from ekf_slam_ros.core.events import Label
from ekf_slam_ros.core.geometry import Array
from ekf_slam_ros.core.parameters import FAR, TABLE
from ekf_slam_ros.files.atomic import write_atomically
from ekf_slam_ros.files.headings import heading
from ekf_slam_ros.files.parameter_files import quoted, real
from ekf_slam_ros.files.states import check_format, read_state
from ekf_slam_ros.files.stored_ids import respelt, respelt_signature
from ekf_slam_ros.files.tables import read_table
from ekf_slam_ros.files.text import (
    MAX_YAML_BYTES,
    Section,
    read_bytes,
    read_text,
    read_yaml,
    refusal,
)
from ekf_slam_ros.messages.labels import label

FORMAT = 1
MAX_LANDMARKS = int(TABLE["landmarks.limit"].high or 0)
_SUMMARIES = ("total", "totals", "sum", "mean", "average")  # a spreadsheet's last row
_Entry = tuple[int | None, Mapping[str, Any]]
"""A landmark's line in the file, and its values by name."""


def read_start(path: Path | str) -> list[Landmark] | SavedState | None:
    """Return what the parameter ``map_file`` names, told apart by its content."""
    if not path:
        return None
    return read_state(path) if read_bytes(path, 4) == b"PK\x03\x04" else read_map(path)


def read_map(path: Path | str) -> list[Landmark]:
    """Read a saved or surveyed map. A landmark without a covariance is taken as exact."""
    text, datum = read_text(path, MAX_YAML_BYTES), None
    is_yaml = re.search(r"""(?im)(?:^[ \t]*|[{,] ?)["']?(?:landmarks|format)["']? *:""", text)
    if is_yaml and Path(path).suffix.lower() != ".csv":
        entries, datum = _yaml_entries(path, text)
    elif Path(path).suffix.lower() in (".yaml", ".yml"):
        raise refusal(path, None, "this is not a map, or it is cut off: it has no 'landmarks:'.")
    else:
        rows = itertools.islice(re.finditer(r"\d.*", text), 3 * MAX_LANDMARKS)
        _check_size(path, sum(1 for _ in rows) // 2)  # before the slow parsing; allows for comments
        entries = _table_entries(path)
    _check_size(path, len(entries))
    return on_earth(list(_landmarks(path, entries)), datum)


def write_map(path: Path | str, landmarks: Sequence[Landmark], frame: str) -> None:
    """Write ``map.yaml``, one landmark a line. Its ``count`` shows up a copy that was cut off."""
    lines = [f"format: {FORMAT}", f"frame: {quoted(frame)}", f"count: {len(landmarks)}"]
    if datum := datum_of(landmarks):
        lines.insert(2, f"datum: [{real(datum.latitude)}, {real(datum.longitude)}]")
    lines += ["landmarks:" if landmarks else "landmarks: []", *map(_line, landmarks), ""]
    with write_atomically(path) as file:
        file.write("\n".join(lines).encode())


def _check_size(path: Path | str, count: int) -> None:
    if count > MAX_LANDMARKS:
        raise refusal(path, None, f"the map is over the limit of {MAX_LANDMARKS:,} landmarks.")


def _line(landmark: Landmark) -> str:
    # Spelt out here because PyYAML's writer takes seconds over a large map.
    xx, xy, _, yy = map(real, np.ravel(landmark.covariance).tolist())
    text = (
        f"id: {_spelt(landmark.id)}, x: {real(landmark.x)}, y: {real(landmark.y)}, "
        f"covariance: [[{xx}, {xy}], [{xy}, {yy}]], sightings: {landmark.sightings}"
    )
    if landmark.signature is not None:
        text += f", signature: {_spelt(landmark.signature)}"
    if not landmark.identified:
        text += ", identified: false"
    return f"  - {{{text}}}"


def _spelt(name: Label) -> str:
    if not isinstance(name, str):
        return str(name)
    return f'"{name}"' if re.fullmatch(r"[\w :./-]*", name, re.ASCII) else quoted(name)


def _table_entries(path: Path | str) -> list[_Entry]:
    table = read_table(path, ("id", "x", "y"), ("x", "y"))
    columns: dict[str, Any] = {name: table.numbers(name, finite=True).tolist() for name in "xy"}
    columns |= {name: table.texts(name) for name in ("id", "signature") if name in table.columns}
    entries: list[_Entry] = list(zip(table.lines, _by_row(columns), strict=True))
    if entries and str(entries[-1][1].get("id")).lower().rstrip(":") in _SUMMARIES:
        entries.pop()
    return entries


def _yaml_entries(path: Path | str, text: str) -> tuple[list[_Entry], Datum | None]:
    _check_size(path, len(re.findall(r"\b[xX] *:", text)))  # before the slow parsing
    document = read_yaml(path)
    top = _lower(document) if isinstance(document, Section) else {}
    check_format(path, top.get("format", FORMAT), FORMAT)
    listed = top.get("landmarks")
    if isinstance(listed, Section):
        entries = _column_entries(path, listed)
    elif isinstance(listed, list) and all(isinstance(item, Section) for item in listed):
        entries = [(min(item.lines.values(), default=None), _entry(item)) for item in listed]
    else:
        problem = "the map is cut off, or 'landmarks' is not a list of {id: ..., x: ..., y: ...}."
        raise refusal(path, None, problem)
    if label(top.get("count", len(entries))) != len(entries):
        problem = f"the map is cut off: it has {len(entries)} landmarks, and count says "
        problem += f"{top['count']}. If you edited it, correct or remove the count."
        raise refusal(path, text.rstrip().count("\n") + 1, problem)
    return entries, _datum(path, top.get("datum"))


def _datum(path: Path | str, given: Any) -> Datum | None:
    if given is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(given, list) and is_on_earth(*(datum := Datum(*map(float, given)))):
            return datum
    problem = f"datum is {reprlib.repr(given)}: give [latitude, longitude] in degrees."
    raise refusal(path, None, problem)


def _column_entries(path: Path | str, section: Section) -> list[_Entry]:
    """Read the form that has a list for each of ``id``, ``x`` and ``y``."""
    line = min(section.lines.values(), default=None)
    columns = {n: v for n, v in _entry(section).items() if n in ("id", "x", "y", "signature")}
    lengths = {len(column) if isinstance(column, list) else -1 for column in columns.values()}
    if len(lengths) != 1 or -1 in lengths:
        raise refusal(path, line, "give id, x and y as lists of one length, with decimal points.")
    return [(line, row) for row in _by_row(columns)]


def _by_row(columns: Mapping[str, Iterable[object]]) -> list[dict[str, object]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _lower(section: Section) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in section.items()}


def _entry(section: Section) -> dict[str, Any]:
    """Return values by name in lower case, taking a key such as ``tag_id`` for a missing ``id``."""
    entry = _lower(section)
    if "id" not in entry and (keys := [key for key in entry if heading(key).name == "id"]):
        entry["id"] = entry[keys[0]]
    return entry


def _landmarks(path: Path | str, entries: Sequence[_Entry]) -> Iterator[Landmark]:
    ids = [_given_id(entry) for _, entry in entries]
    spare = max((name for name in map(label, ids) if isinstance(name, int)), default=-1)
    lines: dict[Label, int | None] = {}
    identified = []
    for given, (line, entry) in zip(ids, entries, strict=True):
        name = (spare := spare + 1) if given is None else given
        if name in lines:
            raise refusal(path, line, f"id {name!r} is also on line {lines[name]}. Keep one.")
        lines[name] = line
        identified.append(label(given) is not None and entry.get("identified") is not False)
    names = respelt(list(lines), identified)
    for name, has_id, (line, entry) in zip(names, identified, entries, strict=True):
        try:
            yield _landmark(name, entry, has_id)
        except SlamError as error:
            raise refusal(path, line, str(error)) from None


def _given_id(entry: Mapping[str, Any]) -> Label | None:
    """Return an id, leaving "007" as it is for now, since the map may also have a 7."""
    given = entry.get("id")
    name = label(given)
    if not isinstance(given, str) or not (text := given.strip()):
        return name
    if name is None:
        return text if _was_saved(entry) and not text.lstrip("-").isdigit() else None
    return name if str(name) in (text, re.sub(r"[.,]0+$", "", text)) else text


def _was_saved(entry: Mapping[str, Any]) -> bool:
    """Tell a landmark that was mapped, whose names are all kept, from one that was surveyed."""
    return "sightings" in entry


def _landmark(name: Label, entry: Mapping[str, Any], identified: bool) -> Landmark:
    if stray := [key for key, value in entry.items() if value is None and key[:1].isdigit()]:
        raise SlamError(f"',{stray[0]}' looks like a decimal comma. Inside braces, use a point.")
    return Landmark(
        name,
        _number(entry, "x"),
        _number(entry, "y"),
        _covariance(entry.get("covariance")),
        (respelt_signature if _was_saved(entry) else label)(entry.get("signature")),
        int(_number(entry, "sightings")) if "sightings" in entry else 0,
        identified,
    )


def _number(entry: Mapping[str, Any], key: str) -> float:
    value = entry.get(key)
    try:
        number = math.nan if value is None or isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not abs(number) <= FAR:
        found = "missing" if value is None else reprlib.repr(value)
        raise SlamError(f"{key} is {found}: give a number within ±{FAR:g}.")
    return number


def _covariance(value: object) -> Array:
    if value is None:
        return np.zeros((2, 2))
    try:
        matrix = np.array(value, dtype=float).reshape(2, 2)
    except (TypeError, ValueError):
        raise SlamError("give the covariance as [[xx, xy], [xy, yy]].") from None
    xx, xy, yx, yy = matrix.ravel().tolist()
    rounding = 1e-6 * (xx + yy) + 1e-12
    least_variance = (xx + yy - math.hypot(xx - yy, 2 * xy)) / 2
    if not (least_variance >= -rounding and abs(xy - yx) <= rounding < math.inf):
        raise SlamError("the covariance must be finite, symmetric and positive semi-definite.")
    return matrix
