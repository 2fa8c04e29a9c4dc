"""A run keeps its meaning when it is continued, moved or combined, and its folder needs nothing else."""

import hashlib
import json
import shutil

import numpy as np
import pytest
import torch
import yaml
from hydra.core.config_store import ConfigStore

import mtt
from mtt_plugins.robots.twin.corrections import SHIPPED
from tests.conftest import QUICK, QUIET
from tests.helpers.sweeping import command

TINY = [*QUICK, "steps=2048", "ball_source.launcher.count=10"]
FIT = ["mode.fit.iterations=1", "mode.fit.max_pieces=4", "mode.fit.members=2", "mode.fit.updates=100"]


def run(folder, *overrides):
    return mtt.run_experiment([*overrides, *QUIET, f"hydra.run.dir={folder}"])


def saved(folder, *overrides):
    """Return the folder of a run that has a config alone."""
    config = mtt.load_config(overrides)
    folder.mkdir()
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder


@pytest.mark.parametrize("how", ["run", "resume", "init"])
def test_one_rule_holds_for_every_way_to_start_from_a_run(how, tmp_path):
    own = ["robot=twin_game", "reward=on_table", "scene.mount_deg=[0,0,20]", "agent.clip=0.3", "seed=4", "steps=77"]
    start = f"{how}={saved(tmp_path / 'run', *own)}"
    unchanged, before = mtt.load_config([start]), mtt.load_config(own)
    assert {key for key in before if unchanged[key] != before[key]} == {how, "run_record"}
    assert mtt.load_config([start, "robot=twin"])["robot"] == mtt.load_config()["robot"]
    assert mtt.load_config([start, "reward=precise"])["reward"] == {"name": "precise", "half_m": 0.3, "return_bonus": 0}
    smash = mtt.load_config([start, "task=smash", "task.caution=0.5"])
    assert smash["reward"]["name"] == "smash"
    assert (smash["agent"]["reward_scale"], smash["costs"]["uncertainty"]) == (0.3, 0.5)
    assert (smash["scene"]["mount_deg"], smash["agent"]["clip"], smash["seed"]) == ([0, 0, 20], 0.3, 4)


def test_reading_a_run_leaves_nothing_in_hydras_store(tmp_path):
    mtt.load_config({"run": saved(tmp_path / "run")})
    assert "_saved" not in repr(ConfigStore.instance().repo)


def test_a_new_learners_settings_leave_the_policy_its_network(tmp_path):
    config = mtt.load_config([f"init={saved(tmp_path / 'run', 'agent.hidden=[9]')}", "task=serve"])
    assert (config["agent"]["hidden"], config["agent"]["final_log_std"], config["action"]["gain"]) == ([9], -1.8, 0.3)


def test_a_smash_keeps_the_arm_of_the_run_that_it_starts_from(tmp_path):
    own = saved(tmp_path / "run", "robot.arm.delay_s=0.03")
    assert mtt.load_config([f"init={own}", "task=smash"])["robot"]["arm"]["delay_s"] == 0.03


def test_a_real_arm_gets_nothing_of_a_rehearsal(tmp_path):
    rehearsal = saved(tmp_path / "run", "experiment=virtual_lab")
    assert "virtual_lab" in mtt.load_config([f"init={rehearsal}"])
    config = mtt.load_config([f"init={rehearsal}", "robot=pamy2"])
    assert "virtual_lab" not in config and config["robot"]["safety"]["silence_s"] < 0.1


def test_a_policy_from_simulation_gets_an_hour_on_a_real_arm(tmp_path):
    assert mtt.load_config([f"init={saved(tmp_path / 'run', 'task=serve')}", "robot=o80"])["steps"] == 80_000


def test_saved_text_stays_text(tmp_path):
    folder = saved(tmp_path / "run")
    config = mtt.read_config(folder)
    config["wandb"]["name"] = r"${oc.env:HOME} \${x}"
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    assert mtt.load_config({"run": folder})["wandb"]["name"] == config["wandb"]["name"]


def test_the_printed_config_is_the_runs(tmp_path, capsys):
    folder = saved(tmp_path / "run", "task=serve", "seed=3")
    assert command(f"init={folder}", "robot=pamy2", "--cfg", "job") == 0
    printed = yaml.safe_load(capsys.readouterr().out)
    assert (printed["seed"], printed["steps"], printed["task"]["name"]) == (3, 80_000, "serve")


def test_a_sweep_gives_each_job_its_own_runs_config(quick_run, tmp_path):
    other = run(tmp_path / "other", *TINY, "scene.mount_deg=[0,0,9]")
    assert command("-m", f"init={quick_run.folder},{other.folder}", "steps=0", f"hydra.sweep.dir={tmp_path}/s") == 0
    assert [mtt.read_config(tmp_path / "s" / job)["scene"]["mount_deg"][2] for job in "01"] == [0, 9]


def test_what_a_task_replaces_in_a_resumed_run_is_named(quick_run, tmp_path, caplog):
    folder = shutil.copytree(quick_run.folder, tmp_path / "run")
    observation = f"observation=[{','.join(quick_run.config['observation'])}]"
    mtt.run_experiment([f"resume={folder}", "task=sides", observation, "ball_source.launcher.count=10"])
    (named,) = [record.message for record in caplog.records if "also change" in record.message]
    assert all(f"{part}." in named for part in ("scene", "robot", "rebound", "reward", "agent")), named


def test_a_policy_that_cannot_see_its_target_is_named(quick_run, tmp_path, caplog):
    with pytest.raises(mtt.ConfigError, match="cannot see target"):
        run(tmp_path, f"init={quick_run.folder}", "task=place")
    run(tmp_path, f"init={quick_run.folder}", "task.target=null", "steps=0")
    assert "the policy cannot see it" in caplog.text


def test_a_policy_never_moves_a_real_time_arm_on_another_mount(quick_run, tmp_path, caplog):
    turned = ["mode=eval", f"run={quick_run.folder}", "scene.mount_deg=[0,0,20]", "eval.episodes=1"]
    with pytest.raises(mtt.ConfigError, match=r"mount \[0.0,0.0,0.0\], and this run has \[0.0,0.0,20.0\]"):
        run(tmp_path, *turned, "experiment=virtual_lab")
    run(tmp_path, *turned)
    assert "so it may miss" in caplog.text


def test_another_runs_checkpoint_is_refused_even_that_of_a_copy(quick_run, tmp_path):
    first, second = (shutil.copytree(quick_run.folder, tmp_path / name) for name in "ab")
    mtt.run_experiment([f"resume={first}", "steps=6144", *QUIET])
    shutil.copy(first / "checkpoint.pt", second)
    with pytest.raises(mtt.DataError, match="is not this run's"):
        mtt.run_experiment([f"resume={second}", "steps=8192"])
    shutil.copy(quick_run.folder / "checkpoint.pt", first)  # its own, from a backup
    assert mtt.load_policy(first)


def test_refitting_the_shipped_twin_changes_no_saved_run(quick_run, tmp_path, monkeypatch):
    evaluation = ["mode=eval", f"run={quick_run.folder}"]
    before = run(tmp_path / "before", *evaluation).episodes
    with np.load(SHIPPED["pamy1_2019"]) as arrays:
        np.savez(tmp_path / "refitted.npz", **{**arrays, "bounds": arrays["bounds"] / 2})
    monkeypatch.setitem(SHIPPED, "pamy1_2019", tmp_path / "refitted.npz")
    assert run(tmp_path / "after", *evaluation).episodes == before
    assert run(tmp_path / "typed", *evaluation, "robot.corrections=pamy1_2019").episodes != before


def test_the_shipped_twin_is_the_one_that_runs_of_format_1_name():
    """They hold no copy. Give a new fit a new name, and keep this file."""
    assert hashlib.sha256(SHIPPED["pamy1_2019"].read_bytes()).hexdigest()[:16] == "95d27f6f43c69e3c"


def test_a_changed_copy_is_refused(quick_run, tmp_path):
    folder = shutil.copytree(quick_run.folder, tmp_path / "run")
    (copy,) = folder.glob("inputs/*.npz")
    copy.write_bytes(copy.read_bytes() + b" ")
    with pytest.raises(mtt.DataError, match="not the file that the run saved"):
        run(tmp_path / "out", "mode=eval", f"run={folder}")


def results(folder, scratch):
    """Return all that evaluating, exporting and resuming a copy of this run give."""
    evaluated = run(scratch / "eval", "mode=eval", f"run={folder}")
    exported = run(scratch / "export", "mode=export", f"run={folder}")
    resumed = mtt.run_experiment([f"resume={shutil.copytree(folder, scratch / 'resumed')}", "steps=8192"])
    policy = torch.load(resumed.folder / "checkpoint.pt", weights_only=True)["agent"]
    files = [evaluated.folder / "episodes.csv", exported.folder / "policy.onnx", resumed.folder / "episodes.csv"]
    return [path.read_bytes() for path in files], resumed.summary["arm"], policy


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    home = tmp_path_factory.mktemp("originals")
    run(home / "made", "mode=inspect", f"mode.save_to={home}/throws", "ball_source.launcher.count=10")
    run(home / "logs", "mode=record", "mode.what=arm", "robot=sim", "mode.count=3")
    fit = ["experiment=from_logs", f"mode.logs={home}/logs", *FIT, "mode.fit.residual=true"]
    run(home / "run", *fit, *QUICK, f"ball_source.path={home}/throws")
    return home


def test_a_moved_fit_brings_its_own_networks(originals, tmp_path):
    moved = shutil.copytree(originals / "run/conf", tmp_path / "conf")
    assert command("--config-dir", moved, "robot=fitted", *TINY, f"hydra.run.dir={tmp_path}/run") == 0
    assert mtt.read_config(tmp_path / "run")["robot"]["corrections"] == str(moved / "robot/fitted.npz")


def test_a_packed_run_gives_the_same_results_without_any_original(originals, tmp_path, caplog):
    arm = json.loads((originals / "run/summary.json").read_text())["arm"]
    before = results(originals / "run", tmp_path / "before")
    packed = shutil.make_archive(tmp_path / "packed", "tar", originals / "run")
    shutil.rmtree(originals)
    (originals / "run/conf/robot").mkdir(parents=True)
    shutil.copy(SHIPPED["pamy1_2019"], originals / "run/conf/robot/fitted.npz")  # another fit takes its old place
    shutil.unpack_archive(packed, tmp_path / "elsewhere", filter="data")

    after = results(tmp_path / "elsewhere", tmp_path / "after")

    assert after[0] == before[0] and after[1] == arm and "new strokes begin" not in caplog.text
    torch.testing.assert_close(tensors(after[2]), tensors(before[2]), rtol=0, atol=0)
    other_source = run(tmp_path / "sim", "mode=eval", f"run={tmp_path}/elsewhere", "ball_source=sim", "ball=constant")
    assert (other_source.summary["throws"], other_source.summary["trained_on"]) == ("recorded", 8)


def tensors(state):
    if isinstance(state, dict | list | tuple):
        return [tensor for item in (state.values() if isinstance(state, dict) else state) for tensor in tensors(item)]
    return [state] if isinstance(state, torch.Tensor) else []


def test_a_rally_keeps_its_partner(tmp_path):
    rally = ["task=rally", *TINY, "eval.episodes=4"]
    partner = run(tmp_path / "partner", *rally, "robot=twin_game", "robot.start_deg=[10,-50,-45,0]")
    trained = run(tmp_path / "run", *rally, f"task.partner={partner}")
    before = run(tmp_path / "before", "mode=eval", f"run={trained}").folder
    shutil.rmtree(partner.folder)
    after = run(tmp_path / "after", "mode=eval", f"run={trained}").folder
    assert (after / "strokes.json").read_bytes() == (before / "strokes.json").read_bytes()


def test_a_checkpoint_alone_starts_a_run_that_claims_no_unseen_throws(quick_run, tmp_path):
    (tmp_path / "policy").mkdir()
    shutil.copy(quick_run.folder / "checkpoint.pt", tmp_path / "policy")
    assert run(tmp_path / "run", *TINY, f"init={tmp_path}/policy").summary["held_out"] is False
