"""A bag as a recording."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.core.events import Event
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.core.tally import Tally
from ekf_slam_ros.files.bags.bag import Bag
from ekf_slam_ros.files.bags.choice import choose_topics
from ekf_slam_ros.files.bags.contents import Topic
from ekf_slam_ros.files.bags.decoding import UNDECODABLE, Decoder, decoder, message_files
from ekf_slam_ros.files.csv_log import read_settings, read_truth
from ekf_slam_ros.files.states import check_format
from ekf_slam_ros.messages.intake import Intake

FORMAT = 1
CONVERTED = "ekf_slam_ros_format"
"""The key in a bag's custom data which says that its ``params.yaml`` is ours."""
_NOT_WHY = ("no_odometry", "fields_read", "unused_fixes")


def read_bag(path: Path, msg_path: Sequence[Path] = ()) -> Recording:
    """Open a bag. Its topics are chosen, and it is streamed, when the events are asked for."""
    files, bag = message_files(msg_path), Bag(path)
    decoder_of = functools.cache(lambda topic: decoder(bag, topic, files))

    def events(parameters: Parameters, tally: Tally) -> Iterator[Event]:
        choice = choose_topics(bag, parameters, decoder_of)
        names = [choice.motion, *choice.detections, *choice.transforms, *choice.fixes]
        if choice.unnamed_fixes:
            first = choice.unnamed_fixes[0]
            tally.note("unused_fixes", f"To put the map on the Earth, add -p gnss.topic:={first}.")
        if choice.passed_over:
            used = ", ".join([choice.motion or "/tf", *choice.detections])
            message = f"Read {used}, and not {', '.join(choice.passed_over)}. "
            tally.note("other_topics", message + "odom_topic and detection_topics choose.")
        if choice.motion is None:
            parameters = dataclasses.replace(parameters, odom_source="tf")
        decoders = {t: decoder_of(t) for t in +bag.counts if t.name in names}
        return _stream(bag, decoders, Intake(parameters, tally), tally)

    truth = read_truth(path) if path.is_dir() else Truth()
    custom, settings = bag.metadata.get("custom_data"), {}
    if isinstance(custom, dict) and CONVERTED in custom:
        check_format(path, custom[CONVERTED], FORMAT)
        settings = read_settings(path)
    return Recording(path.resolve().name, events, bag.duration, truth, None, settings)


def _stream(
    bag: Bag, decoders: dict[Topic, Decoder], intake: Intake, tally: Tally
) -> Iterator[Event]:
    for topic, _, data in bag.records(decoders):
        try:
            message = decoders[topic](data)
        except UNDECODABLE:
            tally.drop(
                "undecodable",
                f"A message on {topic.name} is damaged, or of another version of {topic.type}. "
                "If all are, give the folder of its package with --msg-path.",
            )
        else:
            yield from intake.add(topic.name, topic.type, message, decoders[topic].form)
    yield from intake.flush()
    if damage := bag.damage():
        tally.note("bag_cut_off", f"In the bag, {damage}. What is readable was used.")
    if not intake.has_motion:
        reasons = [text for reason, text in tally.messages.items() if reason not in _NOT_WHY]
        hint = f"No transform from '{intake.odom_frame}' moves. Set odom_frame or odom_topic."
        raise SlamError(f"{bag.path} gave no odometry. {' '.join(reasons) or hint}")
