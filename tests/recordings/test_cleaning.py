"""From raw detections to throws: frames and units, repairs, cuts, and what the policy may see."""

import re
import shlex

import numpy as np
import pytest

import mtt
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.loading import collect, describe, reading_of
from mtt_plugins.recordings.simulated import generate
from tests.helpers.recording_files import LAB, LAUNCH, LEGACY, context_for, flight, load, made_up_throws, write_csv

TIMES = np.arange(110) * 0.01
TRUTH = flight()
SEEN = TRUTH[:, :3] + 0.001 * np.random.default_rng(0).standard_normal((110, 3))


def cleaned(times, positions):
    return clean(mtt.Track("ball", times, positions), context_for().scene, ball_physics(context_for()))


def only_throw(times, positions):
    (throw,), reasons = cleaned(times, positions)
    assert not reasons
    return throw


def error_m(throw, rows=slice(110)):
    return np.linalg.norm(throw.states[rows, :3] - TRUTH[rows, :3], axis=1).max()


def notes(throw):
    return {warning.partition(":")[0] for warning in throw.warnings}


def table_of(folder, positions, times=TIMES):
    np.savetxt(folder / "throw.csv", np.c_[times, positions], delimiter=",", header="t,x,y,z", comments="")
    return folder / "throw.csv"


def test_a_clean_throw_starts_at_its_first_sample_and_needs_no_repair():
    throw = only_throw(TIMES + 50.0, SEEN)
    np.testing.assert_array_equal(throw.observed[0, :3], SEEN[0])
    assert error_m(throw) < 0.005 and throw.warnings == () and throw.reachable and not throw.extended
    np.testing.assert_allclose(throw.states[:, 3:6][[30, 90]], TRUTH[[30, 90], 3:6], atol=0.03)


@pytest.mark.parametrize("rate_hz", [30, 60, 180, 1000])
def test_throws_are_resampled_by_their_stamps(rate_hz):
    rng = np.random.default_rng(rate_hz)
    times = np.r_[0.0, np.cumsum(rng.uniform(0.6, 1.4, round(1.05 * rate_hz)) / rate_hz)]
    positions = np.stack([np.interp(times, np.arange(130) * 0.01, axis) for axis in flight(rows=130).T[:3]], axis=1)
    assert error_m(only_throw(times, positions)) < 0.015


def test_repeats_outliers_and_dropouts_are_repaired_and_named():
    positions = SEEN.copy()
    positions[[12, 13, 80]] = positions[[11, 11, 79]]
    positions[[25, 95]] += [0.4, 0.0, -0.3]
    kept = np.r_[:35, 50:110]
    throw = only_throw(TIMES[kept], positions[kept])
    assert error_m(throw) < 0.005
    assert np.abs(throw.observed[20:50, 3:] - TRUTH[20:50, 3:6]).max() < 0.25
    expected = ("repeated rows ignored: 3", "outliers ignored: 2", "dropouts bridged: the longest is 160 ms")
    assert throw.warnings == expected


@pytest.mark.parametrize("lost", [range(56, 66), range(50, 70), range(40, 80)])
def test_a_throw_whose_bounce_was_not_seen_is_kept(lost, tmp_path):
    rows = np.delete(np.arange(160), lost)
    returned = flight(np.r_[TRUTH[-1, :3], 0.0, 6.0, 2.0, 0.0, 0.0, 0.0], rows=51)[1:, :3]
    (throw,) = load(table_of(tmp_path, np.r_[SEEN, returned][rows], rows * 0.01)).throws
    assert "dropouts bridged" in notes(throw) and error_m(throw) < 0.03


def test_stale_and_swapped_rows_are_put_right(tmp_path):
    rows = np.arange(110)
    rows[[70, 71]] = 71, 70
    rows = np.insert(rows, 50, 3)
    (throw,) = load(table_of(tmp_path, SEEN[rows], TIMES[rows])).throws
    np.testing.assert_allclose(throw.track.positions, SEEN)
    assert notes(throw) == {"stale lines ignored", "rows sorted by time"}


def test_a_short_throw_is_extended_through_its_bounce():
    throw = only_throw(TIMES[:50], SEEN[:50])
    assert throw.extended and throw.reachable and throw.duration_s == pytest.approx(0.49)
    assert error_m(throw) < 0.06


def test_a_throw_is_cut_where_a_racket_struck_it():
    returned = flight(np.r_[TRUTH[85, :3], 0.0, 6.0, 1.0, 0.0, 0.0, 0.0], rows=60)[:, :3]
    throw = only_throw(np.arange(145) * 0.01, np.r_[SEEN[:85], returned])
    assert 0.8 < throw.duration_s <= 0.85 and "cut where the ball was struck" in notes(throw)
    assert error_m(throw) < 0.02  # it flies on as if nothing had struck it


@pytest.mark.parametrize("pause_s", [0.0, 0.3, 20.0])
def test_a_log_is_cut_into_its_throws(pause_s):
    balls = made_up_throws(4)[..., :3]
    times = np.concatenate([TIMES + number * (1.1 + pause_s) for number in range(4)])
    throws, reasons = cleaned(times, balls.reshape(-1, 3))
    assert [throw.name for throw in throws] == ["ball#1", "ball#2", "ball#3", "ball#4"] and not reasons
    for throw, positions in zip(throws, balls, strict=True):
        np.testing.assert_array_equal(throw.track.positions, positions)


def test_a_ball_that_the_net_stops_is_dropped_with_that_reason():
    throws, reasons = cleaned(TIMES[:60], flight([0.0, 1.3, 0.3, 0.0, -5.0, 0.0, 0.0, 0.0, 0.0], rows=60)[:, :3])
    assert throws == [] and "at or before the net" in reasons[0]


@pytest.mark.parametrize("seed", range(12))
def test_what_is_observed_never_depends_on_later_samples(seed):
    rng = np.random.default_rng(seed)
    row = rng.integers(15, 100)
    other = SEEN.copy()
    other[row + 1 :] += rng.normal(0.0, 0.002, other[row + 1 :].shape)
    whole = only_throw(TIMES, SEEN)
    for changed in (only_throw(TIMES, other), only_throw(TIMES[: row + 1], SEEN[: row + 1])):
        np.testing.assert_array_equal(changed.observed[: row + 1], whole.observed[: row + 1])
        assert (changed.states[row - 5] != whole.states[row - 5]).any()  # while contact uses hindsight


@pytest.mark.parametrize(
    ("positions", "times", "remark"),
    [
        (1000 * SEEN, TIMES, "converted from mm"),
        (100 * SEEN, 1000 * TIMES, "converted from cm"),
        (SEEN + LEGACY, TIMES + 1.7e9, "read in the frame legacy"),
        (1000 * (SEEN + LEGACY), 1e6 * TIMES, "converted from mm"),
    ],
)
def test_what_is_certain_is_converted_and_said(positions, times, remark, tmp_path):
    found = load(table_of(tmp_path, positions, times))
    np.testing.assert_allclose(found.throws[0].track.positions, SEEN, atol=1e-9)
    assert any(each.startswith(remark) for each in found.remarks)


ELSEWHERE = {
    "lab": SEEN + LAB,
    "flies_away": SEEN * [-1, -1, 1],
    "flies_across": SEEN[:, [1, 0, 2]] * [1, -1, 1],
    "y_up": SEEN[:, [0, 2, 1]] * [1, 1, -1],
    "z_down": SEEN * [1, -1, -1],
    "from_the_floor": SEEN + np.array([0.0, 0.0, 0.76]),
    "far_origin": SEEN + np.array([5.0, -7.0, 1.0]),
    "y_up_in_mm": 1000 * SEEN[:, [0, 2, 1]] * [1, 1, -1],
}


@pytest.mark.parametrize("case", ELSEWHERE)
def test_another_frame_is_refused_with_a_setting_that_works(case, tmp_path):
    path = table_of(tmp_path, ELSEWHERE[case])
    with pytest.raises(mtt.DataError) as refusal:
        load(path)
    (setting,) = shlex.split(re.search(r"'ball_source\.frame=.*?'|ball_source\.frame=\w+", str(refusal.value))[0])
    context = context_for(setting)
    (throw,) = collect(context, reading_of(context, path=str(path)), strict=True).throws
    np.testing.assert_allclose(throw.states[30, 2:6], TRUTH[30, 2:6], atol=0.05)
    tolerance = 0.3 if case == "far_origin" else 0.02  # no recording shows where the table's edges are
    np.testing.assert_allclose(throw.track.positions, SEEN, atol=tolerance)


@pytest.mark.parametrize(
    ("positions", "times", "key", "value"),
    [(SEEN / 0.0254, TIMES, "length_unit", 0.0254), (SEEN, np.arange(110.0), "time_unit", 0.01)],
)
def test_an_unusual_unit_is_refused_until_it_is_given(positions, times, key, value, tmp_path):
    path = table_of(tmp_path, positions, times)
    with pytest.raises(mtt.DataError, match=f"ball_source.{key}"):
        load(path)
    np.testing.assert_allclose(load(path, **{key: value}).throws[0].track.positions, SEEN)


def test_a_wrong_setting_is_refused_unless_the_check_is_off(tmp_path):
    path = table_of(tmp_path, SEEN)
    with pytest.raises(mtt.DataError, match=r"ball_source\.frame=world"):
        load(path, frame="legacy")
    with pytest.raises(mtt.DataError, match=r"ball_source\.length_unit=m\."):
        load(path, length_unit="mm")
    with pytest.raises(mtt.ConfigError, match="Choose from: world, legacy"):
        load(path, frame="moon")
    found = load(path, frame={"origin": [0.0, 0.0, -0.1]}, check=False)
    assert len(found.throws) == 1 and next(iter(found.remarks)).startswith("used unchecked")


def test_one_stray_throw_is_dropped_and_a_far_one_is_named(tmp_path):
    throws = made_up_throws(4)
    throws[1, :, :2] *= -1
    throws[2] = flight(LAUNCH + np.array([0.5, 0, 0, 0, 0, 0, 0, 0, 0]))
    found = load(write_csv(tmp_path, throws))
    assert [(each.name, each.reason[:32]) for each in found.dropped] == [
        ("throws/1", "the ball flies away from the arm")
    ]
    assert describe(found).endswith("1 are out of the arm's reach: throws/2.")


def test_generated_throws_follow_their_seed_alone(monkeypatch):
    monkeypatch.setattr("mtt_plugins.recordings.loading.generate", generate)  # past conftest's cache

    def generated(*overrides):
        context = context_for("ball_source.launcher.count=5", *overrides)
        return np.concatenate([throw.observed[:80] for throw in collect(context, reading_of(context), True).throws])

    np.testing.assert_array_equal(generated(), generated("seed=1"))
    assert (generated() != generated("ball_source.launcher.seed=1")).any()
