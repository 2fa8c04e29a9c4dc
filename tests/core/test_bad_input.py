"""Each mistake gets one message that names it, and leaves the folder free for the corrected command."""

import errno
import json
import resource
import shutil
import subprocess
import sys

import pytest
import torch

import mtt
from tests.conftest import QUICK
from tests.helpers.sweeping import SMALL, command


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("robot=simm", "robot=simm is unknown. Did you mean sim?"),
        ("reward.name=nope", "reward=nope is unknown"),
        ("task.name=smahs", "Did you mean smash"),
        ("path=x", "Did you mean ball_source.path"),
        ("robot.path=x", "Did you mean ball_source.path"),
        ("agent.lr=0.1", "Did you mean learning_rate"),
        ("+agent.lr=0.1", "Did you mean learning_rate"),
        ("lr=0.1", "Did you mean agent.learning_rate"),
        ("agent.gamma=0.9", "Did you mean discount"),
        ("num_envs=4", "Did you mean robot.num_arms"),
        ("episodes=4", "Did you mean eval.episodes"),
        ("agnet.epochs=4", "Did you mean agent"),
        ("experimnt=paper", "Did you mean experiment"),
        ("output_dir=x", "Did you mean hydra.run.dir"),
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
        mtt.run_experiment([*SMALL, override, f"hydra.run.dir={tmp_path}"])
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
    weights = torch.load(path, weights_only=True)["agent"]["policy"]["network.layers.0.weight"].numpy().tobytes()
    content[content.index(weights) + 100] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("checkpoint.pt", lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        ("checkpoint.pt", lambda path: path.write_bytes(b""), "damaged"),
        ("checkpoint.pt", flip_a_bit, "checksum"),
        ("checkpoint.pt", lambda path: torch.save({"format": 1, "code": subprocess.Popen}, path), "plain data"),
        ("checkpoint.pt", lambda path: torch.save({"format": 2}, path), "lacks"),
        ("checkpoint.pt", lambda path: torch.save(torch.load(path) | {"format": 99}, path), "format 99.*Upgrade"),
        ("checkpoint.pt", lambda path: torch.save(torch.load(path) | {"agent": {}}, path), "damaged"),
        ("config.yaml", lambda path: path.write_text("a: [1"), "damaged"),
        ("config.yaml", lambda path: path.write_text("[" * 99 + "]" * 99), "nested"),
        ("config.yaml", lambda path: path.write_text("a: &x [1]\nb: *x"), "aliases"),
        ("config.yaml", lambda path: path.write_text(path.read_text().replace("format: 2", "format: 3")), "Upgrade"),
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


def test_a_diverging_resume_keeps_the_checkpoint_and_neither_its_override_nor_a_finished_look(quick_run, tmp_path):
    folder = shutil.copytree(quick_run.folder, tmp_path / "run")
    good, rate = (folder / "checkpoint.pt").read_bytes(), quick_run.config["agent"]["learning_rate"]
    with pytest.raises(mtt.MttError, match="not finite") as failure:
        mtt.run_experiment([f"resume={folder}", "steps=8192", "agent.learning_rate=1e30"])
    assert (folder / "checkpoint.pt").read_bytes() == good
    assert not (folder / "summary.json").exists() and not (folder / "report.html").exists()
    assert json.loads((folder / "summary.json.earlier").read_text()) == quick_run.summary

    taken_back, advice = failure.value.__notes__
    assert "agent.learning_rate" in taken_back
    resumed = mtt.run_experiment([*advice.partition("python -m mtt ")[2].split(), "report.enabled=false"])
    assert (resumed.summary["steps"], resumed.config["agent"]["learning_rate"]) == (8192, rate)
    assert not list(folder.glob("*.earlier"))


@pytest.mark.parametrize(("room", "name"), [(100, "inputs"), (2000, "config.yaml"), (20_000, "checkpoint.pt")])
def test_a_full_disk_is_named(room, name, quick_run, tmp_path, capsys):
    """The limit holds for every file, so the kernels are compiled before it, and the output stays in memory."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        with pytest.raises(OSError, match=f"{tmp_path}/{name}") as failure:
            mtt.run_experiment([*SMALL, "robot.corrections=null", f"hydra.run.dir={tmp_path}"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert failure.value.errno == errno.EFBIG


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("eval", "Did you mean mode=eval?"),
        ("eval runs/a", "Did you mean mode=eval run=runs/a?"),
        ("smash", "Did you mean task=smash or"),
        ("evaluate", "Did you mean mode=eval?"),
        ("help", "Did you mean --help?"),
        ("steps 1000", "Did you mean steps=1000,"),
        ("steps = 1000", "Did you mean steps=1000,"),
        ("throws", "Did you mean ball_source.path=throws?"),
        ("--steps 1000", "Write steps=1000,"),
        ("-seed 3", "Write seed=3,"),
        ("--resume runs/a", "Write resume=runs/a,"),
        ("mode=eval --run runs/a", "Did you mean run=runs/a?"),
        ("--hlep", "Did you mean --help?"),
        ("--stpes=5", "Did you mean steps?"),
        ("--resolve", "Add --cfg job"),
        ("task=return task.name=smash", "two different tasks"),
    ],
)
def test_a_habit_from_other_programs_gets_the_right_spelling(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "throws").mkdir()
    assert command(*arguments.split()) == 1
    assert message in capsys.readouterr().err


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
