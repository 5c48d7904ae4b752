"""The presets and worlds that ship with the package."""

from __future__ import annotations

from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files.text import expanded


def shipped(kind: str) -> dict[str, Path]:
    """Return the files of one kind, ``preset`` or ``world``, by name."""
    package = Path(__file__).resolve().parents[1]
    installed, in_checkout = package / "config", package.parent / "config"
    folder = (installed if installed.is_dir() else in_checkout) / f"{kind}s"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(kind: str, name: str) -> Path:
    """Return the shipped file of that name, or else the user's own file at that path."""
    known = shipped(kind)
    path = known.get(name.strip().lower(), expanded(name))
    if not path.is_file():
        raise SlamError(f"There is no {kind} '{name}': give a file, or one of {', '.join(known)}.")
    return path
