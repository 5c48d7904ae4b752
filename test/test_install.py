"""The package, installed away from the checkout, works with its presets and worlds."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def repository(tmp_path):
    """A new repository with what the checkout tracks."""
    pytest.importorskip("setuptools", "70.1", reason="an offline build needs setuptools 70.1")
    if not (CHECKOUT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is no git checkout")
    copy = tmp_path / "repository"
    for name in run("git", "ls-files", "-z", cwd=CHECKOUT).stdout.split("\0"):
        if (CHECKOUT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, copy / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Copy"]):
        run(*git, *words, cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_command_simulates_replays_and_reports(tmp_path, repository, source):
    target = tmp_path / "installed"
    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *OFFLINE, "--target", target, package)

    def files(root, folder):
        found = (path for path in (root / folder).rglob("*") if path.is_file())
        return {path.relative_to(root / folder) for path in found if path.suffix != ".pyc"}

    assert files(repository, "ekf_slam_ros") <= files(target, "ekf_slam_ros")
    for folder in ("launch", "rviz", "config"):
        assert files(repository, folder) == files(target, f"share/ekf_slam_ros/{folder}")
    shutil.rmtree(repository)

    environment = {**os.environ, "PYTHONPATH": str(target), "PYTHONVERBOSE": "1"}
    for words in ("simulate --out log", "replay log --preset tags --out result"):
        done = run(target / "bin" / "ekf-slam", *words.split(), cwd=tmp_path, env=environment)
        assert str(CHECKOUT / "ekf_slam_ros") not in done.stderr
        assert "import 'rclpy'" not in done.stderr
    assert "<script" in (tmp_path / "result" / "report.html").read_text(encoding="utf-8")


def test_package_xml_names_every_ros_package_that_is_imported():
    manifest = ElementTree.parse(CHECKOUT / "package.xml")
    declared = {element.text for element in manifest.iter("exec_depend")}
    sources = [*CHECKOUT.glob("ekf_slam_ros/nodes/*.py"), *CHECKOUT.glob("launch/*.py")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in sources)
    imported = set(re.findall(r"(?m)^ *(?:from|import) (\w+)", text))
    imported -= {*sys.stdlib_module_names, "ekf_slam_ros"}
    assert "rclpy" in imported
    assert {name for name in imported if not {name, f"python3-{name}"} & declared} == set()
