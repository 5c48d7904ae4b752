import dataclasses
import html
import re

import numpy as np
import pytest
from chromium import chromium

from ekf_slam_ros.analysis.history import MOST_LANDMARK_ROWS, MapAt
from ekf_slam_ros.analysis.report.page import render
from ekf_slam_ros.analysis.report.picture import draw_map
from ekf_slam_ros.analysis.run import replay
from ekf_slam_ros.analysis.scoring.summary import score
from ekf_slam_ros.core.estimates import Landmark
from ekf_slam_ros.core.events import Odometry, Scan
from ekf_slam_ros.core.health.findings import Finding, Health
from ekf_slam_ros.core.parameters import Parameters
from ekf_slam_ros.core.recording import Recording, Truth
from ekf_slam_ros.files.shipped import locate
from ekf_slam_ros.files.text import read_yaml
from ekf_slam_ros.sim.simulation import simulate
from ekf_slam_ros.sim.world import World

MARKUP = "</script><!--<img src=x onerror=alert(1)>\"'$name $\\frac$ & 標\udcff"
PIXELS = "document.querySelector('{}').toDataURL()"


@pytest.fixture(scope="module")
def recording():
    return simulate(World.of(read_yaml(locate("world", "room"))).changed({"route.laps": 1}), 0)


@pytest.fixture(scope="module")
def run(recording):
    return replay(recording, Parameters.of(recording.settings))


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture
def show(tab, tmp_path):
    def open_report(run):
        (tmp_path / "report.html").write_bytes(render(run, score(run)))
        tab.open(tmp_path / "report.html")
        return tab

    yield open_report
    assert tab.complaints() == []


def words(run):
    """Return what the page says with no script running."""
    body = render(run, score(run)).decode().partition("<body>")[2].partition("<script")[0]
    return html.unescape(re.sub("<[^>]*>", " ", body))


def test_the_verdict_comes_first_and_gives_the_error(run):
    verdict, _, rest = words(run).partition("Drag to pan")
    assert "The filter is consistent" in verdict
    assert f"the path lies {score(run).trajectory.rmse:.3f} m from the truth" in verdict
    topics = ["Pose errors", "Along-track", "Cross-track", "NIS", "NEES", "each landmark"]
    for topic in [*topics, "Correlations", "distance_scale", "Step time"]:
        assert topic in rest


def test_without_truth_it_still_says_what_to_change(recording):
    parameters = Parameters.of(recording.settings, {"sensor.bearing_std": 0.007})
    said = words(replay(dataclasses.replace(recording, truth=Truth()), parameters))
    for phrase in ("The filter is overconfident", "Raise sensor.bearing_std", "Pose uncertainty"):
        assert phrase in said
    assert "Trajectory error" not in said
    assert re.search(r"Noise raised +sensor.bearing_std 0.0\d+ \(set 0.007\)", said)
    assert re.search(r"Learnt noise and calibration(.|\n)*sensor.bearing_std +0.007 +0.0", said)


def test_health_is_the_headline_and_what_it_doubts_is_ringed(show, run):
    finding = Finding("doubling", "doubtful", f"It doubles {MARKUP}. Look.", [run.landmarks[3].id])
    doubted = dataclasses.replace(run, health=Health("doubtful", [finding]))
    assert draw_map(doubted, score(doubted)) != draw_map(run, score(run))
    plain, tab = show(run).run(PIXELS.format("#map")), show(doubted)
    headline = tab.run("document.querySelector('#verdict h2').textContent")
    assert headline.startswith("Health: doubtful. It doubles </script>")
    assert tab.run(PIXELS.format("#map")) != plain
    tab.click(tab.place("#layers label:last-child input"))
    assert tab.run(PIXELS.format("#map")) == plain


def test_an_error_that_only_the_truth_shows_is_told(run):
    stretched = Truth(run.truth.poses * (1, 1.3, 1.3, 1))
    said = words(dataclasses.replace(run, truth=stretched))
    assert "overconfident against the truth" in said
    assert "check sensor.range_scale" in said


def test_the_largest_map_and_a_days_run_fit_in_five_megabytes(recording):
    run = replay(recording, Parameters.of(recording.settings))
    rng = np.random.default_rng(0)
    marks = [Landmark(f"{i:<<99}", *rng.uniform(0, 300, 2), np.eye(2)) for i in range(20_000)]
    run.history.maps.samples = [MapAt.of(2, marks)] * (MOST_LANDMARK_ROWS // len(marks))
    poses = np.resize(run.poses, (864_000, 10))
    poses[:, 0] = 1 + np.arange(len(poses)) / 10
    truth = Truth(poses[::50, :4] + 0.01)
    run = dataclasses.replace(run, poses=poses, odometry=poses[:, :4], landmarks=marks, truth=truth)
    assert len(render(run, score(run))) < 5e6


def test_the_page_draws_everything_and_asks_for_nothing(show, run):
    tab = show(run)
    painted = tab.run(
        "[...document.querySelectorAll('canvas')].map(c => new Set(new Uint32Array("
        "c.getContext('2d').getImageData(0, 0, c.width, c.height).data.buffer)).size)"
    )
    assert len(painted) >= 14
    assert min(painted) > 50
    assert len(tab.events("Network.requestWillBeSent")) == 1  # The page itself.


def test_the_slider_replays_how_the_map_grew(show, run):
    tab = show(run)
    final, counts = tab.run(PIXELS.format("#map")), []
    for across in (0.001, 0.25, 0.999):
        tab.click(tab.place("#time", across))
        counts.append(int(re.search(r"(\d+) landmarks", tab.run("element('now').value"))[1]))
        assert (tab.run(PIXELS.format("#map")) == final) == (across > 0.9)
    assert 0 == counts[0] < counts[1] < counts[2] == len(run.landmarks)
    tab.click(tab.place("#play"))
    assert tab.run("element('play').textContent") == "Pause"


def test_the_map_zooms_about_the_pointer_pans_and_fits_again(show, run):
    tab = show(run)
    whole, point = tab.run(PIXELS.format("#map")), tab.place("#map", 0.3, 0.4)

    def under(point):
        tab.mouse("mouseMoved", point)
        return [float(n) for n in re.findall(r"-?[\d.]+", tab.run("element('pointed').value"))]

    place = pytest.approx(under(point), abs=0.03)
    tab.mouse("mouseWheel", point, deltaX=0, deltaY=-200)
    tab.run(
        "new Promise(function poll(done) {page.map.zoom > 1 ? done() : setTimeout(poll, 9, done)})"
    )
    assert under(point) == place
    tab.drag(point, elsewhere := (point[0] + 90, point[1] + 40))
    assert under(elsewhere) == place != under(point)
    tab.click(tab.place("#fit"))
    assert tab.run(PIXELS.format("#map")) == whole
    tab.click(tab.place("#zoom-in"))
    assert tab.run(PIXELS.format("#map")) != whole


def test_a_chart_sets_the_time_and_zooms(show, run):
    tab = show(run)
    whole, middle = tab.run(PIXELS.format("figure canvas")), tab.place("figure canvas")
    tab.click(middle)
    assert 300 < int(tab.run("element('time').value")) < 600
    tab.drag(middle, (middle[0] + 50, middle[1]))
    assert tab.run(PIXELS.format("figure canvas")) != whole


def test_ids_frames_and_names_stay_text(show, recording):
    def events(parameters, tally):
        tally.drop(MARKUP, MARKUP)
        for event in recording.events(parameters, tally):
            renamed = isinstance(event, Scan) and [f"{name}{MARKUP}" for name in event.ids]
            yield event._replace(ids=renamed) if renamed else event

    marked = dataclasses.replace(recording, name=MARKUP, events=events, truth=Truth())
    run = replay(marked, Parameters.of(recording.settings, {"map_frame": MARKUP}))
    assert draw_map(run, score(run)).startswith(b"\x89PNG")
    tab, shown = show(run), MARKUP.replace("\udcff", "\ufffd")
    assert tab.run("[document.images.length, document.scripts.length]") == [0, 2]
    for selector in ("h1", "header p:last-child", "#verdict", "details"):
        assert shown in tab.run(f"document.querySelector('{selector}').textContent")
    _, x, y = tab.run("[...page.map.landmarks[0]]")[:3]
    (left, top), (u, v) = tab.place("#map", 0, 0), tab.run(f"page.map.toScreen({x}, {y})")
    tab.click((left + u, top + v))
    assert shown in tab.run("element('pointed').value")
    assert shown in tab.run("page.landmarkChart.key.textContent")


@pytest.mark.parametrize("poses", [0, 1])
def test_a_run_with_next_to_nothing_still_opens(show, run, poses):
    one_pose = Recording("bare", lambda *_: iter([Odometry(1, 0, 0, 0)]), 0)
    mode, start = ("slam", None) if poses else ("localization", run.landmarks)
    bare = replay(one_pose, Parameters.of({"mode": mode}), start, watch=False)
    assert len(bare.poses) == poses
    assert draw_map(bare, score(bare)).startswith(b"\x89PNG")
    headline = show(bare).run("document.querySelector('#verdict h2').textContent")
    assert ("No landmark" if poses else "never found itself") in headline
