"""Other labs' files: launch states, match events, motion capture, ROS, and tables whose columns the user names."""

import re
import shlex
import sys

import numpy as np
import pytest

import mtt
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.loading import collect, load_throws, reading_of
from tests.helpers import export_files as exports
from tests.helpers.export_files import BAG_WRITERS, LAUNCH_WRITERS, TEXT_WRITERS, bystanders, session
from tests.helpers.recording_files import SAVED_AS, context_for, csv_text, load, made_up_throws, write_csv

TEXT = LAUNCH_WRITERS | TEXT_WRITERS
THROWS = made_up_throws(2)
BALL = session(THROWS)
OTHERS = bystanders(len(BALL))


def saved(folder, text, name="take.csv"):
    (folder / name).write_text(text)
    return folder / name


def assert_holds(found, throws=THROWS):
    assert len(found.throws) == len(throws) and not found.dropped
    for throw, states in zip(found.throws, throws, strict=True):
        if throw.samples == 1:
            np.testing.assert_allclose(throw.states[0], states[0], atol=1e-7)
        else:
            np.testing.assert_allclose(throw.track.positions, states[:, :3], atol=1e-6)
            np.testing.assert_allclose(throw.track.times, np.arange(len(states)) * 0.01, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TEXT | BAG_WRITERS)
def test_what_is_exported_is_read_back_in_the_world_frame(kind, seed, tmp_path):
    written = made_up_throws(1 + 3 * seed, seed)
    assert_holds(load((TEXT | BAG_WRITERS)[kind](tmp_path, written)), written)


def in_cells(text, change):
    separator = "\t" if "\t" in text else ","
    return "\n".join(change(line.split(separator)) for line in text.split("\n")).encode()


def with_commas(cell):
    return cell.replace(".", ",") if re.fullmatch(r"[-\d.e]+", cell) else cell


RESAVED = SAVED_AS | {
    "semicolons": lambda text: in_cells(text, lambda cells: ";".join(map(with_commas, cells))),
    "tabs": lambda text: in_cells(text, "\t".join),
    "padded": lambda text: in_cells(text, lambda cells: ";".join(cells + [""] * (40 - len(cells)))),
    "quoted": lambda text: in_cells(text, lambda cells: ",".join('"' + cell.strip('"') + '"' for cell in cells)),
}


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("kind", TEXT)
def test_an_export_saved_in_another_way_gives_the_same_throws(kind, way, tmp_path):
    path = TEXT[kind](tmp_path, THROWS)
    path.write_bytes(RESAVED[way](path.read_text()))
    assert_holds(load(path))


@pytest.mark.parametrize("kind", TEXT | BAG_WRITERS)
def test_a_damaged_export_is_read_or_refused_but_never_crashes(kind, tmp_path):
    path = (TEXT | BAG_WRITERS)[kind](tmp_path, THROWS[:1])
    path = next(path.glob("take*")) if path.is_dir() else path
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(8 if kind in BAG_WRITERS else 60):
        at = rng.integers(len(whole) if trial % 2 else min(len(whole), 500))  # the header takes half of the blows
        noise = bytes(rng.choice(list(b'0123456789.,\t-e[]"\n\0\xff'), 3).tolist())
        path.write_bytes(whole[:at] + (noise + whole[at + rng.integers(8) :]) * bool(trial % 3))
        try:
            found = load(path)
        except mtt.DataError as error:
            assert path.stem in str(error)
            refused += 1
        else:
            assert all(np.isfinite(throw.states).all() for throw in found.throws)
    assert refused > 0


@pytest.mark.parametrize("kind", TEXT | BAG_WRITERS)
def test_too_many_throws_are_refused(kind, tmp_path, monkeypatch):
    path = (TEXT | BAG_WRITERS)[kind](tmp_path, THROWS)
    monkeypatch.setattr(limits, "THROWS", 1)
    with pytest.raises(mtt.DataError, match="more than 1 throws"):
        load(path)


@pytest.mark.parametrize(("limit", "what"), [("CANDIDATES", "markers"), ("CELLS", "numbers"), ("SAMPLES", "samples")])
def test_too_large_a_take_is_refused(limit, what, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(mtt.DataError, match=f"more than 3 {what}"):
        load(saved(tmp_path, exports.vicon_text(OTHERS | {"m1": BALL})))


def triggered(text):
    return text.replace("\nFREQUENCY\t100", "\nFREQUENCY\tEXT")


CROWD = OTHERS | {"m1": BALL}
LAYOUTS = {
    "motive": lambda: exports.motive_text(CROWD, {"bat": OTHERS["racket"]}, "Millimeters"),
    "motive_labels_first": lambda: exports.motive_text(CROWD, labels="{},"),
    "motive_without_labels": lambda: exports.motive_text(CROWD, labels=","),
    "motive_body": lambda: exports.motive_text(OTHERS | {"m1:Marker1": BALL + 0.02}, {"m1": BALL}),
    "motive_1.21": lambda: (
        exports.motive_body_text(BALL, "1.21").replace("Rigid Body Marker", "Marker").replace("m1:Marker1", "twin")
    ),
    "tracker_time": lambda: exports.tracker_text(CROWD, ("Time", "s"), unit="cm"),
    "tracker_time_unlabelled": lambda: exports.tracker_text(CROWD, ("", ""), axes="TX,TY,TZ").replace(",", "\t"),
    "tracker_frames": lambda: exports.tracker_text(CROWD, unit="m"),
    "tracker_frames_labelled_above": lambda: "Take 3\n" + exports.tracker_text(CROWD, label_row=0),
    "tracker_frames_unlabelled": lambda: exports.tracker_text(CROWD, (",", ",")),
    "tracker_frames_after_labels": lambda: "\n".join(
        f"{label},{row}"
        for label, row in zip(
            ["Channel", "Component", "Unit", *[""] * 999], exports.tracker_text(CROWD).split("\n"), strict=False
        )
    ),
    "qualisys_old_bodies": lambda: exports.old_qualisys_text(CROWD),
    "qualisys_three_old_bodies_bare": lambda: exports.old_qualisys_text(dict(list(CROWD.items())[1:]), header=False),
    "qualisys_triggered": lambda: triggered(exports.qualisys_text(CROWD)),
    "qualisys_triggered_bare": lambda: triggered(exports.qualisys_text(CROWD, header=False, clock=False)),
    "vicon": lambda: exports.vicon_text(CROWD, {"bat": OTHERS["racket"]}),
    "vicon_object": lambda: exports.vicon_text(OTHERS, {"m1": BALL}),
    "qualisys": lambda: exports.qualisys_text(CROWD),
    "qualisys_without_header": lambda: exports.qualisys_text(CROWD, header=False),
    "qualisys_bare": lambda: exports.qualisys_text(CROWD, header=False, clock=False),
    "qualisys_bodies": lambda: exports.qualisys_text(CROWD, bodies=True),
    "qualisys_bodies_bare": lambda: exports.qualisys_text(CROWD, bodies=True, header=False, clock=False),
    "table": lambda: "\n".join(
        [
            "time," + ",".join(f"{name}_{axis}" for name in CROWD for axis in "xyz"),
            *exports.lines(np.c_[np.arange(len(BALL)) / 100, *CROWD.values()], ",", 6),
        ]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_of_many_markers_the_one_that_flies_is_the_ball(layout, tmp_path):
    path, reading = saved(tmp_path, LAYOUTS[layout]()), {}
    if "frames" in layout or layout == "qualisys_triggered_bare":
        with pytest.raises(mtt.DataError, match=r"Set ball_source\.rate_hz"):
            load(path)
        reading = {"rate_hz": 100}
    found = load(path, **reading)
    assert_holds(found)
    assert "taken for the ball: 'm1'" in found.throws[0].warnings


def test_the_users_rate_outranks_the_time_column_of_a_triggered_take(tmp_path):
    text = re.sub(r"(?m)^(\d+)\t[\d.]+", r"\1\t0.000", triggered(exports.qualisys_text(CROWD)))
    with pytest.raises(mtt.DataError, match=r"'EXT'\. Set ball_source\.rate_hz"):
        load(saved(tmp_path, text))
    assert_holds(load(saved(tmp_path, text), rate_hz=100))


@pytest.mark.parametrize("header", [True, False])
def test_each_unnamed_marker_gets_a_name_of_its_own(header, tmp_path):
    close = exports.qualisys_text(
        {0: OTHERS["head"], "corner": OTHERS["corner"], 1: BALL, 2: BALL + 0.01}, header=header
    )
    assert_holds(load(saved(tmp_path, close)))
    apart = saved(tmp_path, exports.qualisys_text({0: BALL - (0.3, 0.0, 0.0), 1: BALL}, header=header))
    with pytest.raises(mtt.DataError, match="'column 3', 'column 6' fly at the same time"):
        load(apart)
    assert_holds(load(apart, group="column 6"))


def test_a_damaged_first_row_is_not_taken_for_a_part_of_the_header(tmp_path):
    rows = exports.qualisys_text({"m1": BALL}, header=False, clock=False).split("\n")
    rows[9] = "about " + rows[9]
    with pytest.raises(mtt.DataError, match="line 10: 'about "):
        load(saved(tmp_path, "\n".join(rows)))


def test_markers_that_share_a_name_are_told_apart(tmp_path):
    path = saved(tmp_path, exports.vicon_text({"m1": BALL - (0.3, 0.0, 0.0), "m2": BALL}).replace("m2", "m1"))
    assert_holds(load(path, group="m1 (2)"))


@pytest.mark.parametrize("text_of", [exports.motive_text, exports.vicon_text, exports.qualisys_text])
def test_a_take_may_have_thousands_of_markers(text_of, tmp_path):
    ball = THROWS[0, :40, :3]
    markers = {f"Unlabeled marker of a long and busy take {n}": np.full_like(ball, np.nan) for n in range(2500)}
    assert load(saved(tmp_path, text_of(markers | {"m1": ball}))).throws[0].samples == 40


@pytest.mark.parametrize(("first", "capture_frames"), [(0, 1), (40211, 1), (500, 2)])
def test_times_that_motive_has_rounded_do_not_count_as_motion(first, capture_frames, tmp_path):
    def observed(digits):
        def stamp(match):
            frame = int(match[1]) + first
            return f"{frame * capture_frames},{round(frame / 120, digits):.6f}"

        text = exports.motive_text({"m1": THROWS[0, :, :3]}).replace("Rate,100.", "Rate,120.").replace(",200.", ",240.")
        return load(saved(tmp_path, re.sub(r"(?m)^(\d+),[\d.]+", stamp, text))).throws[0].observed

    np.testing.assert_allclose(observed(3), observed(6), atol=2e-3)


def test_a_marker_that_is_renamed_in_flight_gives_one_throw(tmp_path):
    early, late = THROWS[0, :, :3].copy(), THROWS[0, :, :3].copy()
    early[40:], late[:45] = np.nan, np.nan
    (throw,) = load(saved(tmp_path, exports.motive_text({"Unlabeled 9": late, "Unlabeled 8": early}))).throws
    assert throw.samples == 105 and throw.duration_s == pytest.approx(1.09)


def test_the_only_marker_of_a_clip_too_short_to_judge_is_the_ball(tmp_path):
    bounce = THROWS[0, :, 2].argmin()
    clip = THROWS[0, bounce - 8 : bounce + 9, :3].copy()
    clip[1::2] = np.nan
    saved(tmp_path, exports.ros1_text(clip))
    assert len(load(tmp_path).throws) == 1


def test_a_ball_that_lies_still_for_most_of_a_take_is_found(tmp_path):
    rest = THROWS[0, 0, :3] + np.random.default_rng(0).normal(0, 0.0003, (8000, 3))
    (throw,) = load(saved(tmp_path, exports.vicon_text({"m1": np.r_[rest, THROWS[0, :, :3]]}))).throws
    assert throw.bounce[:2] == pytest.approx(THROWS[0, THROWS[0, :, 2].argmin(), :2], abs=0.03)


def test_two_things_that_fly_at_once_are_listed_with_settings_that_work(tmp_path):
    path = saved(tmp_path, exports.vicon_text(OTHERS | {"a:one": BALL, "b two": BALL - (0.3, 0.0, 0.0)}))
    with pytest.raises(mtt.DataError, match="'a:one', 'b two' fly at the same time") as refusal:
        load(path)
    for setting, count in zip(re.findall(r'"ball_source.*?"', str(refusal.value)), (2, 4), strict=True):
        context = context_for(*shlex.split(setting))
        assert len(collect(context, reading_of(context, path=str(path)), strict=True).throws) == count
    assert_holds(load(saved(tmp_path, exports.vicon_text({"cork": BALL - (0.3, 0.0, 0.0), "Ball": BALL}))))


def test_a_take_in_which_nothing_flies_lists_its_markers(tmp_path):
    path = saved(tmp_path, exports.qualisys_text(OTHERS))
    with pytest.raises(mtt.DataError, match=r"nothing in it flies like a ball\. It tracks 'corner', 'racket', 'head'"):
        load(path)
    with pytest.raises(mtt.ConfigError, match="groups found are: corner, head, racket"):
        load(path, group="ball")


def test_a_take_with_another_axis_up_still_shows_its_ball(tmp_path):
    path = saved(tmp_path, exports.vicon_text({name: each[:, [0, 2, 1]] * (1, 1, -1) for name, each in CROWD.items()}))
    with pytest.raises(mtt.DataError, match=r"ball_source\.frame=y_up"):
        load(path)
    assert_holds(load(path, frame="y_up"))


PRINTED = {
    "ros1_pose": exports.ros1_text(BALL, "pose.position"),
    "ros1_without_stamps": exports.ros1_text(BALL, stamps=False),
    "ros2_pose": exports.ros2_text(BALL, rest=",0.0,0.0,0.0,1.0"),
    "ros2_without_frame": exports.ros2_text(BALL, frames=""),
    "ros2_transforms": exports.ros2_text(OTHERS["racket"], "world,bat") + exports.ros2_text(BALL, "world,orb"),
    "bagpy": "header.stamp.secs,header.stamp.nsecs,header.frame_id,point.x,point.y,point.z\n" + exports.ros2_text(BALL),
}


@pytest.mark.parametrize("way", PRINTED)
def test_other_printed_topics_are_read(way, tmp_path):
    assert_holds(load(saved(tmp_path, PRINTED[way], "topic.txt")))


@pytest.mark.parametrize("kind", ["Point", "PoseStamped", "TransformStamped", "TFMessage"])
@pytest.mark.parametrize("storage", ["bag", "mcap"])
def test_the_topic_that_flies_is_found_in_a_bag(storage, kind, tmp_path):
    topics = {("/racket", "PoseStamped"): OTHERS["racket"], ("/seen", kind): BALL}
    assert_holds(load(exports.write_bag(tmp_path, storage, topics)))


def test_a_bag_without_positions_or_without_the_package_says_so(tmp_path, monkeypatch):
    path = exports.write_bag(tmp_path, "bag", {})
    with pytest.raises(mtt.DataError, match=r"topics are: /notes \(std_msgs/msg/String\)"):
        load(path)
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(mtt.DataError, match=r"pip install '\.\[ros\]'"):
        load(path)


def test_launch_states_keep_their_names_and_may_have_other_units_or_no_spin(tmp_path):
    states = THROWS[:, 0]
    header = "Name,x [mm],y [mm],z [mm],vx [km/h],vy [km/h],vz [km/h],wx_rpm,wy_rpm,wz_rpm"
    rows = exports.lines(states * np.repeat([1000, 3.6, 30 / np.pi], 3), ",", 9)
    found = load(saved(tmp_path, f"{header}\nslow,{rows[0]}\n007,{rows[1]}\n"))
    assert_holds(found)
    assert [throw.name for throw in found.throws] == ["take/slow", "take/007"]
    spinless = saved(tmp_path, "\n".join(["x,y,z,vx,vy,vz", *exports.lines(1000 * states[:, :6], ",", 6)]))
    assert_holds(load(spinless), THROWS * np.repeat([1, 1, 0], 3))


@pytest.mark.parametrize(
    ("names", "cells", "warning"),
    [
        ("sx,sy,sz", "150,0,40", "no spin, as these columns were left out: 'sx', 'sz'"),
        ("Topspin,Sidespin", "150,40", "no spin, as these columns were left out: 'Topspin', 'Sidespin'"),
        ("Drall,player", "1400,Ma", "no spin, as these columns were left out: 'Drall'."),
        ("spin", "[150 0 40]", "no spin, as these columns were left out: 'spin'"),
        ("wx [U/min],wy [U/min],wz [U/min]", "150,0,40", "spin taken as rad/s, since its unit is unknown: 'u/min'"),
        ("wx,wy,wz,speed", "150,0,40,6.3", ""),
        ("player,row,spin", "Ma,1,0", ""),
    ],
)
def test_columns_that_may_hold_an_unread_spin_are_named(names, cells, warning, tmp_path, caplog):
    path = saved(tmp_path, f"name,x,y,z,vx,vy,vz,{names}\nloop,0.0,1.6,0.3,-0.3,-6.0,1.8,{cells}\n")
    (throw,) = load_throws(context_for(), path=str(path))
    in_training = [record.message for record in caplog.records if record.levelname == "WARNING"]
    for told in (in_training, throw.warnings, load(path, check=False).throws[0].warnings):
        assert len(told) == bool(warning) and warning in "".join(told)


def test_spin_columns_that_the_user_names_are_read(tmp_path):
    path = saved(tmp_path, exports.launch_text(THROWS).replace("wx,wy,wz", "sx,sy,sz"))
    found = load(path, columns={"wx": "sx", "wy": "sy", "wz": "sz"})
    assert_holds(found)
    assert not found.remarks


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("serve 1", "Total", "'Total' seems to sum up"),
        (",wz", ",w", "no column for wz"),
        (r"\n(serve 1,)[^,]*", r"\n\1", "line 3: a number of the launch state"),
    ],
)
def test_a_row_that_is_no_whole_launch_state_is_refused(old, new, message, tmp_path):
    with pytest.raises(mtt.DataError, match=message):
        load(saved(tmp_path, re.sub(old, new, exports.launch_text(THROWS))))


def test_a_flight_without_times_is_not_taken_for_launch_states(tmp_path):
    path = saved(tmp_path, "\n".join(["x,y,z,vx,vy,vz", *exports.lines(THROWS[0, :, :6], ",", 6)]))
    with pytest.raises(mtt.DataError, match=r"no launch states\. Set ball_source\.rate_hz"):
        load(path)
    assert_holds(load(path, rate_hz=100), THROWS[:1])


def test_match_events_give_one_player_or_both_ends(tmp_path):
    path = saved(tmp_path, exports.match_text(THROWS) + "Player 0,/game_1,shot_p2,9.0,[1 0 1],[-5 0 1],[nan nan nan]\n")
    found = load(path)
    assert_holds(found)
    assert found.throws[0].name == "take/Player 0/game_0/rally_0/event0" and "missing: 1" in found.throws[0].warnings[0]
    assert_holds(load(path, group="Player 1"), THROWS[1:])
    assert_holds(load(path, both_ends=True), THROWS.repeat(2, axis=0))


@pytest.mark.parametrize(
    ("header", "reading"),
    [
        ("Wurf,Zeit,Quer [m],Längs,Hoch", {"columns": {"time": "zeit", "x": "Quer [m]", "y": "Längs", "z": 5}}),
        ("", {"columns": {"throw": 1, "time": 2, "x": 3, "y": 4, "z": 5}}),
        ("throw,step,x,y,z", {"rate_hz": 100}),
        ("throw,n,x,y,z", {"columns": {"frame": "n"}, "rate_hz": 1}),
        ("throw,frame,x,y,z", {"rate_hz": 1}),
    ],
)
def test_the_user_can_name_the_columns_and_the_rate(header, reading, tmp_path):
    path = saved(tmp_path, csv_text(THROWS).replace("throw,time,x,y,z", header))
    with pytest.raises(mtt.DataError, match=r"ball_source\.(columns|rate_hz)") as refusal:
        load(path)
    assert ("no header" in str(refusal.value)) == (header == "")
    assert_holds(load(path, **reading))


def test_a_header_that_does_not_fit_is_quoted_and_a_wrong_name_is_refused(tmp_path):
    path = saved(tmp_path, csv_text(THROWS).replace("throw,time,x,y,z", "throw time x y z"))
    with pytest.raises(mtt.DataError, match="is 'throw time x y z'"):
        load(path)
    with pytest.raises(mtt.DataError, match=r"columns\.x is 'u'.*header is throw, time, x, y, z"):
        load(write_csv(tmp_path, THROWS), columns={"x": "u"})


@pytest.mark.parametrize(
    "text",
    [
        "file,player\n1.csv,A\n2.csv,B\n",
        "id;x_spin;y_spin;z_spin\n1;10.5;2.5;3.5\n2;11.5;2.5;3.5\n",
        "file,time,speed,rpm\na.csv,1.5,4.5,1200\n",
        "file,x,y,z\na.csv,0.1,1.4,0.6\n",
        "1,2,3,4\n2,2,3,4\n",
    ],
)
def test_an_index_beside_the_throws_is_passed_over_with_a_note(text, tmp_path, caplog):
    write_csv(tmp_path, THROWS)
    saved(tmp_path, text, "index.csv")
    assert len(load_throws(context_for(), path=str(tmp_path))) == 2
    assert re.search(r"Passed over: .*index\.csv", caplog.text)


def test_real_matches_give_the_peoples_shots_with_their_spin(lab_data):
    found = load(lab_data / "matches.csv")
    assert len(found.throws) == 467 and len(found.dropped) == 1  # a mishit that flies backwards
    launches = np.array([throw.states[0] for throw in found.throws])
    assert np.median(launches[:, 1]) > 1.37 and np.median(launches[:, 6]) > 100  # from behind the table, with topspin
