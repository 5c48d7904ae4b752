"""The parameters that only the nodes have. No ROS here, since the reference page reads them."""

from __future__ import annotations

from dataclasses import dataclass

from ekf_slam_ros.core.settings import Setting, setting


@dataclass(frozen=True)
class Sources:
    """Files from which ``slam_node`` takes parameters, the weakest first."""

    world: str = setting(
        "", "", "A simulated world: its start, noise and topics. Saves go to `simulated/`."
    )
    preset: str = setting("", "", "A shipped preset's name, or a file.")
    params_file: str = setting("", "", "A parameter file, read as `ekf-slam --params` reads it.")


@dataclass(frozen=True)
class SimulatorOptions:
    """The parameters of ``simulator_node``."""

    world: str = setting("room", "", "A shipped world's name, or a file.")
    seed: int = setting(0, "", "Seed of the random numbers.", 0, 2**31 - 1)
    speed: float = setting(1.0, "", "Simulated seconds for each real one.", 0.01, 100)
    wait: float = setting(
        3.0,
        "s",
        "Longest wait for subscribers to the motion and the sensor before it starts.",
        0,
        1e6,
    )


def allowed(row: Setting) -> str:
    """Return a setting's choices or bounds in words; empty if it has none."""
    return ", ".join(row.choices) if row.low is None else f"{row.low:g} to {row.high:g}"
