"""Sweeps under each launcher of one machine. tests/benchmarks/slurm.py does the same on a real Slurm."""

import json
import os
import signal
import subprocess
import sys

import pytest
from joblib.externals.loky import get_reusable_executor
from omegaconf import OmegaConf

import mtt
from mtt.runs.run import Run
from mtt_plugins.tools.sweeps import cores
from tests.helpers.sweeping import (
    BARE,
    GRID,
    JOBS,
    SMALL,
    assert_same_results,
    command,
    record,
    single_run,
    wait_for,
    wandb_runs,
)

LONG = [*SMALL, "steps=60_000"]  # long enough to be interrupted
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


@pytest.fixture(scope="module")
def singles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("singles")
    return [single_run(folder / f"{task}{seed}", *SMALL, f"task={task}", f"seed={seed}") for task, seed in JOBS]


@pytest.fixture(scope="module", autouse=True)
def joblib_workers_end_with_the_module():
    yield
    get_reusable_executor().shutdown(kill_workers=True)


@pytest.mark.parametrize("launcher", [["hydra/launcher=basic"], JOBLIB])
def test_each_job_has_its_own_folder_and_wandb_run_and_equals_a_single_run(launcher, singles, tmp_path):
    assert command(*GRID, *SMALL, *launcher, "wandb.mode=offline", f"hydra.sweep.dir={tmp_path}") == 0

    assert sorted(path.parent.name for path in tmp_path.glob("*/summary.json")) == ["0", "1", "2", "3"]
    logged = []
    for number, (task, seed) in enumerate(JOBS):
        job = tmp_path / str(number)
        config = mtt.read_config(job)
        assert (config["task"]["name"], config["reward"]["name"], config["seed"]) == (task, task, seed)
        assert config["agent"]["reward_scale"] == config["task"]["reward_scale"]  # an interpolation, resolved
        (run,) = wandb_runs(job)
        assert run["config"] == {key: value for key, value in config.items() if key != "run_record"}
        logged.append(run)
        assert_same_results(job, singles[number])
    assert [len({run[key] for run in logged}) for key in ("id", "name", "group")] == [4, 4, 1]
    assert logged[0]["group"].startswith(tmp_path.name)
    assert len({(single / "episodes.csv").read_bytes() for single in singles}) == 4


@pytest.mark.long
def test_a_job_that_submitit_pre_empts_resumes_from_its_checkpoint(tmp_path):
    sweep = tmp_path / "sweep"
    arguments = ["-m", *LONG, "hydra/launcher=submitit_local", f"hydra.sweep.dir={sweep}"]
    with subprocess.Popen([sys.executable, "-m", "mtt", *arguments]) as leader:
        wait_for((sweep / "0" / "checkpoint.pt").exists, leader)
        os.kill(record(sweep, 0)["process"], signal.SIGUSR2)
    assert leader.returncode == 0
    log = "".join(path.read_text() for path in sweep.glob(".submitit/*/*.out"))
    assert "Requeued job" in log and "Resuming at step" in log and "Resuming at step 60,000" not in log
    assert_same_results(sweep / "0", single_run(tmp_path / "alone", *LONG))


def test_a_stopped_sweep_goes_on_where_it_was(singles, tmp_path, monkeypatch, capsys):
    log = Run.log

    def stop_the_second_job(run, metrics):
        log(run, metrics)
        if run.folder.name == "1" and not run.resuming:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Run, "log", stop_the_second_job)
    monkeypatch.chdir(tmp_path)
    assert command("-m", "seed=0,1", *SMALL, "hydra.sweep.dir=sweep", "hydra.job.chdir=true") == 128 + signal.SIGTERM
    assert f"Continue the sweep with: python -m mtt resume={tmp_path / 'sweep'}\n" in capsys.readouterr().err
    finished = (tmp_path / "sweep" / "0" / "summary.json").stat().st_mtime_ns

    monkeypatch.chdir(tmp_path.parent)
    assert command(f"resume={tmp_path / 'sweep'}") == 0
    assert "Resuming at step 2,048" in capsys.readouterr().out
    assert (tmp_path / "sweep" / "0" / "summary.json").stat().st_mtime_ns == finished
    for number, single in enumerate(singles[:2]):
        assert_same_results(tmp_path / "sweep" / str(number), single)


def test_a_failed_job_does_not_lose_the_others(tmp_path, capsys):
    assert command("-m", *BARE, "rebound.restitution=1.5,0.8", *JOBLIB, f"hydra.sweep.dir={tmp_path}") == 1
    errors = capsys.readouterr().err
    assert "rebound.restitution is 1.5" in errors and "1 of 2 jobs failed (number 0)" in errors
    assert "mode=report run=" in errors.splitlines()[-1]
    assert "Traceback" not in errors
    assert sorted(path.parent.name for path in tmp_path.glob("*/summary.json")) == ["1"]


def test_a_bug_in_one_job_keeps_its_traceback_and_resume_tries_that_job_again(tmp_path, monkeypatch, capsys):
    log = Run.log
    with monkeypatch.context() as patch:
        patch.setattr(Run, "log", lambda run, metrics: (1 / run.settings.seed, log(run, metrics)))
        assert command("-m", *BARE, "seed=0,1", f"hydra.sweep.dir={tmp_path}") == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert [record(tmp_path, number)["state"] for number in (0, 1)] == ["failed", "finished"]
    assert command(f"resume={tmp_path}") == 0
    assert (tmp_path / "0" / "summary.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["robot=pamy2", "hydra/launcher=joblib"], "robot=pamy2 runs in real time, and parallel jobs must not share"),
        (["robot=sim,o80", "hydra/launcher=submitit_local"], "robot=o80 runs in real time"),
        (["ball_source=real", "hydra/launcher=slurm"], "ball_source=real runs in real time"),
        (["seed=0,1", "hydra.sweep.subdir=same"], "Jobs 0 and 1 would share the folder same"),
        (["hydra.run.dir=elsewhere"], "this is a sweep. Use hydra.sweep.dir"),
        (["steps=range(1000000000)"], "more than 10,000 jobs"),
        (["steps=-1"], "No job could start"),
        (["task=return,smahs"], "Did you mean smash"),
    ],
)
def test_a_sweep_that_cannot_work_is_refused_and_leaves_its_folder_free(arguments, message, tmp_path, capsys):
    assert command("-m", *arguments, f"hydra.sweep.dir={tmp_path / 'sweep'}") == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_sweeps_folder_is_neither_overwritten_nor_changed(tmp_path, capsys):
    sweep = ["-m", *BARE, f"hydra.sweep.dir={tmp_path}"]
    assert command(*sweep) == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert command(*sweep, "seed=1") == 1
    assert "already holds a sweep" in capsys.readouterr().err
    assert command(f"resume={tmp_path}", "seed=1") == 1
    assert "only the launcher can change" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before

    saved = json.loads((tmp_path / "sweep.json").read_text())
    for content, message in [("{", "is damaged"), (json.dumps(saved | {"format": 2}), "Upgrade mtt")]:
        (tmp_path / "sweep.json").write_text(content)
        assert command(f"resume={tmp_path}") == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("threads", "launcher", "jobs", "each"),
    [
        ("${mtt_cores:}", {"_target_": "a.JoblibLauncher", "n_jobs": -1}, 8, 1),
        ("${mtt_cores:}", {"_target_": "a.JoblibLauncher", "n_jobs": 4}, 4, 2),
        ("${mtt_cores:}", {"_target_": "a.BasicLauncher"}, None, 8),
        ("${mtt_cores:}", {"_target_": "a.SlurmLauncher", "cpus_per_task": "${threads}"}, None, 1),
        ("${mtt_cores:}", {"_target_": "a.SlurmLauncher", "cpus_per_task": 3}, None, 3),
        (3, {"_target_": "a.JoblibLauncher", "n_jobs": -1}, 2, 3),
        (16, {"_target_": "a.JoblibLauncher", "n_jobs": -1}, 1, 16),
    ],
)
def test_parallel_jobs_have_no_more_threads_than_there_are_cores(threads, launcher, jobs, each, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("mtt.config.cores.CGROUP", tmp_path)
    monkeypatch.setattr(os, "environ", {})
    config = OmegaConf.create({"threads": threads, "hydra": {"launcher": launcher}})
    with cores.sharing_the_cores(config):
        assert (config.hydra.launcher.get("n_jobs"), config.threads) == (jobs, each)
        assert os.environ["OMP_NUM_THREADS"] == str(each)
        assert launcher["_target_"] != "a.SlurmLauncher" or config.hydra.launcher.setup == [
            f"export SRUN_CPUS_PER_TASK={each}"
        ]
    assert not os.environ
