"""`pretrained:NAME`: the policies that mtt ships. test_packaging.py finds their files in the wheel."""

import shutil

import numpy as np
import pytest

import mtt
from mtt.runs.files import SHIPPED_RUNS
from tests.conftest import QUIET

NAMES = ["place", "rally", "return", "serve", "smash"]
FEW = ["ball_source.launcher.count=40", "robot.num_arms=40", "eval.episodes=40"]


def run(folder, *overrides):
    return mtt.run_experiment([*QUIET, *overrides, f"hydra.run.dir={folder}"])


def test_they_are_small_and_hold_no_pickle_recording_or_path():
    files = [path for path in SHIPPED_RUNS.rglob("*") if path.is_file()]
    assert sorted(path.name for path in SHIPPED_RUNS.iterdir()) == NAMES
    assert sum(path.stat().st_size for path in files) < 2_000_000
    assert {path.suffix for path in files} == {".yaml", ".json", ".jsonl", ".csv", ".npz", ".npy"}
    for name in NAMES:
        with np.load(SHIPPED_RUNS / name / "weights.npz", allow_pickle=False) as arrays:
            assert {array.dtype.kind for array in arrays.values()} <= {"S", "f"}
        shipped = mtt.load_run(f"pretrained:{name}")
        assert (shipped.config["task"]["name"], shipped.summary["throws"]) == (name, "synthetic")
        assert not any(mark in (shipped.folder / "config.yaml").read_text() for mark in (" /", "=/"))


@pytest.mark.parametrize(
    ("name", "rate"),
    [("return", "return_rate"), ("place", "return_rate"), ("smash", "return_rate"), ("serve", "legal_rate")],
)
def test_each_plays_as_its_figures_say(name, rate, tmp_path):
    figures = run(tmp_path, "mode=eval", f"run=pretrained:{name}", *FEW).summary["eval"]
    shipped = mtt.load_run(f"pretrained:{name}").summary["eval"]
    assert figures[rate] > shipped[rate] - 0.15 > 0.5
    assert figures["ball_speed_mps"] == pytest.approx(shipped["ball_speed_mps"], rel=0.1)


def test_the_rally_goes_on_with_a_shipped_partner_of_which_the_run_keeps_a_copy(tmp_path, monkeypatch):
    short = [*FEW, "task.most_hits=4", "task.partner=pretrained:rally"]
    played = run(tmp_path / "first", "init=pretrained:rally", "steps=0", *short)
    assert played.summary["eval"]["rally_hits"] > 3
    assert (played.config["init"], played.config["task"]["partner"]) == ("pretrained:rally", "pretrained:rally")
    later_release = shutil.copytree(SHIPPED_RUNS, tmp_path / "shipped")
    (later_release / "rally/weights.npz").write_bytes(b"other weights")
    monkeypatch.setattr("mtt.runs.files.SHIPPED_RUNS", later_release)
    assert run(tmp_path / "again", "mode=eval", f"run={played}").summary["eval"]["rally_hits"] > 3


def test_the_return_takes_recorded_throws_that_it_never_saw(lab_data, tmp_path):
    throws = f"ball_source.path={lab_data}/throws/ball_gun_pos_3"
    summary = run(tmp_path, "mode=eval", "run=pretrained:return", throws).summary
    assert summary["eval"]["return_rate"] >= 0.97 and summary["trained_on"] == 0


def test_it_knows_its_throws_and_training_goes_on_from_it(tmp_path, capsys):
    trained_on = run(tmp_path / "eval", "mode=eval", "run=pretrained:return", *FEW).summary["trained_on"]
    assert 20 < trained_on < 40 and f"of which {trained_on} were trained on" in " ".join(
        capsys.readouterr().out.split()
    )
    tuned = run(tmp_path / "init", "init=pretrained:return", *FEW, "steps=20000", "agent.learning_rate=1e-4")
    assert tuned.summary["eval"]["return_rate"] > 0.8 and tuned.summary["throw_count"] <= 40 - trained_on
    assert mtt.load_policy("pretrained:return").context.observation_size == tuned.policy.context.observation_size


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("resume=pretrained:return", "cannot be resumed. Train on with init=pretrained:return"),
        ("init=pretrained:lob", "ships no pretrained:lob. Choose from: pretrained:place, "),
        ("init=pretrained:../runs", "ships no pretrained:../runs"),
    ],
)
def test_a_mistake_is_named(override, message):
    with pytest.raises(mtt.ConfigError, match=message):
        mtt.load_config([override])
