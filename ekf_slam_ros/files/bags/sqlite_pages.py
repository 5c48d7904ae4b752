"""The messages of an SQLite file that is cut off, taken straight from its pages.

SQLite reaches a row only through inner pages, which may lie beyond the cut although the row does
not. A recorder only appends, so the leaves are in the order of recording. The layout is that of
sqlite.org/fileformat2.html.
"""

from __future__ import annotations

import contextlib
import itertools
import struct
from collections.abc import Collection, Iterator
from typing import BinaryIO

_TABLE_LEAF = 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # bytes, by serial type
_ONE, _FIRST_BLOB = 9, 12  # serial types
Row = tuple[int, int, bytes | None]
"""A message's topic id, its time, and its data if that was asked for."""


class Pages:
    """An open SQLite file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        header = file.read(32).ljust(32, b"\0")
        size, reserved, claimed = struct.unpack(">16xH2xB7xI", header)
        self._size = 65536 if size == 1 else max(size, 512)
        self._usable = self._size - reserved
        self._count = file.seek(0, 2) // self._size
        self.cut_off = claimed > self._count

    def messages(self, with_data: Collection[int] = ()) -> Iterator[Row]:
        """Yield the rows that are shaped like messages, with the data of some topics."""
        for number in range(2, self._count + 1):
            page = self._page(number)
            if page[0] != _TABLE_LEAF:
                continue
            cells = min(int.from_bytes(page[3:5], "big"), (self._size - 8) // 2)
            for start in struct.unpack_from(f">{cells}H", page, 8):
                with contextlib.suppress(LookupError, ValueError):
                    yield self._row(page, start, with_data)

    def _row(self, page: bytes, start: int, with_data: Collection[int]) -> Row:
        length, at = _varint(page, start)
        _, payload = _varint(page, at)  # The row's id lies between.
        header_size, at = _varint(page, payload)
        kinds = []
        for _ in range(4):
            kind, at = _varint(page, at)
            kinds.append(kind)
        if at != payload + header_size or kinds[0] or kinds[3] < _FIRST_BLOB or kinds[3] % 2:
            raise ValueError("not a row of (id, topic_id, timestamp, data)")
        numbers = []
        for kind in kinds[1:3]:
            end = at + _INTEGER_SIZES[kind]
            numbers.append(int.from_bytes(page[at:end], "big", signed=True) + (kind == _ONE))
            at = end
        topic, time = numbers
        data = self._payload(page, payload, length)[at - payload :] if topic in with_data else None
        return topic, time, data

    def _payload(self, page: bytes, start: int, length: int) -> bytes:
        """Return a row's bytes, of which those that do not fit are on a chain of other pages."""
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if length <= most:
            return page[start : start + length]
        if length > self._count * self._size:
            raise ValueError("longer than the file")
        local = least + (length - least) % (self._usable - 4)
        end = start + (local if local <= most else least)
        data, link = bytearray(page[start:end]), page[end : end + 4]
        while len(data) < length:
            page = self._page(int.from_bytes(link, "big"))
            link = page[:4]
            data += page[4 : self._usable]
        return bytes(data[:length])

    def _page(self, number: int) -> bytes:
        if not 0 < number <= self._count:
            raise ValueError("beyond the cut")
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """Return a number of seven bits a byte, and where it ends."""
    value = 0
    for at in itertools.count(start):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80 or at == start + 8:
            break
    return value, at + 1
