import numpy as np
import pytest

import mtt
from tests.helpers.parabolas import detections, point
from tests.tasks.test_umpire import LAWS


def judge(folder, times, positions, clock="t", settings=()):
    np.savetxt(folder / "match.csv", np.c_[times, positions], delimiter=",", header=f"{clock},x,y,z", comments="")
    overrides = {"mode": "umpire", "mode.path": folder / "match.csv", "wandb.mode": "disabled"}
    return mtt.run_experiment(overrides | dict(settings) | {"hydra.run.dir": folder / "out"})


def test_a_log_of_two_points_gets_two_verdicts_and_their_events(tmp_path):
    rng = np.random.default_rng(0)
    (early, first), (late, second) = (detections(point(*LAWS[law][0]), rng) for law in ("2.7.1 a return", "2.6.3 long"))
    result = judge(tmp_path, np.r_[early, late + 10], np.r_[first, second])
    assert [(p["verdict"], p["loser"], p["good_returns"]) for p in result.summary["points"]] == [
        ("missed", 0, 1),
        ("out", 0, 0),
    ]
    rows = [line.split(",") for line in (result.folder / "events.csv").read_text().splitlines()]
    assert [row[2] for row in rows if row[0] == "1"] == ["toss", "top", "hit", "bounce", "end"]
    assert result.summary["stray_detections"] == 0


def test_millimetres_are_refused(tmp_path):
    times, positions = detections(point(*LAWS["a good serve"][0]), np.random.default_rng(0))
    with pytest.raises(mtt.DataError, match="not in metres"):
        judge(tmp_path, times, 1000 * positions)


@pytest.mark.parametrize(
    "stamps",
    [[4.0, 4.3], np.arange(4.0, 7.0, 0.05), [-0.3, -0.02], [0.301, 0.902, 1.503], np.arange(2.55, 6.0, 0.3)],
    ids=["two later", "many later", "just before", "in flight", "until the next point"],
)
def test_stray_detections_are_passed_over_with_a_note(stamps, tmp_path, caplog):
    caplog.set_level("INFO", "mtt")
    rng = np.random.default_rng(0)
    times, positions = detections(point(*LAWS["2.7.1 a return"][0]), rng)
    strays = np.c_[stamps, rng.uniform(-1.5, 1.5, (len(stamps), 3))]
    rows = np.r_[np.c_[times, positions], np.c_[times + 8.0, positions], strays]
    rows = rows[rows[:, 0].argsort()]
    summary = judge(tmp_path, rows[:, 0], rows[:, 1:]).summary
    assert [(p["verdict"], p["loser"], p["good_returns"]) for p in summary["points"]] == [("missed", 0, 1)] * 2
    assert summary["stray_detections"] == len(stamps) and f"Passed over {len(stamps)} stray" in caplog.text


def test_a_reflection_that_stays_in_place_is_no_point(tmp_path):
    with pytest.raises(mtt.DataError, match="holds no flight"):
        judge(tmp_path, np.arange(200) / 100, np.random.default_rng(0).normal(0.5, 0.001, (200, 3)))


def test_frames_are_counted_at_the_users_rate(tmp_path):
    times, positions = detections(point(*LAWS["a good serve"][0]), np.random.default_rng(0))
    result = judge(tmp_path, np.arange(len(times)), positions, "frame", {"ball_source.rate_hz": 180})
    assert result.summary["points"][0]["good_serve"]
