"""robot=o80 against a stand-in that offers the documented calls of the lab's client, and no others."""

import ctypes
import json
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_log import read_arm_logs
from tests.conftest import QUIET
from tests.helpers.mock_lab import START_DEG, at_action

PAMY1 = {
    "min_pressures_ago": [13000, 13500, 10000, 8000],
    "max_pressures_ago": [22000, 25000, 22000, 22000],
    "min_pressures_antago": [13000, 14500, 10000, 8000],
    "max_pressures_antago": [22000, 23000, 22000, 22000],
}
LOWEST, HIGHEST = ((PAMY1[f"{end}_pressures_ago"], PAMY1[f"{end}_pressures_antago"]) for end in ("min", "max"))
OVERWRITE = object()
SHORT = ["task.max_steps=10", "eval.episodes=1", "ball_source.launcher.count=5", *QUIET]
LIBC = ctypes.CDLL(None)
LIBC.signal.argtypes = (ctypes.c_int, ctypes.c_void_p)


class Backend:
    def __init__(self):
        self.alive, self.references = True, [True] * 4
        self.applied = []  # each pulse's agonists and antagonists
        self._pending, self._iteration = None, 0

    def attach(self, segment_id):
        if segment_id != "real_robot":
            raise RuntimeError("no such segment")
        # As the lab's client does: behind Python's back, SIGINT gets a C function that stops nothing.
        LIBC.signal(signal.SIGINT, ctypes.cast(LIBC.abs, ctypes.c_void_p))
        return SimpleNamespace(add_command=self._add_command, pulse=self._pulse, latest=self._latest)

    def _add_command(self, agonists, antagonists, mode):
        assert mode is OVERWRITE and [type(value) for value in agonists + antagonists] == [int] * 8
        self._pending = (agonists, antagonists)

    def _pulse(self):
        self.applied.append(self._pending)
        return self._latest()

    def _latest(self):
        self._iteration += self.alive
        pairs = list(zip(*(self.applied or [LOWEST])[-1], strict=True))
        values = {
            "iteration": self._iteration,
            "time_stamp": time.monotonic_ns(),
            "positions": np.radians(START_DEG).tolist(),
            "velocities": [0.0] * 4,
            "observed_pressures": pairs,
            "desired_pressures": pairs,
            "references_found": self.references,
        }
        return SimpleNamespace(**{f"get_{name}": lambda value=value: value for name, value in values.items()})


@pytest.fixture
def backend(monkeypatch):
    backend = Backend()
    monkeypatch.setitem(sys.modules, "o80", SimpleNamespace(Mode=SimpleNamespace(OVERWRITE=OVERWRITE)))
    monkeypatch.setitem(sys.modules, "o80_pam", SimpleNamespace(FrontEnd=lambda _: backend.attach("real_robot")))
    yield backend
    signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))


@pytest.fixture
def overrides(tmp_path):
    (tmp_path / "pamy1.json").write_text(json.dumps(PAMY1))
    # The segment's name is the arm's identity, so tests that run side by side each need their own.
    arm = ["robot=o80", f"robot.limits={tmp_path}/pamy1.json", f"robot.segment_id={tmp_path}"]
    return [*arm, "robot.safety.ramp_s=0.1", "robot.safety.deadline_s=5", "robot.start.check_directions=false"]


def build(overrides):
    return mtt.Context(mtt.load_config(overrides)).build("robot")


def assert_ramped_down(backend):
    applied = np.array(backend.applied)
    assert (applied >= LOWEST).all() and (applied <= HIGHEST).all()
    assert backend.applied[-1] == LOWEST
    assert (np.diff(applied[-4:].sum(axis=(1, 2))) < 0).all()


def test_shares_become_the_labs_units_and_back(backend, overrides):
    shares = np.array([[0.0, 1.0, 0.5, 0.5, 1.0, 0.0, 0.25, 0.75]])
    with build(overrides) as robot:
        state = robot.step(shares)
        np.testing.assert_allclose(np.degrees(state.angles[0]), START_DEG)
    assert ([13000, 19250, 22000, 11500], [22000, 18750, 10000, 18500]) in backend.applied
    np.testing.assert_allclose(state.pressures, shares)
    assert_ramped_down(backend)


def test_a_training_run_keeps_its_arm_log(backend, overrides, tmp_path):
    result = mtt.run_experiment([*overrides, "steps=20", *SHORT, f"hydra.run.dir={tmp_path}/run"])
    assert (result.summary["robot"], result.summary["steps"]) == ("o80", 20)
    assert [len(log) for log in read_arm_logs(result.folder)] == [11] * 3
    assert_ramped_down(backend)


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"alive": False}, "has been silent"), ({"references": [True, True, False, True]}, "reference of joint 3,")],
)
def test_a_dead_backend_or_an_unknown_angle_is_a_fault(backend, overrides, fault, message):
    with pytest.raises(mtt.HardwareError, match=message), build(overrides) as robot:
        robot.step(np.full((1, 8), 0.5))
        vars(backend).update(fault)
        for _ in range(3000):
            robot.step(np.full((1, 8), 0.5))
    assert_ramped_down(backend)


def test_ctrl_c_stops_a_run_although_the_client_takes_the_signal(backend, overrides, tmp_path):
    with at_action(5, lambda: os.kill(os.getpid(), signal.SIGINT)), pytest.raises(KeyboardInterrupt):
        mtt.run_experiment([*overrides, "steps=50", *SHORT, f"hydra.run.dir={tmp_path}/run"])
    assert [len(log) for log in read_arm_logs(tmp_path / "run")] == [5]
    assert_ramped_down(backend)


def test_ctrl_c_also_survives_an_arm_that_another_thread_connects(backend, overrides):
    robot = build(overrides)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(robot.connect).result()
        pool.submit(robot.disconnect).result()
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_signs_offsets_and_swaps_act_as_on_the_pamy2(backend, overrides):
    swaps = [f"robot.swap_{kind}=[false,true,false,false]" for kind in ("commands", "measured")]
    shares = np.array([[0.5, 0.5, 1.0, 0.0, 0.5, 0.5, 0.5, 0.5]])
    with build([*overrides, "robot.signs=[1,-1,1,1]", "robot.offsets_deg=[0,-90,10,0]", *swaps]) as robot:
        state = robot.step(shares)
    np.testing.assert_allclose(np.degrees(state.angles[0]), [0.6, -44.8, 8.4, -0.8])
    assert ([17500, 13500, 16000, 15000], [17500, 23000, 16000, 15000]) in backend.applied
    np.testing.assert_allclose(state.pressures, shares)
    assert_ramped_down(backend)


def test_the_operator_can_vouch_for_a_joint_without_a_reference(backend, overrides):
    backend.references = [True, True, True, False]
    with pytest.raises(mtt.HardwareError, match=r"reference of joint 4,.*robot.aligned_joints=\[4\]"):
        build(overrides).connect()
    with build([*overrides, "robot.aligned_joints=[4]"]):
        backend.references = [False, True, True, False]
    with pytest.raises(mtt.HardwareError, match="reference of joint 1,"):
        build([*overrides, "robot.aligned_joints=[4]"]).connect()
    with pytest.raises(mtt.ConfigError, match="aligned_joints"):
        build([*overrides, "robot.aligned_joints=[0]"])


def test_a_missing_client_or_backend_is_named(backend, overrides, monkeypatch):
    monkeypatch.setattr(sys.modules["o80_pam"], "FrontEnd", backend.attach)
    with pytest.raises(mtt.HardwareError, match="'elsewhere' does not answer"):
        build([*overrides, "robot.segment_id=elsewhere"]).connect()
    monkeypatch.setitem(sys.modules, "o80_pam", None)
    robot = build(overrides)  # the import waits for `connect`
    with pytest.raises(mtt.HardwareError, match="needs the lab's modules"):
        robot.connect()
