"""Every file in sweeps/ runs, with a small budget."""

import json
from pathlib import Path

import pytest
import yaml

import mtt
from tests.helpers.sweeping import BARE, command

SWEEPS = Path(__file__).parents[3] / "sweeps"
SEARCH = ["sweep=search", *BARE, "agent.batch_steps=128", "agent.minibatches=2"]


def configs_of(sweep, folder, *overrides):
    assert command(f"sweep={sweep}", *BARE, "seed=7", *overrides, f"hydra.sweep.dir={folder}") == 0
    return [mtt.read_config(path.parent) for path in sorted(folder.glob("*/summary.json"))]


def test_each_sweep_has_a_test_here():
    assert [path for path in SWEEPS.glob("sweep/*.yaml") if f"test_{path.stem}" not in globals()] == []


def test_paper(tmp_path):
    configs = configs_of("paper", tmp_path)
    assert [config["task"]["name"] for config in configs] == ["return", "smash"]
    assert [config["agent"]["hidden"] for config in configs] == [[512], [512]]


@pytest.mark.long
def test_ablations(tmp_path):
    configs = configs_of("ablations", tmp_path)
    assert len(configs) == len(list(SWEEPS.glob("ablation/*.yaml")))
    assert len({json.dumps(config) for config in configs}) == len(configs)  # each one changes something


@pytest.mark.long
def test_rebound(tmp_path):
    values = [0.68, 0.73, 0.78, 0.83, 0.88]
    assert [config["rebound"]["restitution"] for config in configs_of("rebound", tmp_path / "train")] == values

    arguments = ["sweep=rebound", "seed=0", "mode=eval", f"run={tmp_path / 'train' / '0'}"]
    assert command(*arguments, "rebound.restitution=0.6,0.9", f"hydra.sweep.dir={tmp_path / 'eval'}") == 0
    evaluated = [mtt.read_config(tmp_path / "eval" / job) for job in "01"]
    assert [(config["rebound"]["restitution"], config["steps"]) for config in evaluated] == [(0.6, 256), (0.9, 256)]


def test_a_sweep_file_of_your_own_may_sweep_over_names(tmp_path):
    (tmp_path / "sweep").mkdir()
    sweeper = {"mode": "MULTIRUN", "sweeper": {"params": {"task.name": "smash"}}}
    (tmp_path / "sweep" / "mine.yaml").write_text("# @package _global_\n" + yaml.safe_dump({"hydra": sweeper}))
    (config,) = configs_of("mine", tmp_path / "out", "--config-dir", tmp_path)
    assert config["task"]["name"] == config["reward"]["name"] == "smash"


@pytest.mark.long
def test_search(tmp_path, capsys):
    assert command(*SEARCH, "hydra.sweeper.n_trials=3", "eval.every=null", f"hydra.sweep.dir={tmp_path}") == 0
    results = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    rewards = {job: json.loads((tmp_path / job / "summary.json").read_text())["eval"]["reward"] for job in "012"}
    assert len(set(rewards.values())) == 3 and results["best_value"] == max(rewards.values())
    best = mtt.read_config(tmp_path / max(rewards, key=rewards.get))["agent"]
    assert len(results["best_params"]) == 5
    assert results["best_params"] == {key: best[key.removeprefix("agent.")] for key in results["best_params"]}
    assert "Best parameters" in capsys.readouterr().out

    (tmp_path / "optimization_results.yaml").unlink()
    assert command(f"resume={tmp_path}") == 0
    assert yaml.safe_load((tmp_path / "optimization_results.yaml").read_text()) == results
    assert "Writing to" not in capsys.readouterr().out  # no trial ran again


def test_a_search_names_an_objective_that_does_not_exist(tmp_path, capsys):
    assert (
        command(*SEARCH, "hydra.sweeper.n_trials=1", "sweep.objective=eval.rewad", f"hydra.sweep.dir={tmp_path}") == 1
    )
    assert "Did you mean eval.reward?" in capsys.readouterr().err


@pytest.mark.long
def test_a_search_whose_trials_all_fail_has_no_best_settings(tmp_path, capsys):
    assert command(*SEARCH, "hydra.sweeper.n_trials=2", "steps=-1", f"hydra.sweep.dir={tmp_path}") == 1
    assert "there are no best settings" in capsys.readouterr().err


def test_slurms_srun_gets_the_count_of_cores(tmp_path, monkeypatch):
    def submit(executor, script):
        scripts.append(script.read_text())
        raise mtt.MttError("Not submitted.")

    scripts = []
    monkeypatch.setattr("submitit.SlurmExecutor.affinity", lambda *_: 2)
    monkeypatch.setattr("submitit.SlurmExecutor._make_submission_command", submit)
    own = "hydra.launcher.setup=[module_load]"
    assert command("-m", *BARE, "threads=2", "hydra/launcher=slurm", own, f"hydra.sweep.dir={tmp_path}") == 1
    before_srun = scripts[0].partition("\nsrun ")[0].splitlines()
    assert {"#SBATCH --cpus-per-task=2", "export SRUN_CPUS_PER_TASK=2", "module_load"} <= set(before_srun)
