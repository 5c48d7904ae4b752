"""Replacing several files of a folder at one instant, so that they are always of one save.

A rename changes only one name. So for the moment of the change, each name becomes a symbolic link
through one more link, which leads first to the old files and then to the new:

    map.yaml  -> .saving/current/map.yaml       .saving/current -> old, and then -> new
    state.npz -> .saving/current/state.npz

Then the names become plain files again. If the writer is killed, the next one does that for it.
"""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from ekf_slam_ros.files.atomic import (
    WriteError,
    drafts_for,
    refusing_failure,
    remove_abandoned_drafts,
    staged,
    sync,
)
from ekf_slam_ros.files.locks import locked

_SWITCH = ".saving"


@contextlib.contextmanager
def write_together(
    folder: Path,
    names: Sequence[str],
    guard: Callable[[], AbstractContextManager[object]] = contextlib.nullcontext,
) -> Iterator[Path]:
    """Give a hidden folder in which to write ``names``, and then put them all into ``folder``.

    ``guard`` surrounds the change itself, during which no other writer changes the folder.
    """
    try:
        with refusing_failure(folder), drafts_for(folder / "save") as drafts:
            for name in names:
                remove_abandoned_drafts(folder / name)
            (new := drafts / "new").mkdir()
            yield new
            with locked(folder):
                _settle(folder)
                with guard():
                    _replace(folder, names, drafts)
    except WriteError as error:  # It may name a draft, which means nothing to the user.
        raise WriteError(f"into {folder}", error.reason) from None


def _replace(folder: Path, names: Sequence[str], drafts: Path) -> None:
    for name in names:
        if (folder / name).is_file():
            shutil.copymode(folder / name, drafts / "new" / name)
        elif (folder / name).exists():
            raise OSError(f"{name} is not a file")
    if not _prepare_links(folder, names, drafts):
        _replace_in_turn(folder, names, drafts / "new")
        return
    switch = drafts.rename(folder / _SWITCH)
    try:
        sync(folder)
        for name in names:
            (switch / name).replace(folder / name)
        sync(folder)
        (switch / "next").replace(switch / "current")
        sync(switch)
    finally:
        _settle(folder)


def _prepare_links(folder: Path, names: Sequence[str], drafts: Path) -> bool:
    """Make the links, unless the file system has none or a name is a link of the user's own."""
    if any((folder / name).is_symlink() for name in names):
        return False
    (drafts / "old").mkdir()
    try:
        for name in names:
            if (folder / name).exists():
                os.link(folder / name, drafts / "old" / name)
            (drafts / name).symlink_to(Path(_SWITCH, "current", name))
        (drafts / "current").symlink_to("old")
        (drafts / "next").symlink_to("new")
    except OSError:
        return False
    sync(drafts / "old")
    sync(drafts)
    return True


def _settle(folder: Path) -> None:
    """Turn the names that lead through the switch into plain files, and remove it."""
    switch = folder / _SWITCH
    if not switch.exists():
        return
    for path in list(folder.iterdir()):
        current = Path(_SWITCH, "current", path.name)
        if path.is_symlink() and path.readlink() == current:
            if path.exists():
                (folder / current).replace(path)
            else:
                path.unlink()
    sync(folder)
    shutil.rmtree(switch)


def _replace_in_turn(folder: Path, names: Sequence[str], new: Path) -> None:
    """Do without links. For an instant some files are missing, but old and new never mix."""
    with contextlib.ExitStack() as renames:
        for name in reversed(names):
            shutil.move(new / name, renames.enter_context(staged(folder / name)))
        for name in names[1:]:
            (folder / name).resolve().unlink(missing_ok=True)
