"""Arm logs survive a kill at any byte, and the step timing's figures."""

import h5py
import numpy as np
import pytest

import mtt
from mtt_plugins.devices.timing import Timing
from mtt_plugins.recordings.arm_log import ArmLog, ArmLogWriter, read_arm_logs

STROKES = [ArmLog.from_rows(np.arange(24 * rows).reshape(rows, 24) + rows, rows == 3) for rows in (2, 3, 4)]


def content(logs):
    return [(log.rows().tolist(), log.spoiled) for log in logs]


def test_the_file_has_the_documented_tables(tmp_path):
    with ArmLogWriter(tmp_path / "arm_log.h5", {"robot": "pamy2"}) as writer:
        for stroke in STROKES:
            writer.append(stroke)
    assert [path.name for path in tmp_path.iterdir()] == ["arm_log.h5"]
    with h5py.File(tmp_path / "arm_log.h5") as file:
        assert (file.attrs["format"], file.attrs["notes"]) == (1, '{"robot": "pamy2"}')
        assert (file["lengths"][()].tolist(), file["spoiled"][()].tolist()) == ([2, 3, 4], [False, True, False])
        first = [file[name][0].tolist() for name in ("angles", "speeds", "pressures", "desired")]
    assert first == [[*range(2, 6)], [*range(6, 10)], [*range(10, 18)], [*range(18, 26)]]


@pytest.mark.parametrize("lost_bytes", [1, 4 * 96, 4 * 96 + 5])
def test_a_kill_costs_only_the_stroke_being_written(tmp_path, lost_bytes):
    path, journal = tmp_path / "arm_log.h5", tmp_path / "arm_log.h5.journal"
    killed = ArmLogWriter(path)
    for stroke in STROKES:
        killed.append(stroke)
    journal.write_bytes(journal.read_bytes()[:-lost_bytes])
    assert content(read_arm_logs(tmp_path)) == content(STROKES[:2])
    with ArmLogWriter(path) as writer:
        writer.append(STROKES[2])
        unfolded = journal.read_bytes()
    journal.write_bytes(unfolded)  # as if killed between folding the journal in and deleting it
    assert content(read_arm_logs(path)) == content(STROKES)


def test_another_file_is_refused(tmp_path):
    (tmp_path / "arm_log.h5").write_text("angles")
    with pytest.raises(mtt.DataError, match="cannot be read as an arm log"):
        read_arm_logs(tmp_path)


def test_timing_percentiles_and_missed_deadlines():
    timing = Timing()
    for step in range(1000):
        timing.add((step + 0.5) * 1e-5, missed=step < 5)
    assert timing.figures() == {
        "steps": 1000,
        "latency_median_ms": 5.0,
        "latency_p99_ms": 9.9,
        "missed_deadline_share": 0.005,
    }
