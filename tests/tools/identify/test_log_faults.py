"""Wrong units and exchanged columns in an arm's logs are named, and clean logs are left in peace."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_formats.loading import read_logs
from mtt_plugins.tools.identify.log_faults import joint_faults, pressure_faults, unit_faults
from mtt_plugins.tools.record.exploring import explore
from tests.conftest import QUIET

MUSCLES = [f"p{joint}{side}" for joint in "1234" for side in "ab"]
TO_RADIANS = np.pi / 180


@pytest.fixture(scope="module")
def explored():
    robot = mtt.Context(mtt.load_config(["robot=twin", "robot.num_arms=20"]), purpose="eval").build("robot")
    return list(explore(robot, np.random.default_rng(0), 20, steps=100, first=10))


@pytest.fixture(scope="module")
def real(lab_data):
    return read_logs([lab_data / "arm_strokes" / "originals"]).strokes


@pytest.fixture(params=["explored", "real"])
def logs(request):
    return request.getfixturevalue(request.param)


def faults(logs):
    return unit_faults(logs) + pressure_faults(logs, None) + joint_faults(logs)


def scaled(logs, table, factors):
    return [replace(log, **{table: getattr(log, table) * factors}) for log in logs]


def written(folder, logs, angle_unit="deg", pressure_unit="pct"):
    """Write the logs in degrees and percent, whatever the header says."""
    header = ["t_s", *(f"q{joint}_{angle_unit}" for joint in "1234")]
    header += [f"{muscle}{ending}_{pressure_unit}" for ending in ("", "_des") for muscle in MUSCLES]
    folder.mkdir(exist_ok=True)
    for index, log in enumerate(logs):
        columns = [0.01 * np.arange(len(log)), np.degrees(log.angles), 100 * log.pressures, 100 * log.desired]
        np.savetxt(folder / f"{index}.csv", np.column_stack(columns), "%.5f", ",", header=",".join(header), comments="")
    return folder


def test_clean_logs_have_no_fault_however_few(logs):
    for count in (1, 2, 5, 10, len(logs)):
        assert [fault for start in range(0, len(logs), count) for fault in faults(logs[start : start + count])] == []


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[1:], ids=str)
def test_exchanged_joints_are_named_and_no_sign_is_blamed(logs, order):
    (fault,) = faults([replace(log, angles=log.angles[:, order]) for log in logs])
    for joint, source in enumerate(order):
        assert (f"angle of joint {joint + 1} follows the muscles of joint {source + 1}" in fault) == (joint != source)


@pytest.mark.parametrize(
    ("table", "factors", "message"),
    [
        ("angles", TO_RADIANS, "The angles seem to be in radians"),
        ("angles", [1, TO_RADIANS, 1, 1], "joint 2 seems to be in radians"),
        ("angles", [1, 1, 1, -1], "Joint 4 turns against"),
        ("pressures", 0.01, "The measured pressures seem to be shares"),
        ("pressures", 0.04, "such as bar"),
        ("pressures", [1, 1, 1, 1, 0.01, 1, 1, 1], "measured pressures of 3a seem to be shares"),
        ("desired", [0.01, 0.01, 1, 1, 1, 1, 1, 1], "desired pressures of 1a and 1b seem to be shares"),
    ],
)
def test_a_column_that_is_too_small_or_reversed_is_named(logs, table, factors, message):
    (fault,) = faults(scaled(logs, table, np.array(factors)))
    assert message in fault


def test_one_file_in_another_unit_is_named(explored):
    logs = [replace(log, name=f"{index}.csv") for index, log in enumerate(explored)]
    logs[3:4] = scaled(logs[3:4], "angles", TO_RADIANS)
    (fault,) = faults(logs)
    assert "radians" in fault and "1 of 20 files, first in 3.csv" in fault


@pytest.mark.parametrize(
    ("units", "message"),
    [({"angle_unit": "rad"}, r"in degrees, not radians. Name it q\d_deg"), ({"pressure_unit": "share"}, "in percent")],
)
def test_a_column_that_is_too_large_is_refused_with_its_unit(explored, tmp_path, units, message):
    with pytest.raises(mtt.DataError, match=message):
        read_logs([written(tmp_path, explored[:1], **units)])


@pytest.mark.parametrize(
    ("mode", "section"),
    [(["mode=validate"], "validation"), (["mode=identify", "mode.fit.iterations=1", "mode.fit.residual=false"], "arm")],
)
def test_both_modes_name_the_cause_and_ask_for_no_more_logs(explored, tmp_path, caplog, mode, section):
    wrong = [replace(log, angles=TO_RADIANS * log.angles[:, [3, 1, 2, 0]]) for log in explored[:8]]
    overrides = [*mode, f"mode.logs={written(tmp_path / 'logs', wrong)}", *QUIET, f"hydra.run.dir={tmp_path / 'run'}"]
    unit, order, *_ = mtt.run_experiment(overrides).summary[section]["warnings"]
    assert "radians" in unit and "joints 1 and 4 seem exchanged" in order
    assert order in caplog.text and "Record more" not in caplog.text
