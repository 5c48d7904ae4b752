"""``slam_node`` for live.py: it notes when each scan has been applied, in the file named first."""

import json
import sys
import time
from array import array
from pathlib import Path

from ekf_slam_ros.nodes.main import run  # First, since it limits BLAS's threads.

# isort: split
from ekf_slam_ros.nodes.slam_node import SlamNode


class TimedNode(SlamNode):
    def __init__(self):
        self._updated, self._times = [], array("d")
        super().__init__()

    def _on_update(self, innovations):
        self._updated.append(innovations.t)
        super()._on_update(innovations)

    def _on_message(self, *message):
        super()._on_message(*message)
        while self._updated:
            self._times.extend((self._updated.pop(), time.monotonic()))

    def finish(self):
        pairs = zip(self._times[::2], self._times[1::2], strict=True)
        Path(sys.argv[1]).write_text(json.dumps(list(pairs)))


if __name__ == "__main__":
    sys.exit(run("timed_node", TimedNode))
