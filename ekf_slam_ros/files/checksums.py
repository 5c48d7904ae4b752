"""Checksums, by which a command knows that a file is still as it wrote it."""

from __future__ import annotations

import hashlib
from pathlib import Path

from ekf_slam_ros.files.text import MEGABYTE


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(MEGABYTE):
            digest.update(block)
    return digest.hexdigest()


def sealed(content: bytes) -> bytes:
    """Return YAML with its own checksum in a last comment."""
    return content + f"# sha256: {hashlib.sha256(content).hexdigest()}\n".encode()


def is_sealed(content: bytes) -> bool:
    """Tell whether something from `sealed` has not been edited since."""
    return sealed(content.rpartition(b"# sha256: ")[0]) == content
