import json

import pytest
import wandb

import mtt
from mtt_plugins.tools.wandb.observer import WandbSettings, chosen_mode
from tests.conftest import QUICK

LOGGED = [*QUICK, "wandb.mode=auto"]


def test_an_offline_run_gets_config_metrics_summary_and_checkpoint(tmp_path, capsys, monkeypatch):
    logged, at_the_end = [], {}
    log, finish = wandb.Run.log, wandb.Run.finish

    def spy_on_finish(run, **options):
        at_the_end.update(config=dict(run.config), summary=dict(run.summary), tags=run.tags)
        finish(run, **options)

    monkeypatch.setattr(wandb.Run, "log", lambda run, values: (logged.append(values), log(run, values)))
    monkeypatch.setattr(wandb.Run, "finish", spy_on_finish)
    result = mtt.run_experiment([*LOGGED, "task=smash", f"hydra.run.dir={tmp_path}"])

    (folder,) = tmp_path.glob("wandb/offline-run-*")
    assert capsys.readouterr().out.count(f"wandb sync {folder}") == 1
    lines = [json.loads(line) for line in (tmp_path / "metrics.jsonl").read_text().splitlines()]
    assert logged[:2] == [{key: value for key, value in line.items() if value is not None} for line in lines]
    assert at_the_end["config"]["agent"]["reward_scale"] == 0.3 and "simulated" in at_the_end["tags"]
    assert at_the_end["summary"]["eval/reward"] == result.summary["eval"]["reward"]
    assert (folder / "files" / "checkpoint.pt").read_bytes() == (tmp_path / "checkpoint.pt").read_bytes()

    logged.clear()
    mtt.run_experiment([f"resume={tmp_path}", "steps=6144"])
    assert [values["steps"] for values in logged] == [2048, 4096, 6144]


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.Run.log"])
def test_a_failure_of_wandb_costs_one_warning_and_not_the_run(broken, tmp_path, capsys, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("the service is down")

    monkeypatch.setattr(broken, fail)
    assert mtt.run_experiment([*LOGGED, f"hydra.run.dir={tmp_path}"]).summary["steps"] == 4096
    assert capsys.readouterr().out.count("the service is down") == 1


@pytest.mark.parametrize(
    ("setting", "environment", "login", "expected"),
    [
        ("auto", {}, False, "offline"),
        ("online", {}, False, "offline"),  # W&B would prompt
        ("auto", {}, True, "online"),
        ("auto", {"WANDB_API_KEY": "key"}, False, "online"),
        ("auto", {"WANDB_MODE": "offline"}, True, "offline"),
        ("auto", {"WANDB_MODE": "disabled"}, True, "disabled"),
        ("offline", {}, True, "offline"),
    ],
)
def test_online_only_when_logged_in(setting, environment, login, expected, tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine 127.0.0.1:9 login user password key" if login else "")
    monkeypatch.delenv("WANDB_MODE")
    for name, value in {"NETRC": str(tmp_path / "netrc"), **environment}.items():
        monkeypatch.setenv(name, value)
    assert chosen_mode(WandbSettings(setting, "mtt", None, None, None, [])) == expected
