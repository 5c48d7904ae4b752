"""Unpacking what recorders compress, as far as it is whole."""

from __future__ import annotations

import bz2
import sys
from pathlib import Path
from typing import Any

import lz4.frame

from ekf_slam_ros.files.bags.contents import MAX_RECORD_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DAMAGE = (zstd.ZstdError, EOFError, OSError, RuntimeError, ValueError)
_UNPACKERS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


def unpack(data: bytes, method: str, size: int = MAX_RECORD_BYTES) -> bytes:
    """Return up to ``size`` bytes from the start of a block. Damage raises one of `DAMAGE`."""
    if method not in _UNPACKERS:
        raise ValueError(f"unknown compression {method!r}")
    return bytes(_UNPACKERS[method]().decompress(data, min(size, MAX_RECORD_BYTES)))


def unpack_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file, and tell whether it was whole."""
    with zstd.open(source, "rb") as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 16):
                plain.write(block)
        except (zstd.ZstdError, EOFError):
            return False
    return True
