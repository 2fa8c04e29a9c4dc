"""The checks keep good flights of any kind, catch wrong units and axes, and print only remedies that work."""

import re
import shlex

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.loading import collect, reading_of
from tests.helpers.match_flights import bouncing_flights
from tests.helpers.recording_files import context_for, flight, load, made_up_throws, write_csv

HALF_TURN = np.array([-1.0, -1.0, 1.0])


@pytest.fixture(scope="module")
def flights():
    return bouncing_flights(300, seed=11)


def files_of(folder, flights, change=lambda positions: positions):
    """A file for each flight, so that none is vouched for by the others."""
    for number, (times, positions, _) in enumerate(flights):
        rows = np.c_[times, change(positions)]
        np.savetxt(folder / f"{number}.csv", rows, "%.5f", ",", header="t,x,y,z", comments="")
    return folder


def test_clean_flights_are_kept_however_short_fast_or_spinning(flights, tmp_path):
    speeds = [np.linalg.norm(positions[1] - positions[0]) / times[1] for times, positions, _ in flights]
    assert max(speeds) > 24 and min(times[-1] for times, _, _ in flights) < 0.16
    throws = load(files_of(tmp_path, flights), strict=False).throws
    whole = [throw for throw in throws if "#" not in throw.name and throw.samples == len(flights[int(throw.name)][0])]
    assert len(whole) >= 0.98 * len(flights)
    misses = [
        np.inf if throw.bounce is None else np.hypot(*throw.bounce[:2] - flights[int(throw.name)][2]) for throw in whole
    ]
    assert np.median(misses) < 0.01


WRONG = {
    "inches": (lambda p: p / 0.0254, "length_unit=0.0254"),
    "feet": (lambda p: p / 0.3048, "length_unit=0.3048"),
    "y_up": (lambda p: p[:, [0, 2, 1]] * [1, 1, -1], "frame=y_up"),
    "z_down": (lambda p: p * [1, -1, -1], "up:-z"),
    "along_x": (lambda p: p[:, [1, 0, 2]] * [1, -1, 1], "turn_deg:90"),
    "from_the_floor": (lambda p: p + np.array([0.0, 0.0, 0.76]), "origin:[0,0,0.7"),
    "other_end": (lambda p: p * HALF_TURN, "both_ends=true"),
}


@pytest.mark.parametrize("fault", WRONG)
def test_wrong_units_and_axes_are_caught_and_their_remedy_works(fault, flights, tmp_path):
    change, expected = WRONG[fault]
    with pytest.raises(mtt.DataError, match=re.escape(expected)) as refusal:
        load(files_of(tmp_path, flights[:40], change))
    share = re.search(r"(\d+) of its 40|no throw", str(refusal.value))
    assert int(share[1] or 40) >= 32
    setting = re.search(r"'ball_source\.frame=.*?'|ball_source\.\w+=[\w.]*\w", str(refusal.value))[0]
    context = context_for(*shlex.split(setting))
    assert len(collect(context, reading_of(context, path=str(tmp_path)), strict=True).throws) >= 38


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_a_wrong_clock_is_caught_with_a_guess_near_the_truth(factor, tmp_path):
    files_of(tmp_path, [(factor * np.arange(110) / 100, states[:, :3], None) for states in made_up_throws(3)])
    with pytest.raises(mtt.DataError, match="time_unit") as refusal:
        load(tmp_path)
    guess = float(re.search(r"time_unit=([\d.]+)", str(refusal.value))[1])
    assert guess == pytest.approx(1 / factor, rel=0.1) and len(load(tmp_path, time_unit=guess).throws) == 3


def test_no_setting_is_proposed_that_would_not_work_or_would_spoil_the_rest(tmp_path):
    times = np.arange(110) / 100
    files_of(tmp_path, [(times, np.linspace((0.0, 1.5, 0.3), (0.0, -1.8, 0.3), 110), None)])  # on a rail
    with pytest.raises(mtt.DataError, match="falls at") as refusal:
        load(tmp_path)
    assert "ball_source" not in str(refusal.value)
    throws = made_up_throws(4)[..., :3]
    throws[0] += (0.0, 0.0, 0.76)
    (dropped,) = load(files_of(tmp_path, [(times, positions, None) for positions in throws])).dropped
    assert "not on the table" in dropped.reason and "ball_source" not in dropped.reason


def test_flights_of_the_other_player_are_dropped_or_turned_round(tmp_path):
    throws = made_up_throws(5)
    recorded = throws.copy()
    recorded[:3, :, :3] *= HALF_TURN
    found = load(write_csv(tmp_path, recorded))  # though they are most, as in any second recording of two players
    assert len(found.throws) == 2 and all("both_ends=true" in dropped.reason for dropped in found.dropped)
    found = load(tmp_path, both_ends=True)
    np.testing.assert_allclose([throw.track.positions for throw in found.throws], throws[..., :3], atol=1e-6)
    assert [any("turned" in note for note in throw.warnings) for throw in found.throws] == [True] * 3 + [False] * 2


def test_a_rally_gives_both_players_balls_in_order(tmp_path):
    strokes, start = [], np.array([0.1, 1.6, 0.3])
    for number in range(4):
        stroke = flight(np.r_[start, -0.1 * number, -6.0, 2.7 - 3 * start[2], 60.0, 0.0, 0.0])[:, :3]
        strokes.append(stroke[: np.argmax(stroke[:, 1] < -1.6)])
        start = stroke[len(strokes[-1])] * HALF_TURN
    rally = np.concatenate([stroke * HALF_TURN**number for number, stroke in enumerate(strokes)])
    files_of(tmp_path, [(np.arange(len(rally)) / 100, rally, None)])
    assert len(load(tmp_path).throws) == 2
    throws = load(tmp_path, both_ends=True).throws
    assert [throw.name for throw in throws] == ["0#1", "0#2", "0#3", "0#4"]
    for throw, stroke in zip(throws, strokes, strict=True):
        assert throw.bounce[:2] == pytest.approx(stroke[stroke[stroke[:, 1] > -1.3, 2].argmin(), :2], abs=0.04)


def test_real_short_flights_of_two_other_labs_are_kept(lab_data):
    found = load(lab_data / "short_flights")
    assert len(found.throws) == 5 and [dropped.name for dropped in found.dropped] == ["tt3d/002"]
    for throw in load(lab_data / "short_flights", both_ends=True).throws:
        lowest = throw.track.positions[throw.track.positions[:, 2].argmin()]
        assert throw.bounce[:2] == pytest.approx(lowest[:2], abs=0.06) and lowest[1] < 0.0
        assert throw.warnings == ("turned by 180°: it flew away from the arm",) * (throw.name == "tt3d/002")


def test_any_part_of_a_real_flight_is_kept(lab_data, tmp_path):
    rng, parts = np.random.default_rng(11), []
    sets = ["short_flights", "aimy", "throws/new_ball_gun"]
    for throws in (load(lab_data / name, both_ends=True).throws for name in sets):
        for throw in rng.choice(throws, 60):
            times, length = throw.track.times, rng.uniform(0.15, 0.3)
            start = np.clip(throw.bounce[3] - rng.uniform(0.0, length), 0.0, times[-1] - length)
            rows = (times >= start) & (times <= start + length)
            parts.append((times[rows], throw.track.positions[rows], None))
    found = load(files_of(tmp_path, parts), strict=False)
    assert len(found.dropped) <= 0.02 * len(parts), found.dropped
