"""Bags in SQLite. Read directly, since ``rosbags`` gives nothing of one that is cut off."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from ekf_slam_ros.files.bags.contents import DataFile, Record, Topic
from ekf_slam_ros.files.text import read_bytes


class SqliteFile(DataFile):
    """A ``.db3`` file. It is never written to, unless it is our own ``scratch`` copy."""

    def __init__(self, path: Path, scratch: bool = False) -> None:
        super().__init__(path)
        self._uri = f"{path.absolute().as_uri()}{'' if scratch else '?immutable=1'}"
        self._topics: dict[int, Topic] = {}
        try:
            with self._connect() as database:
                self._read_topics(database)
                self._survey(database)
        except sqlite3.DatabaseError:
            self.damaged = True
        self.damaged |= _claimed_size(path) > path.stat().st_size

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        ids = ",".join(str(int(key)) for key, topic in self._topics.items() if topic in wanted)
        if not ids:
            return
        # The index of times is spread over the file, so one that is cut off is read as written.
        order = "id" if self.damaged else "timestamp, id"
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({ids})"
        try:
            with self._connect() as database:
                for key, time, data in database.execute(f"{query} ORDER BY {order}"):
                    yield self._topics[key], time, data
        except sqlite3.DatabaseError:
            self.damaged = True

    @contextlib.contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        database = sqlite3.connect(self._uri, uri=True, check_same_thread=False)
        with contextlib.closing(database):
            database.text_factory = lambda data: data.decode(errors="replace")
            # Despite its name, this only makes SQLite bear with a file shorter than it claims.
            database.execute("PRAGMA writable_schema = ON")
            yield database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        definitions = {}
        with contextlib.suppress(sqlite3.DatabaseError):  # Humble has no such table.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        query = "SELECT id, name, type, serialization_format FROM topics"
        for key, name, kind, encoding in database.execute(query):
            topic = Topic.of(str(name), str(kind), str(definitions.get(kind, "")), str(encoding))
            self._topics[key] = topic
            self.counts[topic] = 0

    def _survey(self, database: sqlite3.Connection) -> None:
        for key, time in database.execute("SELECT topic_id, timestamp FROM messages ORDER BY id"):
            if key in self._topics and isinstance(time, int):
                self._count(self._topics[key], time)


def _claimed_size(path: Path) -> int:
    header = read_bytes(path, 32)
    page_size, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:], "big")
    return pages * (65536 if page_size == 1 else page_size)
