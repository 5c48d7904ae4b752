"""Bags in SQLite. Read directly, since ``rosbags`` gives nothing of one that is cut off."""

from __future__ import annotations

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from ekf_slam_ros.files.bags.contents import DataFile, Record, Topic
from ekf_slam_ros.files.bags.sqlite_pages import Pages, Row

_DAMAGE = (sqlite3.DatabaseError, UnicodeError)  # The second is a garbled error message.


class SqliteFile(DataFile):
    """A ``.db3`` file. It is never written to, unless it is our own ``scratch`` copy."""

    def __init__(self, path: Path, scratch: bool = False) -> None:
        super().__init__(path)
        self._uri = f"{path.absolute().as_uri()}{'' if scratch else '?immutable=1'}"
        self._topics: dict[int, Topic] = {}
        with path.open("rb") as file:
            self._salvaging = Pages(file).cut_off
        try:
            with self._connect() as database:
                self._read_topics(database)
                if not self._salvaging:
                    self._survey(database.execute("SELECT topic_id, timestamp FROM messages"))
        except _DAMAGE:
            self._salvaging = True
        if self._salvaging:
            self.damaged = True
            self._survey((key, time) for key, time, _ in self._salvage(()))

    def records(self, wanted: Collection[Topic]) -> Iterator[Record]:
        keys = [key for key, topic in self._topics.items() if topic in wanted]
        rows = self._salvage(keys) if self._salvaging else self._select(keys)
        for key, time, data in rows if keys else ():
            if data is not None and key in keys:
                yield self._topics[key], time, data

    def _select(self, keys: list[int]) -> Iterator[Row]:
        query = "SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN "
        query += f"({','.join('?' * len(keys))}) ORDER BY timestamp, id"
        try:
            with self._connect() as database:
                yield from database.execute(query, keys)
        except _DAMAGE:
            self.damaged = True

    def _salvage(self, keys: Collection[int]) -> Iterator[Row]:
        with self.path.open("rb") as file:
            yield from Pages(file).messages(keys)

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
        with contextlib.suppress(*_DAMAGE):  # Humble has no such table.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        query = "SELECT id, name, type, serialization_format FROM topics"
        for key, name, kind, encoding in database.execute(query):
            texts = name, kind, definitions.get(kind, ""), encoding
            self._topics[key] = Topic.of(*map(str, texts))

    def _survey(self, rows: Iterable[tuple[int, object]]) -> None:
        self.counts, self.span = Counter(dict.fromkeys(self._topics.values(), 0)), None
        for key, time in rows:
            if key in self._topics and isinstance(time, int):
                self._count(self._topics[key], time)
