"""Saves on request, now and then, and on exit. Another thread writes, so the pose goes on."""

from __future__ import annotations

import time
from concurrent import futures

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.estimator import Engine
from ekf_slam_ros.files.results import MAP, STATE
from ekf_slam_ros.files.save_folder import SaveFolder
from ekf_slam_ros.files.text import expanded

AUTOSAVE = "autosave"


class Saver:
    """Offers ``~/save_map``. One save runs at a time, since a snapshot can be large."""

    def __init__(self, node: Node, estimator: Engine) -> None:
        self._node, self._estimator = node, estimator
        self._settings = estimator.parameters.save
        directory = expanded(self._settings.directory).absolute()
        self._on_request = SaveFolder(directory)
        self._automatic = SaveFolder(directory / AUTOSAVE)
        self._writer = futures.ThreadPoolExecutor(1, "save")
        self._running: futures.Future[str] | None = None
        self._served: list[Future] = []
        """The requests that the running save answers."""
        self._waiting: list[Future] = []
        self._saved_at = time.monotonic()
        self.unsaved = False
        """Whether there has been input since the last automatic save."""
        self.success, self.message = True, "Nothing has been saved yet."
        """How the last save went."""
        self._written = node.create_guard_condition(self._collect)
        # In a group of its own, a request that waits holds up no other callback.
        group = ReentrantCallbackGroup()
        node.create_service(Trigger, "~/save_map", self._serve, callback_group=group)

    def autosave(self) -> None:
        """Start an automatic save if one is due."""
        period = self._settings.period
        if period and self._running is None and time.monotonic() - self._saved_at >= period:
            self._save_automatically()

    def finish(self) -> None:
        """Complete the saves under way, and make the last one."""
        self._wait()
        if self._settings.on_exit:
            self._save_automatically()
            self._wait()

    async def _serve(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._estimator.landmark_count():
            response.success, response.message = False, "There are no landmarks to save yet."
            return response
        answer: Future = Future()
        self._waiting.append(answer)
        self._serve_waiting()
        await answer
        response.success, response.message = self.success, self.message
        return response

    def _serve_waiting(self) -> None:
        if self._waiting and self._running is None:
            self._served, self._waiting = self._waiting, []
            self._start(self._on_request, None)

    def _save_automatically(self) -> None:
        estimator = self._estimator
        fixed = estimator.parameters.mode == "localization"
        if self.unsaved and not fixed and estimator.landmark_count():
            self.unsaved, self._saved_at = False, time.monotonic()
            self._start(self._automatic, estimator.resets)

    def _start(self, folder: SaveFolder, series: int | None) -> None:
        state, landmarks = self._estimator.snapshot(), self._estimator.landmarks()
        frame = self._estimator.parameters.map_frame

        def write() -> str:
            folder.write(landmarks, frame, state, series)
            if folder.displaced is not None:
                self._node.get_logger().warning(
                    f"Another node or program also writes into {folder.path}, and its map is now "
                    f"in {folder.displaced}. Give each node a save.directory of its own."
                )
            return f"Saved {len(landmarks)} landmarks to {folder.path / MAP}, with {STATE}."

        self._running = self._writer.submit(write)
        self._running.add_done_callback(lambda _: self._written.trigger())

    def _collect(self) -> None:
        """Tell how a save went, back on the node's thread."""
        if self._running is None or not self._running.done():
            return
        done, self._running = self._running, None
        try:
            self.success, self.message = True, done.result()
            self._node.get_logger().info(self.message)
        except SlamError as error:
            self.success, self.message, self.unsaved = False, str(error), True
            self._node.get_logger().error(self.message)
        while self._served:
            self._served.pop().set_result(None)
        self._serve_waiting()

    def _wait(self) -> None:
        while self._running is not None:
            futures.wait([self._running])
            self._collect()
