"""Fitting the rubber to recorded impacts, and reading them."""

import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.ball_sources.real import impacts as writer
from mtt_plugins.physics.rubber import Rubber, rebound
from mtt_plugins.recordings import impacts as reader
from mtt_plugins.tools.identify.racket import fit_rubber, usable_impacts
from tests.conftest import QUIET
from tests.helpers.recording_files import context_for

GRIPPY, SLIPPERY = Rubber((0.8, 0.01), (0.5, 0.0074), 1.0, 0.72), Rubber((0.6, 0.015), (0.79, 0.0074), 0.2, 0.72)
VECTORS = ("in_v{}_mps", "in_w{}_rad_s", "racket_v{}_mps", "normal_{}", "out_v{}_mps")
HEADER = ",".join(["format", "throw", "simulated", *(name.format(axis) for name in VECTORS for axis in "xyz")])


def table_of(rubber, count=120):
    """Return the text of noisy strokes, of which a tenth meet the rim. Either face's normal is given."""
    rng = np.random.default_rng(0)
    normal = rng.normal([0, 1, 0.2], 0.3, (count, 3))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    ball, spin = rng.normal([0, -3, -1], 0.5, (count, 3)), rng.normal([100, 0, 0], 30, (count, 3))
    racket = rng.uniform(0, 7, (count, 1)) * normal + rng.normal(0, 1.5, (count, 3)) * [1, 0, 1]
    leaving = rebound(mtt.Impact(ball, spin, racket, normal), rubber, 0.02)[0] + rng.normal(0, 0.1, (count, 3))
    leaving[::10] += rng.normal(0, 2, leaving[::10].shape)
    seen_spin, either = spin + rng.normal(0, 15, spin.shape), rng.choice([-1, 1], (count, 1))
    rows = np.hstack([ball, seen_spin, racket, either * normal, leaving]).round(5).tolist()
    return "\n".join([HEADER, *(",".join(map(str, [1, f"live/{n}", 1, *row])) for n, row in enumerate(rows)), ""])


def saved(text, folder, encoding="utf-8"):
    (folder / "impacts.csv").write_text(text, encoding=encoding)
    return [folder]


@pytest.mark.parametrize("truth", [GRIPPY, SLIPPERY])
def test_the_fit_recovers_the_rubber_despite_hits_on_the_rim(truth, tmp_path):
    usual = context_for("rebound=spin").build("rebound").rubber
    fitted = fit_rubber(usable_impacts(saved(table_of(truth), tmp_path)), usual, 0.02)
    for speed in (3.0, 9.0):
        assert np.dot(fitted.restitution, [1, -speed]) == pytest.approx(
            np.dot(truth.restitution, [1, -speed]), abs=0.015
        )
    if truth is GRIPPY:
        assert np.dot(fitted.slip_restitution, [1, -3]) == pytest.approx(0.478, abs=0.06)
    else:
        assert fitted.friction == pytest.approx(0.2, abs=0.02)


def test_identify_writes_a_rebound_that_a_run_can_use(tmp_path):
    saved(table_of(GRIPPY), tmp_path)
    result = mtt.run_experiment(["mode=identify", f"mode.impacts={tmp_path}", *QUIET, f"hydra.run.dir={tmp_path}/fit"])
    racket = result.summary["racket"]
    assert racket["velocity_error_mps"]["fitted"] < 0.3 < racket["velocity_error_mps"]["unfitted"]
    assert racket["simulated"] and racket["warnings"] == []
    settings = yaml.safe_load((result.folder / "conf" / "rebound" / "fitted.yaml").read_text())
    assert list(context_for().build("rebound", settings).rubber.restitution) == racket["settings"]["restitution"]


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-16"),
        (lambda text: "My racket\n\n" + text.upper().replace("\n", "\r\n\r\n"), "utf-8-sig"),
        (lambda text: text.replace("_mps", " [m/s]").replace("_rad_s", " (rad/s)").rstrip(), "utf-8"),
        (lambda text: text + text, "utf-8"),
        (lambda text: text + "1,live/9,1,0.3,-2", "utf-8"),
    ],
    ids=["spreadsheet", "title", "units", "twice", "torn"],
)
def test_a_table_reads_the_same_however_it_was_saved(change, encoding, tmp_path):
    text = table_of(GRIPPY, 12)
    clean, other = (reader.read_impacts(saved(*how)) for how in ((text, tmp_path), (change(text), tmp_path, encoding)))
    np.testing.assert_array_equal(other.leaving, clean.leaving)
    np.testing.assert_array_equal(other.before.ball_spin, clean.before.ball_spin)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("out_vy", "other"), "no column out_vy_mps: its header is format"),
        (lambda text: text.replace("in_vx_mps", "in_vx [km/h]"), "gives in_vx in km/h"),
        (lambda text: text.replace("\n1,live/3,", "\n2,live/3,"), "format 2.*Upgrade"),
        (lambda text: text + "1,a,1,4000" + ",0" * 8 + ",0,1,0,0,3,0\n", "line 14: in_vx_mps is 4000"),
        (lambda text: text + "1,a,1," + ",0" * 8 + ",0,1,0,0,3,0\n", "line 14: in_vx_mps has no value"),
        (lambda text: text + "1,a,1" + ",0" * 15 + "\n", "line 14: the normal has length 0.00"),
        (lambda text: "\n".join(text.split("\n")[:4]), "of the 3 impacts .* a fit needs 5"),
        (lambda text: HEADER, "holds no table"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(change, message, tmp_path):
    with pytest.raises(mtt.DataError, match=message):
        usable_impacts(saved(change(table_of(GRIPPY, 12)), tmp_path))


def test_a_live_run_writes_what_the_reader_takes():
    assert set(HEADER.split(",")) <= set(writer.COLUMNS)
    assert (writer.FILE_NAME, writer.FORMAT) == (reader.FILE_NAME, reader.FORMAT)


def test_a_folder_without_impacts_and_too_many_are_refused(tmp_path, monkeypatch):
    with pytest.raises(mtt.DataError, match=r"holds no impacts\.csv"):
        reader.read_impacts([tmp_path])
    monkeypatch.setattr(reader, "MOST_IMPACTS", 20)
    with pytest.raises(mtt.DataError, match="more than 20 impacts"):
        reader.read_impacts(saved(table_of(GRIPPY, 12), tmp_path) * 2)


def test_real_impacts_give_a_rubber_near_the_published_one(lab_data):
    guess = Rubber((0.78, 0.01), (0.3, 0.005), 1.0, 0.72)
    impacts = usable_impacts([lab_data / "racket_impacts.csv"])
    fitted = fit_rubber(impacts, guess, 0.02)
    assert np.dot(fitted.restitution, [1, -7]) == pytest.approx(0.914 - 7 * 0.0226, abs=0.04)
    assert np.median(np.linalg.norm(rebound(impacts.before, fitted, 0.02)[0] - impacts.leaving, axis=1)) < 0.8
