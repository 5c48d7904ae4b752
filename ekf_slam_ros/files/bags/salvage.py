"""Reading MCAP and ROS 1 files from the front, without the index at their end.

A recorder that is killed writes no index. Each scan yields every topic once with no data, when it
is declared, and then each message. It raises one of `DAMAGE` where the file stops making sense.
The layouts are those of mcap.dev/spec and wiki.ros.org/Bags/Format/2.0.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

from ekf_slam_ros.files.bags import compression
from ekf_slam_ros.files.bags.contents import MAX_RECORD_BYTES, Topic

Found = tuple[Topic, int, bytes | None]
DAMAGE = (*compression.DAMAGE, struct.error, KeyError, OverflowError)

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6  # MCAP's records
_BAG_MESSAGE, _BAG_CHUNK, _BAG_CONNECTION = b"\2", b"\5", b"\7"


def scan_mcap(file: BinaryIO) -> Iterator[Found]:
    """Yield what an MCAP file holds."""
    file.seek(8)
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    for kind, data in _mcap_records(file):
        body = io.BytesIO(data)
        (key,) = _unpack("<H", body)
        if kind == _SCHEMA:
            name, _, definition = (_text(body) for _ in range(3))
            schemas[key] = name, definition
        elif kind == _CHANNEL:
            type_name, definition = schemas.get(_unpack("<H", body)[0], ("", ""))
            topics[key] = Topic.of(_text(body), type_name, definition, _text(body))
            yield topics[key], 0, None
        else:
            _, time, _ = _unpack("<IQQ", body)
            yield topics[key], time, body.read()


def _mcap_records(file: BinaryIO, end: int | None = None) -> Iterator[tuple[int, bytes]]:
    """Yield schemas, channels and messages, up to the footer or to the end of a chunk."""
    while end is None or file.tell() < end:
        kind, size = _unpack("<BQ", file)
        after = file.tell() + size
        if kind == _FOOTER:
            return
        if kind in (_SCHEMA, _CHANNEL, _MESSAGE):
            yield kind, _read(file, size)
        elif kind == _CHUNK and end is None:
            _, _, plain_size, _ = _unpack("<QQQI", file)
            method, (packed_size,) = _text(file), _unpack("<Q", file)
            chunk = file.read(min(packed_size, MAX_RECORD_BYTES))  # The last may be cut off.
            chunk = compression.unpack(chunk, method, plain_size) if method else chunk
            yield from _mcap_records(io.BytesIO(chunk), plain_size)
        elif not kind:
            raise ValueError("zeros where a record should be")
        file.seek(after)


def scan_ros1(file: BinaryIO) -> Iterator[Found]:
    """Yield what a ROS 1 bag holds."""
    file.readline()
    topics: dict[bytes, Topic] = {}
    for header, data in _ros1_records(file, nested=False):
        if header["op"] == _BAG_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header["time"])
            yield topics[header["conn"]], seconds * 10**9 + nanoseconds, data
        elif header["op"] == _BAG_CONNECTION:
            fields = _fields(data)
            texts = header["topic"], fields["type"], fields["message_definition"], b"ros1"
            topics[header["conn"]] = Topic.of(*(text.decode(errors="replace") for text in texts))
            yield topics[header["conn"]], 0, None


def _ros1_records(file: BinaryIO, nested: bool) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while start := file.read(4):
        header, (size,) = _fields(_read(file, *struct.unpack("<I", start))), _unpack("<I", file)
        if header["op"] != _BAG_CHUNK or nested:
            yield header, _read(file, size)
        elif (method := header["compression"].decode()) != "none":
            # The chunk that was being written still has a size of zero.
            chunk = file.read(min(size or MAX_RECORD_BYTES, MAX_RECORD_BYTES))
            plain_size = int.from_bytes(header["size"], "little") or 64 * len(chunk)
            yield from _ros1_records(
                io.BytesIO(compression.unpack(chunk, method, plain_size)), True
            )
        # The records of a plain chunk simply follow.


def _fields(data: bytes) -> dict[str, bytes]:
    source, fields = io.BytesIO(data), {}
    while source.tell() < len(data):
        name, value = _read(source, *_unpack("<I", source)).split(b"=", 1)
        fields[name.decode()] = value
    return fields


def _text(file: BinaryIO) -> str:
    return _read(file, *_unpack("<I", file)).decode(errors="replace")


def _unpack(layout: str, file: BinaryIO) -> tuple[int, ...]:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _read(file: BinaryIO, size: int) -> bytes:
    data = file.read(size) if size <= MAX_RECORD_BYTES else b""
    if len(data) < size:
        raise EOFError
    return data
