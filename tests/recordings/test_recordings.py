"""mode=inspect, mode=identify for the ball and training, on made-up files of each format and on real ones."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.physics.flight import ball_physics, changed
from tests.benchmarks.ball_prediction import cross_validated_errors
from tests.conftest import QUICK, QUIET
from tests.helpers.recording_files import (
    WRITERS,
    context_for,
    load,
    made_up_throws,
    write_csv,
    write_deepmind,
    write_lab_json,
)


def run(folder, path, *overrides):
    return mtt.run_experiment([*overrides, f"ball_source.path={path}", f"hydra.run.dir={folder}"]).summary


def test_inspect_lists_draws_and_saves_the_throws(tmp_path, capsys):
    throws = made_up_throws(4)
    throws[3, :, 0] += 0.5
    folder, out = write_lab_json(tmp_path, throws), tmp_path / "out"
    (folder / "3.json").rename(folder / "=far.json")
    (folder / "cut.json").write_text('{"ob": [[')
    (tmp_path / "states").mkdir()
    paths = f"[{folder},{write_deepmind(tmp_path / 'states', throws[:1])}]"
    summary = run(out, paths, "mode=inspect", "mode.save=true", *QUIET)

    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["formats"], summary["out_of_reach"]) == ({"lab_json": 4, "deepmind": 1}, ["=far"])
    assert summary["extended_share"] == 0.2 and [each["name"] for each in summary["dropped"]] == ["cut"]
    first = summary["throws"][0]
    assert (first["name"], first["samples"], first["duration_s"], first["warnings"]) == ("0", 110, 1.09, [])
    assert first["first_bounce_m"] == pytest.approx(throws[0, throws[0, :, 2].argmin(), :2], abs=0.02)
    said = capsys.readouterr().out
    assert "cut.json is not valid JSON" in said and "1 are out of the arm's reach: =far." in said
    with (out / "throws.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["0", "1", "2", "'=far", "rallies/0"]
    assert (out / "spread.png").read_bytes().startswith(b"\x89PNG")

    originals = load([folder, tmp_path / "states"], strict=False).throws
    for saved, original in zip(load(out / "throws.h5").throws, originals, strict=True):
        np.testing.assert_array_equal(saved.states, original.states)
        np.testing.assert_array_equal(saved.observed, original.observed)


def test_synthetic_throws_are_saved_as_tables_that_load_again(tmp_path, capsys):
    settings = ["mode=inspect", f"mode.save_to={tmp_path / 'mine'}", "ball_source.launcher.count=6", "mode.rows=0"]
    made = run(tmp_path / "out", "null", *settings, *QUIET)["throws"]
    assert "synthetic/" not in capsys.readouterr().out
    assert (tmp_path / "mine" / "synthetic_0.csv").read_text().startswith("time,x,y,z")
    bounces = [throw.bounce[:2] for throw in load(tmp_path / "mine").throws]
    np.testing.assert_allclose(bounces, [throw["first_bounce_m"] for throw in made], atol=1e-3)
    with pytest.raises(mtt.ConfigError, match="in use"):
        run(tmp_path / "again", "null", *settings, *QUIET)


@pytest.mark.parametrize("kind", WRITERS)
def test_training_runs_from_each_format(kind, tmp_path):
    path = WRITERS[kind](tmp_path, made_up_throws(5))
    summary = run(tmp_path / "run", path, *QUICK, *(["rebound=spin"] if kind == "deepmind" else []))
    with (tmp_path / "run" / "episodes.csv").open() as file:
        played = {row["throw"] for row in csv.DictReader(file)}
    assert summary["throws"] == "recorded" and summary["steps"] >= 4096
    assert len(played) == 1 and played < {throw.name for throw in load(path).throws}


def test_identify_writes_a_ball_that_a_run_can_use(tmp_path):
    truth = changed(ball_physics(context_for()), drag_scale=0.9, table_restitution=0.9, table_restitution_drop=0.02)
    path = write_csv(tmp_path, made_up_throws(10, physics=truth))
    ball = run(tmp_path / "fit", path, "mode=identify", *QUIET)["ball"]
    assert (ball["fitted_throws"], ball["held_out_throws"]) == (8, 2)
    assert ball["bounce_error_m"]["fitted"] < 0.03 < ball["bounce_error_m"]["spin_free"]

    command = ["--config-dir", "fit/conf", "ball=fitted", "mode=inspect", f"ball_source.path={path}", *QUIET]
    subprocess.run([sys.executable, "-m", "mtt", *command, "hydra.run.dir=used"], cwd=tmp_path, check=True)
    used = yaml.safe_load((tmp_path / "used" / "config.yaml").read_text())["ball"]
    assert used == ball["settings"]
    assert [used["drag_scale"], *used["table_restitution"]] == pytest.approx([0.9, 0.9, 0.02], abs=0.02)


def test_identify_refuses_launch_states(tmp_path):
    with pytest.raises(mtt.DataError, match="launch states alone will not do"):
        run(tmp_path / "fit", write_deepmind(tmp_path, made_up_throws(5)), "mode=identify", *QUIET)


@pytest.mark.parametrize(
    ("name", "count", "bounce", "extended"),
    [  # the median first bounces are those of the raw files, moved into the world frame
        ("throws/ball_gun_pos_2", 53, (0.19, -0.81), False),
        ("throws/ball_gun_pos_3", 77, (0.26, -0.89), False),
        ("throws/new_ball_gun", 36, (0.24, -0.84), False),
        ("aimy/mn5008_no_spin.hdf5", 10, (0.0, -0.59), True),
        ("aimy/mn5008_topspin.hdf5", 15, (0.0, -1.08), True),
    ],
)
def test_real_throws_bounce_where_they_were_measured_to(name, count, bounce, extended, lab_data):
    found = load(lab_data / name)
    assert len(found.distinct) == count and not found.dropped
    assert {(throw.reachable, throw.extended) for throw in found.throws} == {(True, extended)}
    assert np.median([throw.bounce[:3] for throw in found.throws], axis=0) == pytest.approx([*bounce, 0.02], abs=0.04)
    assert max(np.linalg.norm(throw.states[:, 3:6], axis=1).max() for throw in found.throws) < 7.5  # no spikes


def test_each_real_robot_log_gives_one_throw_cut_at_the_racket(lab_data):
    throws = load(lab_data / "robot_ball_logs").throws
    assert len(throws) == 6
    for throw in throws:
        assert any("struck" in warning for warning in throw.warnings)
        assert throw.reachable and 0.6 < throw.duration_s < 1.1 and (throw.states[:, 4] < -1.0).all()


@pytest.mark.long
def test_all_of_deepminds_states_fly_towards_the_arm(lab_data):
    found = load(lab_data / "deepmind")
    assert len(found.throws) == 15_792 and all(throw.states[0, 4] < 0 for throw in found.throws)
    assert sum(bool(throw.warnings) for throw in found.throws) == 1089


@pytest.mark.parametrize(
    ("group", "name"),
    [("originals", "ball_gun_pos_2"), ("originals_vel_lowpass", "ball_gun_pos_2"), ("LTT_TRO", "ball_gun_pos_3")],
)
def test_a_real_throw_is_the_same_from_json_and_from_hdf5(group, name, lab_data):
    stored = load(lab_data / "ball_trajectories.hdf5", group=group).throws
    files = load(lab_data / "throws" / name).throws
    assert len(stored) == 6
    for throw in stored:
        twin = min(files, key=lambda other: np.abs(other.states[:50] - throw.states[:50]).max())
        np.testing.assert_allclose(throw.states[:, :3], twin.states[:, :3], atol=1e-5)
        np.testing.assert_allclose(throw.observed[:, :3], twin.observed[:, :3], atol=1e-5)


def test_the_fitted_model_predicts_real_topspin_bounces(lab_data):
    errors = cross_validated_errors(lab_data / "aimy" / "mn5008_topspin.hdf5")
    assert len(errors["measured, fitted"]) >= 12
    assert np.median(errors["measured, fitted"]) < 0.03 < np.median(errors["spin-free, fitted"])


def test_the_generator_imitates_the_real_launcher(lab_data):
    def at_the_arm(throws):
        return np.array([throw.states[np.abs(throw.states[:, 1] + 1.4).argmin(), [0, 2, 3, 4, 5]] for throw in throws])

    real, made = (at_the_arm(load(path).throws) for path in (lab_data / "throws" / "ball_gun_pos_3", None))
    assert (np.abs(made.mean(axis=0) - real.mean(axis=0)) < 0.5 * real.std(axis=0)).all()
    assert made.std(axis=0) == pytest.approx(1.2 * real.std(axis=0), rel=0.5)
