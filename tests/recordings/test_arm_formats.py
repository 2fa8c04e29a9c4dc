"""The lab's own formats of arm logs, and jumps in any."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_formats.loading import read_logs
from mtt_plugins.recordings.arm_log import ArmLog, ArmLogWriter, read_arm_logs

RANGES = ([10_000] * 8, [20_000, 18_000] * 4)


def lab_stroke(rows=30):
    """Angles rise by 0.01 rad a row. Under the lab's gain, each action raises a desired pressure by 0.02."""
    observed = np.zeros((rows, 24))
    observed[:, :4], observed[:, 8:16] = 0.01 * np.arange(rows)[:, None], 0.5
    observed[0, :4] = 1.0  # stale
    return {"ob": observed.tolist(), "action": np.full((rows + 1, 8), 4 * np.log(0.52 / 0.48)).tolist()}


def read(tmp_path, content, name="20190807-100233", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return read_logs([tmp_path], **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["20190807-100233", "renamed", "stroke.JSON"])
def test_a_lab_stroke_loses_its_stale_row_and_gets_its_desired_pressures(name, encoding, tmp_path):
    (tmp_path / "notes").write_text("Not a stroke.")
    logs = read(tmp_path, json.dumps(lab_stroke(), indent=1).encode(encoding), name)
    (log,) = logs.strokes
    assert (log.name, log.file_rows.tolist(), logs.jumps) == (name, [*range(1, 30)], [])
    np.testing.assert_allclose(log.desired[:, 3], np.minimum(0.5 + 0.02 * np.arange(29), 1.0))
    np.testing.assert_allclose(log.speeds[1:], 1.0)


def test_the_gain_of_the_actions_is_a_setting(tmp_path):
    (log,) = read(tmp_path, lab_stroke(), action_gain=0.5).strokes
    assert log.desired[1, 0] == pytest.approx(0.52**2 / (0.52**2 + 0.48**2))


@pytest.mark.parametrize(("column", "value"), [(2, 0.0), (9, 1.0)], ids=["angle", "pressure"])
def test_a_last_row_from_after_the_reset_is_cut_and_reported(column, value, tmp_path, caplog):
    stroke = lab_stroke()
    stroke["ob"][-1][column] = value
    logs = read(tmp_path, stroke)
    assert logs.strokes[0].file_rows[-1] == 28 and "20190807-100233 at row 29" in caplog.text


def test_real_strokes_keep_no_jump(lab_data):
    logs = read_logs([lab_data / "arm_strokes" / "originals"])
    assert len(logs.strokes) == 30 and 15 <= len(logs.jumps) <= 25
    assert max(np.degrees(np.abs(np.diff(log.angles, axis=0))).max() for log in logs.strokes) < 16
    # A valve follows its command within a few steps, so wrongly rebuilt commands would show.
    assert np.mean([np.abs(log.pressures[2:, :2] - log.desired[:-2, :2]).mean() for log in logs.strokes]) < 0.08


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stroke: stroke.pop("action"), "lacks the key 'action'"),
        (lambda stroke: stroke["ob"][3].pop(), "all alike, in 'ob'"),
        (lambda stroke: stroke["ob"][3].__setitem__(0, "0.1"), "all alike, in 'ob'"),
        (lambda stroke: stroke["ob"][3].__setitem__(0, float("nan")), "row 3 of ob: a value is not finite"),
        (lambda stroke: stroke["ob"][3].__setitem__(1, -45.0), "-45 is an angle that no arm can have"),
        (lambda stroke: stroke["action"].__delitem__(slice(9)), "8 actions for each row"),
    ],
)
def test_a_fault_in_a_lab_stroke_is_named(change, message, tmp_path):
    change(stroke := lab_stroke())
    with pytest.raises(mtt.DataError, match=message):
        read(tmp_path, stroke)


def o80_table(rows=101, unreferenced=0):
    """As pandas saves it: an index, then 500 rows a second in which each joint turns at 1 rad/s."""
    steps = np.arange(rows)
    columns = {"": steps, "iteration": steps + 7, "frequency": [500.0] * rows}
    columns["time_stamp"] = 1_700_000_000 * 10**9 + 2_000_000 * steps
    for joint in range(4):
        columns |= {f"position_{joint}": 0.002 * steps - 0.1 * joint, f"velocity_{joint}": [1.0] * rows}
        for kind, counts in (("desired", 14_000 + 1000 * (steps > 52)), ("observed", 12_000 + 10 * steps)):
            columns |= {f"{kind}_pressure_{joint}_{side}": counts for side in ("ago", "antago")}
        columns[f"reference_found_{joint}"] = steps >= unreferenced * (joint == 1)
    return "\n".join(",".join(map(str, row)) for row in (columns, *zip(*columns.values(), strict=True))).encode()


def test_a_table_of_the_o80_logger_is_resampled_and_scaled_by_the_limits(tmp_path):
    (log,) = read(tmp_path, o80_table(), "log.csv", ranges=RANGES).strokes
    assert log.file_rows.tolist() == [*range(0, 101, 5)]
    np.testing.assert_allclose(log.angles, 0.01 * np.arange(21)[:, None] - 0.1 * np.arange(4), atol=1e-6)
    np.testing.assert_allclose(log.pressures[-1, :2], [0.3, 0.375])
    np.testing.assert_allclose(log.desired[10:13, 0], [0.4, 0.46, 0.5])  # the command changes within step 11


def test_rows_before_an_encoder_has_its_reference_are_left_out(tmp_path, caplog):
    (log,) = read(tmp_path, o80_table(unreferenced=20), "log.csv", ranges=RANGES).strokes
    assert log.file_rows[0] == 20 and "Left out 20 rows" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "ranges", "message"),
    [
        ("log.csv", o80_table(), None, "Add mode.limits=FILE"),
        ("log.csv", o80_table(), ([15_000] * 8, [20_000] * 8), "check that mode.limits is this arm's"),
        ("log.csv", o80_table().replace(b"position_2", b"angle_2"), RANGES, "no column position_2"),
        ("log.pkl", pickle.dumps([1]), RANGES, "is a pickle"),
    ],
    ids=["no limits", "other limits", "column", "pickle"],
)
def test_a_fault_in_an_o80_log_is_named(name, content, ranges, message, tmp_path):
    with pytest.raises(mtt.MttError, match=message):
        read(tmp_path, content, name, ranges=ranges)


def swing(joints=4, muscles=8):
    """Up to 20 rad/s, as fast as the real arm's fastest joint."""
    angles = np.sin(0.2 * np.arange(60))[:, None] * np.ones(joints)
    return ArmLog(angles, np.gradient(angles, 0.01, axis=0), *np.full((2, 60, muscles), 0.5))


@pytest.mark.parametrize(("rows", "lengths"), [(slice(0), [60]), (slice(24, None), [24, 36]), (24, [24, 35])])
def test_a_jump_or_a_spike_in_any_log_is_cut_and_a_fast_swing_is_not(rows, lengths, tmp_path):
    log = swing()
    log.angles[rows, 1] += 0.4
    with ArmLogWriter(tmp_path / "log.h5") as writer:
        writer.append(log)
    logs = read_logs([tmp_path])
    assert [len(part) for part in logs.strokes] == lengths and logs.strokes[-1].file_rows[-1] == 59
    assert bool(logs.jumps) == (len(lengths) > 1)


def test_an_arm_log_follows_the_arms_shape_even_in_its_journal(tmp_path):
    writer, log = ArmLogWriter(tmp_path / "log.h5"), swing(5, 7)
    writer.append(log)
    for _ in range(2):  # as a kill leaves it, and closed
        (back,) = read_arm_logs(writer.path)
        assert back.shape == (5, 7) and np.allclose(back.rows(), log.rows())
        writer.close()
    with pytest.raises(mtt.DataError, match="5 joints and 7 muscles"):
        ArmLogWriter(writer.path).append(replace(swing(), spoiled=True))
