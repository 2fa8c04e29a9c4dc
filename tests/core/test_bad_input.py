"""Each mistake gets one message that names it, and leaves the folder free for the corrected command."""

import json
import shutil
import subprocess
import sys

import pytest
import torch

import mtt
from tests.conftest import QUICK


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("robot=simm", "robot=simm is unknown. Did you mean sim?"),
        ("reward.name=nope", "no installed plugin offers"),
        ("stpes=5", "stpes is not a setting.*Did you mean steps"),
        ("agent.epoch=5", "agent.epoch is not a setting.*Did you mean epochs"),
        ("+agent.momentum=5", "agent.momentum is not a setting"),
        ("+sed=5", "sed is not a setting"),
        ("+robot.arm.colour=red", "robot.arm.colour"),
        ("smash", "cannot be read"),
        ("steps=-1", "steps is -1.*greater than or equal to 0"),
        ("seed=null", "seed is None"),
        ("seed=true", "seed is True"),
        ("agent.learning_rate=nan", "agent.learning_rate is nan"),
        ("agent.learning_rate=inf", "should be finite"),
        ("agent.hidden=[]", "agent.hidden"),
        ("robot.num_arms=0", "robot.num_arms is 0"),
        ("robot.joints.friction=[1,2]", r"robot.joints.friction is \[1, 2\]"),
        ("rebound.restitution=1.5", "rebound.restitution is 1.5"),
        ("scene.racket_radius=0", "scene.racket_radius is 0"),
        ("task.target=[0,1.5]", "off the opponent's half"),
        ("task.target=[0,-0.5]", "off the opponent's half"),
        ("task.target=[0]", "task.target"),
        ("eval.episodes=0", "eval.episodes is 0"),
        ("observation=[ball_pos]", "Did you mean ball_position"),
        ("device=abacus", "Set device=cpu"),
        ("wandb.mode=loud", "wandb.mode is 'loud'"),
        ("ball_source.path=/no/such/folder", "/no/such/folder"),
        ("ball_source.path=''", "ball_source.path"),
        ("mode=eval", "Add run=FOLDER"),
        ("sweep=paper", "Use the command"),
        ("resume=/no/such/run", "does not exist"),
        ("init=/no/such/run", "/no/such/run"),
    ],
)
def test_a_bad_setting_is_named(override, message, tmp_path):
    with pytest.raises(mtt.MttError, match=message):
        mtt.run_experiment([*QUICK, override, f"hydra.run.dir={tmp_path}"])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("content", [None, '{"ob": [[0, 1', json.dumps({"ob": [[float("nan")] * 6] * 120})])
def test_an_empty_folder_or_a_broken_throw_is_named(content, tmp_path):
    (tmp_path / "throws").mkdir()
    if content is not None:
        (tmp_path / "throws" / "broken.json").write_text(content)
    with pytest.raises(mtt.DataError, match="broken.json" if content else "throws"):
        mtt.run_experiment([*QUICK, f"ball_source.path={tmp_path}/throws", f"hydra.run.dir={tmp_path}/run"])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    weights = torch.load(path, weights_only=True)["agent"]["policy"]["weights"].numpy().tobytes()
    content[content.index(weights) + 100] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("checkpoint.pt", lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        ("checkpoint.pt", lambda path: path.write_bytes(b""), "damaged"),
        ("checkpoint.pt", flip_a_bit, "checksum"),
        ("checkpoint.pt", lambda path: torch.save({"format": 1, "code": subprocess.Popen}, path), "plain data"),
        ("checkpoint.pt", lambda path: torch.save({"format": 1}, path), "lacks"),
        ("checkpoint.pt", lambda path: torch.save(torch.load(path) | {"format": 99}, path), "format 99.*Upgrade"),
        ("checkpoint.pt", lambda path: torch.save(torch.load(path) | {"agent": {}}, path), "damaged"),
        ("config.yaml", lambda path: path.write_text("a: [1"), "damaged"),
        ("config.yaml", lambda path: path.write_text("a: &x [1]\nb: *x"), "aliases"),
        ("config.yaml", lambda path: path.write_text(path.read_text().replace("format: 1", "format: 2")), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_run_is_refused_and_left_as_it_is(name, damage, message, quick_run, tmp_path):
    folder = shutil.copytree(quick_run.folder, tmp_path / "run")
    damage(folder / name)
    before = {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    for overrides in ([f"resume={folder}"], ["mode=eval", f"run={folder}", f"hydra.run.dir={tmp_path}/out"]):
        with pytest.raises(mtt.DataError, match=message):
            mtt.run_experiment(overrides)
    assert {path: path.read_bytes() for path in folder.iterdir() if path.is_file()} == before


@pytest.mark.parametrize(
    ("override", "message"), [("agent.hidden=[8]", r"agent.hidden=\[64,64\]"), ("task=place", "observation=")]
)
def test_a_policy_that_does_not_fit_names_the_setting(override, message, quick_run, tmp_path):
    with pytest.raises(mtt.ConfigError, match=message):
        mtt.run_experiment([*QUICK, f"init={quick_run.folder}", override, f"hydra.run.dir={tmp_path}"])


def test_a_diverging_learner_never_replaces_a_good_checkpoint(quick_run, tmp_path):
    folder = shutil.copytree(quick_run.folder, tmp_path / "run")
    good = (folder / "checkpoint.pt").read_bytes()
    with pytest.raises(mtt.MttError, match="not finite"):
        mtt.run_experiment([f"resume={folder}", "steps=20000", "agent.learning_rate=1e30"])
    assert (folder / "checkpoint.pt").read_bytes() == good


@pytest.mark.parametrize("kind", ["unknown key", "used folder", "folder is a file"])
def test_the_command_prints_one_message_and_no_traceback(kind, quick_run, tmp_path):
    before = (quick_run.folder / "config.yaml").read_bytes()
    argument, expected = {
        "unknown key": ("robot.legs=2", "robot.legs is not a setting"),
        "used folder": (f"hydra.run.dir={quick_run.folder}", "never overwrites"),
        "folder is a file": (f"hydra.run.dir={quick_run.folder}/config.yaml", "config.yaml"),
    }[kind]
    done = subprocess.run([sys.executable, "-m", "mtt", argument], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith("Error: ") and done.stderr.count("\n") == 1
    assert expected in done.stderr
    assert (quick_run.folder / "config.yaml").read_bytes() == before and list(tmp_path.iterdir()) == []
