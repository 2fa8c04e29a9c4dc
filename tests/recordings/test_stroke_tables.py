"""Arm logs as CSV files, as people save them."""

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.arm_formats.loading import read_logs

MUSCLES = [f"p{joint}{side}" for joint in "1234" for side in "ab"]
NAMES = ["t_s", *(f"q{joint}_deg" for joint in "1234"), *(f"{name}_pct" for name in MUSCLES)]
NAMES += [f"{name}_des_pct" for name in MUSCLES]
TIMES = 0.01 * np.arange(1, 31)


def values_at(times):
    """Every column is a straight line in time, so resampling must give exactly these values."""
    return np.column_stack([times, *(20 + column + 50 * times for column in range(20))])


def text_of(values, names=NAMES):
    return "\n".join([",".join(names), *(",".join(f"{value:.9f}" for value in row) for row in values)]) + "\n"


CLEAN = text_of(values_at(TIMES))
IN_SI = values_at(TIMES) * np.repeat([1000, np.pi / 180, 0.01], [1, 4, 16])
SAVED = {
    "clean": CLEAN.encode(),
    "Excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "German Excel": CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "title, capitals and empty rows": ("Stroke 7, Tübingen\n\n" + CLEAN.upper().replace("\n", "\n,,,\n")).encode(),
    "units in brackets": CLEAN.replace("_s", " (s)").replace("_deg", " [°]").replace("_pct", " [%]").encode("cp1252"),
    "columns in another order": text_of(values_at(TIMES)[:, ::-1], NAMES[::-1]).encode(),
    "other units": text_of(IN_SI).replace("_s", "_ms").replace("_deg", "_rad").replace("_pct", "_share").encode(),
    "500 rows a second": text_of(values_at(0.018 + 0.002 * np.arange(142))).encode(),
}


def read(tmp_path, content):
    path = tmp_path / "stroke.CSV"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_logs([tmp_path]).strokes


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_stroke(form, tmp_path):
    (log,) = read(tmp_path, SAVED[form])
    expected = values_at(TIMES[1:])
    np.testing.assert_allclose(np.degrees(log.angles), expected[:, 1:5], atol=1e-6)
    np.testing.assert_allclose(np.degrees(log.speeds[1:]), 50, atol=1e-4)
    np.testing.assert_allclose(100 * np.hstack([log.pressures, log.desired]), expected[:, 5:], atol=1e-6)


def test_time_that_jumps_begins_a_new_stroke_and_copies_are_left_out(tmp_path):
    first, later = values_at(TIMES), values_at(TIMES[:20] + 0.5)
    assert [len(log) for log in read(tmp_path, text_of(np.vstack([first, later, first])))] == [29, 19]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("q3_deg", "q3"), "no column q3_deg"),
        (CLEAN.replace("0.030000000,21.500000000", "0.030000000,"), "line 4: q1_deg has no value"),
        (CLEAN.replace("0.030000000,21.500000000", "0.030000000,stuck"), "line 4: 'stuck'"),
        (CLEAN.replace("_deg", "_rad"), "q1_rad reaches 35, so it seems to be in degrees"),
        (text_of(values_at(TIMES) * np.repeat([1, 0.01], [5, 16])), "seem to be shares from 0 to 1"),
        (text_of(values_at(TIMES) * np.repeat([1000, 1], [1, 20])), "unit of the time"),
        (text_of(values_at(TIMES)[::-1]), "order of the rows"),
        ("", "no table of numbers"),
    ],
    ids=lambda value: value if len(value) < 60 else "table",
)
def test_a_fault_is_named(content, message, tmp_path):
    with pytest.raises(mtt.DataError, match=message):
        read(tmp_path, content)
