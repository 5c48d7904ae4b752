# make setup | demo | test | bench | bench-live | soak | test-jazzy | test-humble | reference | animation
# docs/development.md describes each target.

PYTHON ?= python3
# Tests at a time. The node tests mostly wait, so this may exceed the cores.
JOBS ?= 3
# Humble's Python, from PATH or else from pyenv.
PYTHON310 ?= $(shell python3.10 -c 'import sys; print(sys.executable)' 2>/dev/null \
	|| ls $$(pyenv root 2>/dev/null)/versions/3.10*/bin/python 2>/dev/null | tail -n 1)

# A sourced ROS installation must not mix with the wheels.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH
unexport RMW_IMPLEMENTATION ROS_DISTRO ROS_STATIC_PEERS ROS_DISCOVERY_SERVER
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

PINS := tools/requirements
ROS_SETUP := setup.py tools/install_ros.py tools/interfaces.py
DETECTORS := apriltag_msgs landmark_msgs fiducial_msgs eufs_msgs fs_msgs
INSTALL := -m pip install --quiet --disable-pip-version-check

.PHONY: setup demo test bench bench-live soak test-jazzy test-humble reference animation

setup: .venv/ready

demo: .venv/ready
	@.venv/bin/python tools/demo.py

test: .venv/ready .venv/checkers .venv/detectors
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python -m pytest --numprocesses $(JOBS) --dist worksteal

bench: .venv/ready .venv/peers
	.venv/bin/python benchmarks/speed.py

bench-live: .venv/ready
	.venv/bin/python benchmarks/live.py

soak: .venv/ready
	.venv/bin/python benchmarks/soak.py

test-jazzy: .venv-jazzy/ready .venv-jazzy/detectors
	CI=true .venv-jazzy/bin/python -m pytest test/nodes

test-humble: .venv-humble/ready
	.venv-humble/bin/python -m pytest test/core

reference: .venv/ready
	.venv/bin/python tools/reference.py

animation: .venv/ready
	.venv/bin/python tools/animation.py

.venv/ready: $(ROS_SETUP) $(PINS)/kilted.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python $(INSTALL) --editable '.[test]'
	.venv/bin/python tools/install_ros.py kilted
	@touch $@

.venv/checkers: $(PINS)/dev.txt | .venv/ready
	.venv/bin/python $(INSTALL) -r $<
	@touch $@

%/detectors: %/ready
	test -e $*/no-ros.txt || $*/bin/python tools/interfaces.py $(DETECTORS)
	@touch $@

.venv/peers: | .venv/ready
	.venv/bin/python $(INSTALL) gtsam || echo "gtsam is not to be had here: iSAM2 is left out."
	@touch $@

.venv-jazzy/ready: $(ROS_SETUP) $(PINS)/jazzy.txt
	$(PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/python $(INSTALL) --editable '.[test]'
	.venv-jazzy/bin/python tools/install_ros.py jazzy
	@touch $@

.venv-humble/ready: setup.py $(PINS)/humble.txt
	$(or $(PYTHON310),$(error No Python 3.10 was found: give its path as PYTHON310=...)) -m venv .venv-humble
	.venv-humble/bin/python $(INSTALL) --editable '.[test]' -r $(PINS)/humble.txt
	@touch $@
