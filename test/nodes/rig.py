"""Starts the nodes as processes, in a ROS domain of their own, and listens to them."""

import contextlib
import fcntl
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

import ekf_slam_ros

PATIENCE = 60.0  # s; only a failing test waits this long
RELIABLE = QoSProfile(depth=1000)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# The next domain for each test, since a killed node lingers in the graph.
DOMAINS = (20 + number % 80 for number in itertools.count(os.getpid() * 37))
# Freezing the whole process instead would stop DDS's threads too, and lose best-effort messages.
STALLABLE = """
from signal import SIG_BLOCK, SIGUSR1, SIGUSR2, pthread_sigmask, signal, sigwait
pthread_sigmask(SIG_BLOCK, [SIGUSR2])
signal(SIGUSR1, lambda *_: print("Stalled.", flush=True) or sigwait([SIGUSR2]))
"""


def claim_domain():
    """Return a domain that no other test is using, and the open file that holds the claim."""
    while True:
        domain = next(DOMAINS)
        lock = Path(tempfile.gettempdir(), f"ekf_slam_ros_domain_{os.getuid()}_{domain}")
        claim = lock.open("w")
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            claim.close()
        else:
            return domain, claim


class Process:
    def __init__(self, command, environment, log_path):
        self._log_path, self.awaited = log_path, False
        with log_path.open("w") as log:
            self.popen = subprocess.Popen(
                command, env=environment, stdout=log, stderr=log, start_new_session=True
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def megabytes(self, kind="VmRSS"):
        """Return the memory in use, or with ``VmHWM`` the most that ever was."""
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split(f"{kind}:")[1].split()[0]) * 1024 / 1e6

    def wait(self):
        self.awaited = True
        return self.popen.wait(PATIENCE)

    def press_ctrl_c(self):
        """Interrupt the whole process group, as a terminal does."""
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()


class Rig:
    def __init__(self, folder):
        self.folder, self.saves = folder, folder / "saves" / "maps"
        domain, self._claim = claim_domain()
        source = str(Path(ekf_slam_ros.__file__).parents[1])
        self.environment = {
            **os.environ,
            "ROS_DOMAIN_ID": str(domain),
            "HOME": str(folder),
            "ROS_HOME": str(folder / ".ros"),
            "PYTHONPATH": os.pathsep.join([source, *filter(None, [os.getenv("PYTHONPATH")])]),
        }
        self._context = rclpy.Context()
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("rig", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.processes, self._clients = [], {}
        self._reports = self.listen("/diagnostics", DiagnosticArray)

    def close(self):
        for process in self.processes:
            try:
                if process.popen.poll() is None:
                    process.press_ctrl_c()
            except subprocess.TimeoutExpired:
                os.killpg(process.popen.pid, signal.SIGKILL)
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        self._claim.close()

    def run(self, command):
        log = self.folder / f"process_{len(self.processes)}.log"
        self.processes.append(Process(command, self.environment, log))
        return self.processes[-1]

    def start(self, executable, parameters=None, *ros_arguments):
        code = f"from ekf_slam_ros.nodes.main import {executable}; raise SystemExit({executable}())"
        command = [sys.executable, "-c", STALLABLE + code, "--ros-args", *map(str, ros_arguments)]
        for name, value in (parameters or {}).items():
            text = yaml.safe_dump(value, default_flow_style=True, width=1e9)
            command += ["-p", f"{name}:={text.removesuffix('...' + chr(10)).strip()}"]
        return self.run(command)

    def slam(self, parameters=None, *ros_arguments):
        given = {"save.directory": str(self.saves), "map_rate": 20, **(parameters or {})}
        return self.start("slam_node", given, *ros_arguments)

    @contextlib.contextmanager
    def stalling(self, node):
        """Hold up a node's own thread, as one very slow step would."""
        node.popen.send_signal(signal.SIGUSR1)
        self.until(lambda: "Stalled." in node.log)
        yield
        node.popen.send_signal(signal.SIGUSR2)

    def listen(self, topic, kind, qos=RELIABLE):
        """Return a list that grows while the rig spins."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def until(self, condition, poke=None):
        """Spin until a condition holds, and return its value. ``poke`` is called at 10 Hz."""
        deadline, poked_at = time.monotonic() + PATIENCE, 0.0
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            assert all(p.popen.poll() in (None, 0) or p.awaited for p in self.processes), "died"
            if poke and time.monotonic() > poked_at + 0.1:
                poked_at = time.monotonic()
                poke()
            self.spin()
        return value

    def spin(self):
        self._executor.spin_once(timeout_sec=0.05)

    def request(self, service, kind=Trigger, **fields):
        """Send a request, and return the future of its answer."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.until(client.service_is_ready)
        return client.call_async(kind.Request(**fields))

    def call(self, service, kind=Trigger, **fields):
        future = self.request(service, kind, **fields)
        self.until(future.done)
        return future.result()

    def forget_diagnostics(self):
        self._reports.clear()

    def status(self, subject):
        """Return the newest diagnostic status on a subject, or None."""
        statuses = self._reports[-1].status if self._reports else []
        return next((s for s in statuses if s.name.partition(": ")[2] == subject), None)

    def values(self, subject):
        status = self.status(subject)
        return {pair.key: pair.value for pair in status.values} if status else {}

    def diagnosed(self, subject, words, poke=None):
        """Wait for a status whose message has these words, and return it."""
        self.until(lambda: words in getattr(self.status(subject), "message", ""), poke)
        return self.status(subject)


def points_of(cloud):
    """Decode a cloud from its own description, as another program would."""
    kinds = {2: "u1", 5: "<i4", 7: "<f4", 8: "<f8"}
    layout = {
        "names": [field.name for field in cloud.fields],
        "formats": [f"S{f.count}" if f.count > 1 else kinds[f.datatype] for f in cloud.fields],
        "offsets": [field.offset for field in cloud.fields],
        "itemsize": cloud.point_step,
    }
    return np.frombuffer(bytes(cloud.data), np.dtype(layout))
