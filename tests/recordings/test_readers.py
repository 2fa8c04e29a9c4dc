"""Each file format: clean, saved in odd ways, damaged, and too large."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest

import mtt
from mtt_plugins.physics.flight import ball_physics, constant_law
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.files import Readers
from mtt_plugins.recordings.formats.text import read_table
from mtt_plugins.recordings.loading import collect, reading_of
from tests.helpers import recording_files as files
from tests.helpers.recording_files import LEGACY, SAVED_AS, WRITERS, context_for, csv_text, load, made_up_throws

TRACKED = [kind for kind in WRITERS if kind != "deepmind"]
TEXT = ["lab_json", "tennicam_log", "robot_log", "csv", "deepmind"]
HDF5 = ["lab_hdf5", "aimy", "mtt"]


@pytest.fixture(scope="module")
def throws():
    return made_up_throws(3)


def one_file(kind, folder, throws):
    path = WRITERS[kind](folder, throws)
    return next(path.glob("0.*")) if path.is_dir() else path


def assert_same(found, expected, tolerance=1e-9):
    assert len(found.throws) == len(expected.throws) > 0
    assert not found.dropped
    for one, other in zip(found.throws, expected.throws, strict=True):
        np.testing.assert_allclose(one.states[:, :3], other.states[:, :3], atol=tolerance)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", TRACKED)
def test_what_is_written_is_read_back_in_the_world_frame(kind, seed, tmp_path):
    written = made_up_throws(1 + 4 * seed, seed)  # more than ten, which must not be sorted as text
    found = load(WRITERS[kind](tmp_path, written))
    assert len(found.throws) == len(written) and not found.dropped and not found.remarks
    for throw, states in zip(found.throws, written, strict=True):
        np.testing.assert_allclose(throw.track.positions, states[:, :3], atol=1e-6)
        np.testing.assert_allclose(throw.track.times, np.arange(len(states)) * 0.01, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_deepminds_states_are_flown_under_their_own_law_and_turned_towards_the_arm(seed, tmp_path):
    written = made_up_throws(6, seed, 0.0, constant_law(ball_physics(context_for())))
    turned = written.copy()
    turned[::2] *= np.tile([-1, -1, 1], 3)
    found = load(files.write_deepmind(tmp_path, turned))
    for number, (throw, states) in enumerate(zip(found.throws, written, strict=True)):
        np.testing.assert_allclose(throw.states[: len(states)], states, atol=1e-9)
        assert any("turned" in warning for warning in throw.warnings) == (number % 2 == 0)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_found_by_content(kind, throws, tmp_path):
    path = one_file(kind, tmp_path, throws)
    assert_same(load(shutil.copy(path, tmp_path / "recording.dat")), load(path))


@pytest.mark.parametrize(("step", "stamps"), [(10_000, np.uint64), (10, np.int32), (0.01, float), (10**7, np.int64)])
def test_the_unit_of_hdf5_stamps_is_inferred(step, stamps, throws, tmp_path):
    found = load(files.write_lab_hdf5(tmp_path, throws, step=step, stamps=stamps))
    assert [throw.duration_s for throw in found.throws] == pytest.approx([1.09] * 3)


def test_groups_are_selected_and_a_shifted_copy_is_used_once(throws, tmp_path):
    files.write_lab_hdf5(tmp_path, throws)
    files.write_lab_hdf5(tmp_path, throws[:1], "shifted", files.LAB + np.array([0.1, 0.0, 0.0]))
    path = files.write_lab_hdf5(tmp_path, throws[:2], "originals_vel_lowpass", LEGACY, 10, np.int32)
    found = load(path)
    assert [throw.name for throw in found.distinct] == [f"store/originals/{number}" for number in range(3)]
    assert len(found.copies) == 3 and found.copies["store/originals_vel_lowpass/1"] == "store/originals/1"
    assert len(load(path, group="originals_vel_lowpass").distinct) == 2
    with pytest.raises(mtt.ConfigError, match="originals, originals_vel_lowpass, shifted"):
        load(path, group="other")


def test_a_file_given_twice_gives_each_throw_once(throws, tmp_path):
    path = files.write_csv(tmp_path, throws)
    found = load([path, path])
    assert found.copies == {f"throws/{number} (2)": f"throws/{number}" for number in range(3)}


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", TEXT)
def test_text_saved_in_another_way_gives_the_same_throws(kind, way, throws, tmp_path):
    path = one_file(kind, tmp_path, throws)
    clean = load(path)
    path.write_bytes(SAVED_AS[way](path.read_text()))
    assert_same(load(path), clean)


def without_first_column(text):
    return re.sub(r"(?m)^[^,]*,", "", text)


TABLES = {
    "decimal_commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs_and_decimal_commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces": lambda text: text.replace(",", "   "),
    "quoted_decimal_commas": lambda text: re.sub(r"[^,\n]+", lambda cell: f'"{cell[0]}"'.replace(".", ","), text),
    "excel": lambda text: "sep=;\nThrows;;;;\n;;;;\n" + text.replace(",", ";").replace(".", ",") + ";;;;\n",
    "trailing_separator": lambda text: text.replace("\n", ",\n"),
    "units_in_header": lambda text: text.replace("time,x,y,z", "Time (s), Ball X [m], Ball Y [m], Ball Z [m]"),
    "row_of_units": lambda text: text.replace("z\n", "z\n,s,m,m,m\n"),
    "numpy_header": lambda text: "# made by savetxt\n# " + text,
    "other_order": lambda text: re.sub(r"(?m)^(.*),(.*),(.*)$", r"\3,\1,\2", text),
    "joined_files": lambda text: text.replace("\n1,0.0,", "\nthrow,time,x,y,z\n1,0.0,"),
    "named_once": lambda text: re.sub(r"(?m)^\d,(?!0\.0,)", ",", text),
    "clock_restarts": without_first_column,
    "no_header": lambda text: without_first_column(text).partition("\n")[2],
    "minus_signs": lambda text: text.replace("-", "\u2212"),
}


@pytest.mark.parametrize("way", TABLES)
def test_a_table_laid_out_in_another_way_gives_the_same_throws(way, throws, tmp_path):
    path = files.write_csv(tmp_path, throws)
    clean = load(path)
    path.write_text(TABLES[way](path.read_text()))
    assert_same(load(path), clean)


@pytest.mark.parametrize("seed", range(30))
def test_any_table_of_numbers_is_read_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rng.integers(1, 700), rng.integers(2, 9))) * 10.0 ** rng.integers(-8, 12)
    separator, mark = [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", "."), (" ", ",")][seed % 7]
    names = [f"c{column}" for column in range(values.shape[1])]
    lines = [separator.join(names), *(separator.join(map(repr, row)).replace(".", mark) for row in values.tolist())]
    lines.insert(rng.integers(len(lines)), "")
    (tmp_path / "table").write_bytes(list(SAVED_AS.values())[rng.integers(7)]("\n".join(lines)))
    table = read_table(tmp_path / "table")
    assert list(table.names) == names
    np.testing.assert_array_equal(table.numbers(range(len(names))), values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,0.05,", "1,soon,", r"line 117: 'soon' in column 'time'"),
        ("1,0.05,", "1,,", r"line 117, throw '1'"),
        ("1,0.05,", "1,inf,", r"line 117, throw '1'"),
        ("1,0.05,", "1,0,05,", r"line 117: 6 cells where 5"),
        ("1,0.05,", '1,"0,05",', "decimal mark is unclear"),
        (",z\n", ",height\n", "no column for z"),
        ("throw,", "x,", "more than one column named 'x'"),
        ("x,y,z", "x [mm],y [m],z [m]", "different units"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(old, new, message, throws, tmp_path):
    (tmp_path / "bad.csv").write_text(csv_text(throws).replace(old, new))
    with pytest.raises(mtt.DataError, match=rf"bad\.csv.*{message}"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y,z\n0,1,2,3\n#DIV/0!,1,2,3\n", "line 3: '#DIV/0!'"),  # and no comment
        ("t;x;y;z\n0;75;1.040;650\n10;78;997;672\n", "'1.040' on line 2, which may be a decimal"),
        ("t,x,y,z\n", "no table of numbers"),
        ("", "is empty"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(mtt.DataError, match=message):
        load(tmp_path)


def test_control_codes_in_names_do_not_reach_the_terminal(throws, tmp_path):
    (tmp_path / "odd.csv").write_text(csv_text(throws).replace("\n1,", "\n\x1b[1m,").replace("\n2,0.0,", "\n\a,0.0,"))
    found = load(tmp_path)
    assert (found.throws[1].name, found.dropped[0].name) == ("odd/?[1m", "odd/?")


def test_a_row_without_coordinates_is_a_missed_detection(throws, tmp_path):
    (tmp_path / "gaps.csv").write_text(re.sub(r"(?m)^(0,0\.2\d?),.*", r"\1,,NaN,", csv_text(throws)))
    throw = load(tmp_path).throws[0]
    assert throw.samples == 100 and "rows without a ball ignored: 10" in throw.warnings


@pytest.mark.parametrize(
    "line",
    [
        "(7, 1669130915215828992, [0.1, 0.2",
        "(7, 1669130915215828992, [0.1, 0.2], [0.0, 0.0, 0.0])",
        "(7, 1669130915215828992, [nan, 0.2, 0.3], [0.0, 0.0, 0.0])",
        "(7, 1669130915215828992, [1 + 1, 0.2, 0.3], [0.0, 0.0, 0.0])",
        "print('evaluated')",
    ],
)
def test_a_bad_line_of_a_log_is_named_and_not_evaluated(line, throws, tmp_path):
    path = files.write_tennicam_log(tmp_path, throws)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:41], line, *lines[41:]]))
    with pytest.raises(mtt.DataError, match="tennicam_001, line 42"):
        load(path)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(kind, throws, tmp_path):
    path = one_file(kind, tmp_path, throws[:1])
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(40):
        at = rng.integers(len(whole))
        if trial % 4 == 0:
            path.write_bytes(whole[:at])
        elif kind not in HDF5:
            noise = bytes(rng.choice(list(b'0123456789.,-e[]{}()"\n\0\xff'), 3).tolist())
            path.write_bytes(whole[:at] + noise + whole[at + rng.integers(8) :])
        else:
            path.write_bytes(whole)
            damage_a_dataset(path, rng)
        try:
            found = load(path)
        except mtt.DataError as error:
            assert path.stem in str(error)
            refused += 1
        else:
            assert all(np.isfinite(t.states).all() and np.isfinite(t.observed).all() for t in found.throws)
    assert refused > 0


def damage_a_dataset(path, rng):
    with h5py.File(path, "a") as file:
        names = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        name = names[rng.integers(len(names))]
        values, wild = file[name][()], 10.0 ** rng.uniform(-300, 300, file[name].shape)
        del file[name]
        others = [None, values[:-1], values.T, values[:0], "text", 1.5, wild, wild * np.nan, np.zeros(values.shape)]
        if (other := others[rng.integers(len(others))]) is not None:
            file[name] = other


def test_hidden_files_and_notes_in_a_folder_do_no_harm(throws, tmp_path):
    folder = files.write_lab_json(tmp_path, throws)
    clean = load(folder)
    strays = {
        ".DS_Store": "\0\0\0\1Bud1",
        "._0.json": "\0\5\26\7",
        "~$throws.csv": "locked",
        "README.md": '{"ob": [[x, y, z, vx, vy, vz]]} is the layout',
        "notes.txt": "Wheels at 1200, 1200, 1200 rpm.\n",
        "camera.txt": "1 0 320\n0 1 240\n0 0 1\n",
        "Thumbs.db": "\0\1\2",
    }
    for name, text in strays.items():
        (folder / name).write_text(text)
    (folder / "loop").symlink_to(folder)
    found = load(folder)
    assert_same(found, clean)
    assert len(found.ignored) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"ob": [[0.1, 0.2', "not valid JSON"),
        ('{"ob": [[0, 0, 0, 0, 0, 0], [0, NaN, 0, 0, 0, 0]]}', "not finite in row 2"),
        ('{"ob": [[0, 0, 0, 0, 0, 0], [0, true, 0, 0, 0, 0]]}', r"row 2 is \[0, true"),
        ('{"ob": []}', "not a list of rows"),
        ('{"other": 1}', 'no key "ob"'),
        ('[{"id": 0, "pos_x": 1}]', "entry 0 is not a launch state"),
        ("[]", "holds no throws"),
    ],
)
def test_a_broken_throw_stops_training_and_is_listed_by_inspection(text, message, throws, tmp_path):
    folder = files.write_lab_json(tmp_path, throws)
    (folder / "broken.json").write_text(text)
    with pytest.raises(mtt.DataError, match=rf"broken\.json.*{message}"):
        load(folder)
    found = load(folder, strict=False)
    assert len(found.throws) == 3 and [(each.name, each.broken) for each in found.dropped] == [("broken", True)]


def test_a_missing_or_empty_folder_is_refused(tmp_path):
    with pytest.raises(mtt.DataError, match="does not exist"):
        load(tmp_path / "missing")
    with pytest.raises(mtt.DataError, match="holds no recordings"):
        load(tmp_path)


def test_the_store_declares_its_frame_units_and_version(throws, tmp_path):
    path = files.write_mtt(tmp_path, throws)
    clean = load(path)
    with h5py.File(path, "a") as file:
        declared = {"format": "mtt-throws", "version": 1, "frame": "world", "length_unit": "m", "time_unit": "s"}
        assert dict(file.attrs) == declared
        file.attrs.update(frame="lab", length_unit="mm", time_unit="ms")
        file["positions"][:], file["times"][:] = 1000 * (file["positions"][:] + files.LAB), 1000 * file["times"][:]
    assert_same(load(path), clean)
    for key, value, message in (("length_unit", "ft", "length_unit 'ft'"), ("version", 2, "Upgrade mtt")):
        with h5py.File(path, "a") as file:
            file.attrs[key] = value
        with pytest.raises(mtt.DataError, match=message):
            load(path)


def test_a_plugin_adds_a_format(throws, tmp_path):
    class NumpyReader:
        def recognises(self, path, head):
            return head.startswith(b"\x93NUMPY")

        def read(self, path):
            for number, states in enumerate(np.load(path)):
                yield mtt.Track(str(number), np.arange(len(states)) / 100, states[:, :3])

    class Plugin:
        @mtt.hookimpl
        def mtt_throw_readers(self):
            return {"numpy": NumpyReader}

    np.save(tmp_path / "mine.npy", throws)
    context = mtt.Context(context_for().config, registry=type(context_for().registry)([Plugin()]))
    assert next(iter(Readers(context).readers)) == "numpy"
    found = collect(context, reading_of(context, path=str(tmp_path)), strict=True)
    assert found.formats == {"numpy": 1} and [throw.name for throw in found.throws] == ["mine/0", "mine/1", "mine/2"]


@pytest.mark.parametrize("kind", WRITERS)
def test_too_many_throws_are_refused(kind, throws, tmp_path, monkeypatch):
    path = WRITERS[kind](tmp_path, throws)
    monkeypatch.setattr(limits, "THROWS", 3)
    assert len(load(path, strict=False).throws) == 3
    monkeypatch.setattr(limits, "THROWS", 2)
    with pytest.raises(mtt.DataError, match="more than 2 throws"):
        load(path, strict=False)


def test_too_large_a_file_is_refused_unread(throws, tmp_path):
    for path, limit in ((files.write_csv(tmp_path, throws), 2**28), (files.write_mtt(tmp_path, throws), 2**32)):
        with path.open("ab") as file:
            file.truncate(limit + 1)  # a hole, which takes no room
        with pytest.raises(mtt.DataError, match=f"more than {limit:,} bytes"):
            load(path)
        path.unlink()


def test_a_small_hdf5_file_that_claims_too_many_samples_is_refused(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("g/0/time_stamps", (10**10,), float, chunks=True)
        file.create_dataset("g/0/trajectory", (10**10, 3), float, chunks=True)
    with pytest.raises(mtt.DataError, match="more than 20,000,000 samples"):
        load(tmp_path)


def test_deep_nesting_is_refused(tmp_path):
    (tmp_path / "deep.json").write_text('{"ob": ' + "[" * 100_000 + "]" * 100_000 + "}")
    (tmp_path / "beside.json").write_text(json.dumps({"ob": [[0, 0, 0]], "more": [[[[[[[[[[1]]]]]]]]]]}))
    (tmp_path / "folders" / ("a/" * 10)).mkdir(parents=True)
    with h5py.File(tmp_path / "cycle.h5", "w") as file:
        file.create_group("a")["back"] = file["/"]
    for name in ("deep.json", "beside.json", "folders", "cycle.h5"):
        with pytest.raises(mtt.DataError, match="more than 8 levels"):
            load(tmp_path / name)
