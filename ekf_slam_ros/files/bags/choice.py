"""Choosing a bag's topics: those that the parameters name, or else the only ones that fit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.parameters import TABLE, Parameters
from ekf_slam_ros.files.bags.bag import Bag
from ekf_slam_ros.files.bags.contents import Topic
from ekf_slam_ros.files.bags.decoding import Decoder
from ekf_slam_ros.messages import detectors
from ekf_slam_ros.messages.fields import names_fields
from ekf_slam_ros.messages.fixes import NAV_SAT_FIX
from ekf_slam_ros.messages.intake import MOTION_TYPES, TRANSFORMS
from ekf_slam_ros.messages.odometry import JOINT_STATE, ODOMETRY, UNSTEERED
from ekf_slam_ros.messages.readers import why_unreadable

USUAL_DETECTIONS = "/detections"
MARKERS = "visualization_msgs/msg/MarkerArray"
ROS_OWN = (
    *("diagnostic_msgs", "geometry_msgs", "nav_msgs", "nav2_msgs", "rcl_interfaces", "tf"),
    *("rosgraph_msgs", "sensor_msgs", "std_msgs", "tf2_msgs", "visualization_msgs"),
)
"""Packages whose paths, goals and outlines would pass for detections, so they must be named."""


class Choice(NamedTuple):
    """The names of the topics to read."""

    motion: str | None
    """None where the odometry comes from TF."""
    detections: list[str]
    transforms: list[str]
    passed_over: list[str]
    """Others that could have served, where a default name decided."""
    fixes: list[str]
    unnamed_fixes: list[str]
    """Fixes turn the whole map, so they are read only if ``gnss.topic`` asks for that."""


def choose_topics(
    bag: Bag, parameters: Parameters, decoder_of: Callable[[Topic], Decoder]
) -> Choice:
    """Return the topics to read, or refuse with a list of those that the bag holds."""
    topics = _Topics(bag, decoder_of)
    motion = None if parameters.odom_source == "tf" else topics.motion(parameters)
    transforms = topics.of(TRANSFORMS)
    if motion is None and not transforms:
        raise topics.refusal(f"it has no odometry, neither as {ODOMETRY} nor on /tf.")
    detections = topics.detections(parameters)
    # Each robot of a fleet may have its own tree, with the same frame names.
    own = [t for t in transforms if (motion or detections[0]).startswith(t[: t.rfind("/") + 1])]
    fixes = [topics.fixes(parameters.gnss.topic)] if parameters.gnss.topic else []
    unnamed = [] if fixes else topics.of([NAV_SAT_FIX])
    return Choice(motion, detections, own or transforms, topics.passed_over, fixes, unnamed)


class _Topics:
    def __init__(self, bag: Bag, decoder_of: Callable[[Topic], Decoder]) -> None:
        self.passed_over: list[str] = []
        self._bag, self._decoder_of = bag, decoder_of
        self._types = {topic.name: topic.type for topic in bag.counts}
        self._counts: Counter[str] = Counter()
        for topic, count in bag.counts.items():
            self._counts[topic.name] += count

    def of(self, types: Collection[str]) -> list[str]:
        """Return the topics of some types that have messages."""
        return sorted(n for n, kind in self._types.items() if kind in types and self._counts[n])

    def motion(self, parameters: Parameters) -> str | None:
        if parameters.odom_topic != TABLE["odom_topic"].default:
            name = self._named(parameters.odom_topic, "odom_topic")
            if self._types[name] not in MOTION_TYPES:
                raise self.refusal(f"{name} is no odometry. Give one of {', '.join(MOTION_TYPES)}.")
            return name
        poses, joints = self.of([ODOMETRY]), self.of([JOINT_STATE])
        if parameters.motion.model in UNSTEERED:
            joints = []
        fitting = (joints or poses) if parameters.motion.model == "guided" else (poses or joints)
        fitting = fitting or [name for name in self.of(MOTION_TYPES) if name == "/odom"]
        return self._only(fitting, "/odom", "odom_topic:=TOPIC") if fitting else None

    def detections(self, parameters: Parameters) -> list[str]:
        given = parameters.detection_topics
        if given and given != TABLE["detection_topics"].default:
            names = list(dict.fromkeys(self._named(name, "detection_topics") for name in given))
        else:
            names = [self._likeliest_detections(parameters)]
        for name in names:
            if problem := self._why_unreadable(name, parameters):
                raise self.refusal(problem)
        return names

    def fixes(self, given: str) -> str:
        name = self._named(given, "gnss.topic")
        if self._types[name] != NAV_SAT_FIX:
            raise self.refusal(f"{name} holds no fixes. Give a topic of {NAV_SAT_FIX}.")
        return name

    def _likeliest_detections(self, parameters: Parameters) -> str:
        """A type that is built in goes before one that is read by its fields, unless named."""
        known = self.of(detectors.SUPPORTED)
        kinds = {kind for kind in self._types.values() if kind.partition("/")[0] not in ROS_OWN}
        others = [name for name in self.of(kinds) if name not in known]
        readable = [name for name in others if not self._why_unreadable(name, parameters)]
        if self._counts[USUAL_DETECTIONS] and not self._why_unreadable(
            USUAL_DETECTIONS, parameters
        ):
            fitting = [USUAL_DETECTIONS]
        elif names_fields(parameters.fields):
            fitting = readable or known
        else:
            fitting = known or readable
        if not fitting and self._counts[USUAL_DETECTIONS]:
            return USUAL_DETECTIONS
        # The only candidate is taken even if it cannot be read, so that the refusal says why.
        last = others + [name for name in self.of([MARKERS]) if not name.endswith("/landmarks")]
        fitting = fitting or (last if len(last) == 1 else [])
        if not fitting:
            raise self.refusal(
                "no topic plainly holds detections. Name one with -p detection_topics:=[TOPIC]."
            )
        chosen = self._only(fitting, USUAL_DETECTIONS, "detection_topics:=[TOPIC,TOPIC]")
        self.passed_over += [name for name in known + readable if name not in fitting]
        return chosen

    def _why_unreadable(self, name: str, parameters: Parameters) -> str:
        topic = next(topic for topic in +self._bag.counts if topic.name == name)
        try:
            return why_unreadable(name, self._decoder_of(topic).form, parameters)
        except SlamError as error:
            return str(error)

    def refusal(self, problem: str) -> SlamError:
        rows = [
            f"\n  {name}  {kind}  {self._counts[name]} messages"
            for name, kind in sorted(self._types.items())
        ]
        damage = f" Note that {self._bag.damage()}." if self._bag.damage() else ""
        listing = "".join(rows) or " none."
        return SlamError(f"{self._bag.path}: {problem}{damage} The bag's topics:{listing}")

    def _only(self, fitting: list[str], usual: str, parameter: str) -> str:
        if len(fitting) > 1 and usual not in fitting:
            raise self.refusal(f"choose among {', '.join(fitting)} with -p {parameter}.")
        chosen = usual if usual in fitting else fitting[0]
        self.passed_over += [name for name in fitting if name != chosen]
        return chosen

    def _named(self, given: str, parameter: str) -> str:
        """A relative name is looked for in any namespace, as the node may have run in one."""
        name = "/" + given.lstrip("/")
        if name not in self._types and not given.startswith("/"):
            inside = [topic for topic in self._types if topic.endswith(name)]
            name = inside[0] if len(inside) == 1 else name
        if not self._counts[name]:
            raise self.refusal(f"it has no messages on '{given}'. Change {parameter}.")
        return name
