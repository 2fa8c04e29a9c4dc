"""On any mount, a real arm keeps its blade off the table, or does not move."""

import io
import time

import numpy as np
import pytest

import mtt
from mtt_plugins.devices.table_guard import TableGuard
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.physics.table import USUAL_HIGHEST, USUAL_LOWEST, Clearance
from mtt_plugins.recordings.arm_log import read_arm_logs
from mtt_plugins.tools.record.exploring import explore
from tests.conftest import QUIET
from tests.helpers.mock_lab import MockArm
from tests.helpers.offline_arm import blade_clearance, offline_arm
from tests.robots.test_real_arm import build

HANGING = ["scene.mount_deg=[180,0,0]", "scene.shoulder=[0,-1.3,0.78]"]
CONFIRMED = [*HANGING, "robot.mount_deg=[180,0,0]"]


@pytest.fixture
def arm(tmp_path):
    with MockArm(tmp_path) as arm:
        yield arm


def scene_of(*overrides):
    return mtt.Context(mtt.load_config(overrides)).scene


def test_the_clearance_is_that_of_the_kinematics_and_never_more_than_the_rims():
    scene = scene_of("scene.mount_deg=[150,20,-70]", "scene.shoulder=[0.5,-1.4,0.5]")
    angles, clearance = np.random.default_rng(0).uniform(-2, 2, (300, 4)), Clearance(scene)
    found = np.array([clearance(*row[:3]) for row in angles])
    np.testing.assert_allclose(found, [clearance.at(*centre) for centre in racket_pose(angles, scene)[0]], atol=1e-9)
    assert (found <= blade_clearance(angles, scene) + 1e-9).all() and (found < 0).any()
    assert clearance.at(0.0, -1.4, 0.04) == pytest.approx(0.05 - 0.075)  # 3 cm behind the edge and 4 cm above it


@pytest.mark.parametrize("mount", [[], HANGING, ["scene=reaching"]])
def test_the_guard_skips_only_searches_that_would_find_nothing(mount):
    rng, scene = np.random.default_rng(0), scene_of(*mount)
    guard, thorough = (TableGuard(scene, [0.0, -0.8, 0.0]) for _ in range(2))
    thorough.clearance.most_lost = lambda *_: np.inf
    changed = 0
    for _ in range(400):
        shares, pressures = (0.5 + rng.uniform() * rng.uniform(-0.5, 0.5, (2, 8))).tolist()
        state = rng.uniform(-2, 2, 4).tolist(), rng.normal(0, 2, 4).tolist(), pressures
        safe = guard(shares, *state)
        assert safe == thorough(shares, *state)
        changed += safe != shares
    assert 0 < changed < 400


def test_only_an_arm_that_can_reach_the_table_is_guarded(arm):
    guarded = [build(arm, f"scene={name}")._rules.guard is not None for name in ("default", "overhead", "reaching")]
    assert guarded == [False, False, True]
    safety = mtt.load_config(["robot=pamy2"])["robot"]["safety"]
    np.testing.assert_allclose(np.degrees(USUAL_LOWEST), safety["min_angles_deg"][:3])
    np.testing.assert_allclose(np.degrees(USUAL_HIGHEST), safety["max_angles_deg"][:3])


@pytest.mark.parametrize("guarded", [True, False])
def test_strokes_the_way_back_and_the_ramp_stay_clear(tmp_path, guarded):
    context, robot = offline_arm(tmp_path, HANGING, (0, -45, -30, 0), guarded=guarded)
    with robot:
        logs = list(explore(robot, np.random.default_rng(0), 3, first=9))
    assert (blade_clearance(robot.driver.angles, context.scene).min() > 0.0) == guarded
    assert np.degrees(np.ptp(np.vstack([log.angles for log in logs]), axis=0)).min() > 20.0


@pytest.mark.parametrize("robot", ["twin_reaching", "sim"])
def test_a_simulated_arm_explores_clear_of_the_table(tmp_path, robot):
    scene = ["scene=reaching"] if robot == "twin_reaching" else HANGING
    recording = ["mode=record", "mode.what=arm", "mode.count=12", f"robot={robot}", f"hydra.run.dir={tmp_path}"]
    mtt.run_experiment([*recording, *scene, *QUIET])
    assert blade_clearance(np.vstack([log.angles for log in read_arm_logs(tmp_path)]), scene_of(*scene)).min() > 0.0


def test_a_start_posture_in_the_table_is_refused(arm, tmp_path):
    inside = [*HANGING, "robot.start_deg=[0,0,0,0]"]
    with pytest.raises(mtt.ConfigError, match=r"robot.start_deg puts the blade up to 4.5 cm inside the table"):
        build(arm, *inside)
    with pytest.raises(mtt.ConfigError, match="inside the table"):
        mtt.run_experiment(["mode=record", "mode.what=arm", *inside, *QUIET, f"hydra.run.dir={tmp_path / 'run'}"])


def test_an_arm_that_reports_its_blade_deep_in_the_table_is_not_moved(arm):
    arm.angles = (0, 0, 0, 0)
    with pytest.raises(mtt.HardwareError, match="inside the table, so the scene does not describe it"):
        build(arm, *CONFIRMED).connect()
    assert arm.shares().max() < 1e-6


def test_the_driver_guards_by_itself_and_ends_with_the_muscles_empty(arm):
    downwards = np.array([[0.5, 0.5, 1.0, 0.0, 0.5, 0.5, 0.5, 0.5]])
    with build(arm, *CONFIRMED) as robot:
        arm.angles = (0, -30, 0, 0)  # 5 cm above the table, which a greater angle of joint 2 approaches
        while robot._look().angles[0, 1] < -0.6:
            time.sleep(0.01)
        assert np.diff(robot.step(downwards).desired[0, 2:4]) > 0.5
    shares = arm.shares()
    assert (shares[:, 2] - shares[:, 3]).max() < 1e-6  # nor while easing off, nor in the ramp
    assert shares[0].max() < 1e-6 and shares[-1].max() < 1e-6


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_an_unconfirmed_mount_is_named_and_a_terminal_is_asked(arm, monkeypatch):
    warnings = []
    monkeypatch.setattr(mtt.log, "warning", warnings.append)
    monkeypatch.setattr("sys.stdin", Terminal("\nyes\n"))
    robot = build(arm, "scene=overhead")
    with pytest.raises(mtt.ConfigError, match="not confirmed"):
        robot.connect()
    assert arm.commands == [] and "'robot.mount_deg=[0,90,0]'" in warnings[0]
    for again in (robot, robot, build(arm), build(arm, "scene=overhead", "robot.mount_deg=[360,90,0]")):
        with again:
            assert len(warnings) == 2
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with build(arm, "scene=overhead"):
        assert len(warnings) == 3


def test_a_confirmed_mount_that_is_not_the_scenes_is_refused(arm):
    with pytest.raises(mtt.ConfigError, match=r"robot.mount_deg=\[0,90,0\].*scene.mount_deg=\[0,0,0\]"):
        build(arm, "robot.mount_deg=[0,90,0]")
