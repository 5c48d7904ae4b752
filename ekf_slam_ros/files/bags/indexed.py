"""MCAP files and ROS 1 bags: through ``rosbags`` where it can open them, else from the front."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from ekf_slam_ros.files.bags import salvage
from ekf_slam_ros.files.bags.contents import DataFile, Record, Topic


class IndexedFile(DataFile):
    """A file whose index, at its end, gives the messages in time order."""

    def __init__(self, path: Path, ros1: bool) -> None:
        super().__init__(path)
        self._ros1, self._has_index = ros1, True
        try:
            with self._open() as reader:
                for connection in reader.connections:
                    self.counts[self._topic(connection)] += connection.msgcount
                times = reader if ros1 else reader.metadata
                if self.counts.total():
                    self.span = times.start_time, times.end_time
                self._has_index = ros1 or bool(reader.chunks)
        except Exception:  # A damaged file can raise anything in rosbags.
            self._has_index, self.damaged = False, ros1
        if not self._has_index:
            self._survey_from_front()

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        if not self._has_index:
            found = self._scan()
            yield from ((t, time, data) for t, time, data in found if data and t in wanted)
            return
        try:
            with self._open() as reader:
                topics = {c.id: self._topic(c) for c in reader.connections}
                if connections := [c for c in reader.connections if topics[c.id] in wanted]:
                    for connection, time, data in reader.messages(connections):
                        yield topics[connection.id], time, data
        except Exception:
            self.damaged = True

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        from rosbags.rosbag1 import Reader
        from rosbags.rosbag2.storage_mcap import McapReader

        reader = Reader(self.path) if self._ros1 else McapReader(self.path)
        reader.open()
        with contextlib.closing(reader):
            yield reader

    def _topic(self, connection: Any) -> Topic:
        encoding = "ros1" if self._ros1 else connection.ext.serialization_format
        return Topic.of(connection.topic, connection.msgtype, connection.msgdef.data, encoding)

    def _survey_from_front(self) -> None:
        self.counts.clear()
        for topic, time, data in self._scan():
            if data is None:
                self.counts[topic] += 0
            else:
                self._count(topic, time)

    def _scan(self) -> Iterator[salvage.Found]:
        with self.path.open("rb") as file:
            try:
                yield from salvage.scan_ros1(file) if self._ros1 else salvage.scan_mcap(file)
            except salvage.DAMAGE:
                self.damaged = True
