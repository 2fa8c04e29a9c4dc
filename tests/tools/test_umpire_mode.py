import numpy as np
import pytest

import mtt
from tests.helpers.parabolas import detections, point
from tests.tasks.test_umpire import LAWS


def judge(folder, times, positions):
    np.savetxt(folder / "match.csv", np.c_[times, positions], delimiter=",", header="t,x,y,z", comments="")
    overrides = {"mode": "umpire", "mode.path": folder / "match.csv", "wandb.mode": "disabled"}
    return mtt.run_experiment(overrides | {"hydra.run.dir": folder / "out"})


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


def test_millimetres_are_refused(tmp_path):
    times, positions = detections(point(*LAWS["a good serve"][0]), np.random.default_rng(0))
    with pytest.raises(mtt.DataError, match="not in metres"):
        judge(tmp_path, times, 1000 * positions)
