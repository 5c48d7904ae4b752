"""``slam_node`` for live.py: it notes when each scan has been applied, and each long callback.

The notes go into the file that is named first.
"""

import json
import sys
import time
from array import array
from pathlib import Path

from ekf_slam_ros.nodes.main import run  # First, since it limits BLAS's threads.

# isort: split
from ekf_slam_ros.nodes import executor
from ekf_slam_ros.nodes.slam_node import SlamNode

LONG = 0.005  # s of CPU time
long_callbacks = []


class TimedExecutor(executor.LeanExecutor):
    def spin_once(self, timeout_sec=None):
        started = time.thread_time()
        super().spin_once(timeout_sec)
        if (took := time.thread_time() - started) > LONG:
            long_callbacks.append((time.monotonic(), took))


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
        notes = {"applied": list(pairs), "long callbacks": long_callbacks}
        Path(sys.argv[1]).write_text(json.dumps(notes))


if __name__ == "__main__":
    executor.LeanExecutor = TimedExecutor
    sys.exit(run("timed_node", TimedNode))
