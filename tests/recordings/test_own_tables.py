"""A lab's own table, read by `mode.columns`."""

import re

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_formats.loading import read_logs
from mtt_plugins.recordings.arm_formats.own_tables import Columns
from tests.conftest import QUIET

NAMED = {"time_s": "time", "angles_deg": ["q[1]", "q[0]"], "desired": ["valve"], "pressure_range": (2, 4)}
TABLE = "Time,q[0],q[1],Valve,Gauge (bar)\n" + "".join(
    f"{trial + 0.025 * row:.3f},{10 + row},{-2 * row},{4 if row > 1 else 2},{2 + 0.25 * row}\n"
    for trial in (7, 3)
    for row in range(5)
)


def read(tmp_path, text=TABLE, encoding="utf-8", **changes):
    (tmp_path / "lab.csv").write_text(text, encoding)
    return read_logs([tmp_path / "lab.csv"], copies=True, columns=Columns(**NAMED | changes)).strokes


def test_it_is_resampled_and_a_new_log_begins_where_time_goes_back(tmp_path):
    first, second = read(tmp_path)
    np.testing.assert_allclose(np.degrees(first.angles), [0, 10] + np.arange(11)[:, None] * [-0.8, 0.4])
    np.testing.assert_allclose(first.desired[:, 0], [0, 0, 0, 0.5, *[1] * 7])
    np.testing.assert_array_equal(first.pressures, first.desired)
    np.testing.assert_allclose(second.samples, [[5, 6, 7, 8, 9], [0, 2.5, 5, 7.5, 10]])
    np.testing.assert_allclose(second.part(2, 8).samples, [[6, 7], [0.5, 3]])
    np.testing.assert_allclose(read(tmp_path, pressures=["gauge"])[0].pressures[:, 0], np.arange(11) / 20)


def test_it_reads_alike_however_it_was_saved_and_named(tmp_path):
    usual = read(tmp_path)[1].rows()
    spreadsheet = "Leg, second day\n\n" + TABLE.upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    np.testing.assert_array_equal(read(tmp_path, spreadsheet, "utf-16")[1].rows(), usual)
    bare = read(tmp_path, TABLE.partition("\n")[2], time_s=1, angles_deg=[3, 2], desired=[4])
    np.testing.assert_array_equal(bare[1].rows(), usual)


def test_a_row_that_lacks_a_value_is_bridged(tmp_path):
    log = read(tmp_path, TABLE.replace("7.075,13", "7.075,"))[0]
    np.testing.assert_allclose(log.rows(), read(tmp_path)[0].rows(), atol=1e-9)
    assert log.samples[0].tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"desired": ["valves"]}, r"no column valves\. Did you mean valve\? Its columns are time, 2 \(q\[0\]\), 3"),
        ({"angles_deg": ["q"]}, "several columns q"),
        ({"angles_deg": ["valve"]}, "valve twice"),
        ({"pressure_range": (0, 3)}, r"line 4: valve is 4, outside pressure_range:\[0,3\]"),
        ({"angles_deg": None, "angles_rad": [2, 3]}, "write angles_deg"),
        ({"time_s": 2, "angles_deg": [3]}, "write time_ms"),
        ({"time_s": 3, "angles_deg": [2]}, "Time does not rise"),
    ],
)
def test_a_mistake_is_named(changes, message, tmp_path):
    with pytest.raises(mtt.MttError, match=message):
        read(tmp_path, **changes)


def test_without_columns_the_message_lists_them_and_shows_a_line_that_works(tmp_path):
    (tmp_path / "lab.csv").write_text(TABLE)
    command = ["mode=validate", f"mode.logs={tmp_path}/lab.csv", *QUIET, f"hydra.run.dir={tmp_path}/out"]
    with pytest.raises(
        mtt.DataError, match=r"Its columns are time, 2 \(q\[0\]\), 3 \(q\[1\]\), valve, gauge"
    ) as caught:
        mtt.run_experiment(command)
    line = re.search(r"'(mode\.columns=.*)'", str(caught.value))[1].replace("LOW,HIGH", "2,4")
    for names in ("2,3", "valve", "gauge"):
        line = line.replace("NAMES", names, 1)
    with pytest.raises(mtt.ConfigError, match="has 2 joints and 1 muscles, but robot=twin"):
        mtt.run_experiment([*command, line])
    with pytest.raises(mtt.ConfigError, match="either angles_deg or angles_rad"):
        mtt.run_experiment([*command, line.replace("angles_deg:[2,3],", "")])
