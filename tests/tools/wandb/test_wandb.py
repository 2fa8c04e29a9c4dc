"""W&B's real client, against a stand-in server on loopback."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

import mtt
from tests.helpers.installing import ROOT, run
from tests.helpers.sweeping import SMALL, wait_for, wandb_runs
from tests.helpers.wandb_server import ENTITY, KEY, WandbServer

LOGGED = [*SMALL, "wandb.mode=auto", "hydra.run.dir=run"]


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A user with a home of their own, who has not logged in yet."""
    for name in [name for name in os.environ if name.startswith("WANDB_") and name != "WANDB_ERROR_REPORTING"]:
        monkeypatch.delenv(name)
    for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name.lower()))
    monkeypatch.chdir(tmp_path)
    with WandbServer() as server:
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        yield server
        server.shutdown()


@pytest.fixture
def online(server, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    return server


def wandb(*arguments):
    return run(sys.executable, "-m", "wandb", *arguments)


def sync_as_told(output):
    wandb("sync", *shlex.split(re.findall(r"run: wandb sync (.*)", output)[-1]))


def at_first_metrics(action):
    """Return a plugin that calls `action(run)` once."""
    done = []

    class Plugin:
        @mtt.hookimpl
        def mtt_metrics(self, run):
            if not done:
                done.append(action(run))

    return Plugin()


def test_after_a_login_with_a_host_the_server_gets_everything(server, monkeypatch, capsys):
    monkeypatch.delenv("WANDB_BASE_URL")
    wandb("login", "--host", server.url, KEY)
    assert server.url in Path(os.environ["WANDB_CONFIG_DIR"], "settings").read_text()  # so no other host is tried
    result = mtt.run_experiment([*LOGGED, "task=smash", "report.enabled=true"])

    (((project, name), stored),) = server.runs.items()
    assert f"W&B: {server.url}/{ENTITY}/mtt/runs/{name}" in capsys.readouterr().out and project == "mtt"
    for line, row in zip(result.metrics, stored.history[:2], strict=True):
        assert {key: row.get(key) for key in line} == line
    assert json.loads(stored.fields["config"])["agent"]["value"]["reward_scale"] == 0.3
    assert (stored.fields["tags"], stored.fields["displayName"], stored.exit_code) == (["simulated"], "run", 0)
    assert json.loads(stored.summary)["eval/reward"] == result.summary["eval"]["reward"]
    for name in ("checkpoint.pt", "episodes.csv", "summary.json", "report.html"):
        assert stored.files[name] == (result.folder / name).read_bytes()
    assert any(name.startswith("media/images/figures/") for name in stored.files)


def test_a_login_to_the_clients_default_host_counts(server, tmp_path, monkeypatch, capsys):
    """The client finds the key by itself. Its `init` is cut off right there, before anything is sent."""
    (tmp_path / "sitecustomize.py").write_text(
        "import wandb\n"
        "from wandb.sdk.lib import wbauth\n"
        "def init(settings, **_):\n"
        "    found = wbauth.read_netrc_auth(host=wandb.Settings().base_url)\n"
        "    raise RuntimeError(f'{settings.mode} with {found}')\n"
        "wandb.init = init\n"
    )
    from wandb import Settings

    host = Settings().base_url.removeprefix("https://")
    Path(os.environ["NETRC"]).write_text(f"machine {host} login user password {KEY}")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert mtt.run_experiment(LOGGED).summary["steps"] == 4096  # and a client that fails costs the run nothing
    assert f"online with {KEY}" in capsys.readouterr().out


def test_wandb_offline_and_wandb_disabled_are_obeyed(online, capsys):
    wandb("offline")
    mtt.run_experiment(LOGGED)
    assert online.requests == 0 and capsys.readouterr().out.count("wandb sync") == 1
    Path("wandb/settings").write_text(Path("wandb/settings").read_text().replace("offline", "disabled"))
    mtt.run_experiment([*LOGGED, "hydra.run.dir=other"])
    assert online.requests == 0 and not Path("other/wandb").exists()


def test_a_run_begun_without_a_login_is_whole_once_resumed_online(server, monkeypatch, capsys):
    variables = {"WANDB_PROJECT": "2024", "WANDB_NAME": "first", "WANDB_TAGS": "a,b", "WANDB_RUN_GROUP": "theirs"}
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        result = mtt.run_experiment([*LOGGED, "wandb.mode=online", "wandb.tags=[c]", "wandb.group=ours"])
    assert server.requests == 0 and "you are not logged in" in capsys.readouterr().out
    (offline,) = wandb_runs(result.folder)
    assert [offline[key] for key in ("project", "name", "group")] == ["2024", "first", "ours"]
    assert offline["tags"] == ["c", "a", "b", "simulated"]

    monkeypatch.setenv("WANDB_API_KEY", KEY)
    for steps in (6144, 8192):
        mtt.run_experiment(["resume=run", f"steps={steps}"])
    assert list(server.runs) == [("2024", offline["id"])]
    stored = server.runs["2024", offline["id"]]
    assert (stored.steps, stored.fields["displayName"]) == ([2048, 4096, 6144, 8192], "first")


def test_a_copy_gets_its_own_id_and_a_moved_run_keeps_its(online):
    mtt.run_experiment(LOGGED)
    (first,) = online.runs
    shutil.copytree("run", "copy")
    Path("run").rename("moved")
    for folder, steps in (("copy", 8192), ("moved", 6144)):
        mtt.run_experiment([f"resume={folder}", f"steps={steps}"])
    steps = {key == first: stored.steps[-1] for key, stored in online.runs.items()}
    assert steps == {True: 6144, False: 8192}


def test_a_run_of_the_first_release_keeps_its_id(online, quick_run):
    shutil.copytree(quick_run.folder, "run")
    Path("run/wandb").mkdir()
    Path("run/wandb/run_id").write_text("0123456789ab")
    mtt.run_experiment(["resume=run", "steps=6144", "wandb.mode=auto", "report.enabled=false"])
    assert {key: stored.steps for key, stored in online.runs.items()} == {("mtt", "0123456789ab"): [2048, 4096, 6144]}


@pytest.mark.parametrize(
    ("override", "variables", "message"),
    [
        (f"wandb.tags=[{'x' * 65}]", {}, "64 characters.*Change wandb.tags"),
        ("wandb.project=lab/mtt", {}, "cannot contain.*Change wandb.project"),
        ("seed=0", {"WANDB_TAGS": "fine," + "x" * 65}, "Change WANDB_TAGS"),
    ],
)
def test_what_wandb_would_refuse_is_refused_at_the_start(override, variables, message, online, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(mtt.ConfigError, match=message):
        mtt.run_experiment([*LOGGED, override])
    assert list(Path("run").iterdir()) == []


@pytest.mark.parametrize("when", ["from the start", "in mid-run"])
def test_with_the_server_down_the_run_ends_and_can_be_uploaded_later(when, online, capsys):
    online.down, online.down_once_a_run_exists = when == "from the start", True
    result = mtt.run_experiment([*LOGGED, "++wandb.timeout_s=2"])

    online.down = online.down_once_a_run_exists = False
    sync_as_told(capsys.readouterr().out)
    (stored,) = online.runs.values()
    assert (stored.steps, stored.exit_code) == ([2048, 4096], 0)
    assert stored.files["checkpoint.pt"] == (result.folder / "checkpoint.pt").read_bytes()


def test_with_the_server_down_the_results_come_first_and_sigterm_ends_the_wait(online):
    online.down_once_a_run_exists = True
    command = [sys.executable, "-m", "mtt", *LOGGED, "++wandb.timeout_s=10000"]  # beyond this test's own time limit
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            assert any("Results are in" in line for line in process.stdout)
            process.terminate()
            rest = process.stdout.read()
        except BaseException:
            process.kill()
            raise
    assert process.returncode == 128 + signal.SIGTERM and "wandb sync" in rest and "Traceback" not in rest


@pytest.mark.long
def test_the_stop_button_stops_the_run_and_saves_it(online):
    class Slow:
        @mtt.hookimpl
        def mtt_metrics(self):
            time.sleep(1)  # the client looks for a stop only every 15 s

    online.stop_pressed = True
    with pytest.raises(KeyboardInterrupt):
        mtt.run_experiment([*LOGGED, "steps=100_000_000"], plugins=[Slow()])
    assert Path("run/checkpoint.pt").exists()


@pytest.mark.long
def test_a_client_that_is_killed_costs_one_warning_and_no_metrics(server, capsys):
    def kill_the_client(run):
        run.context.cache["mtt_plugins.tools.wandb.observer"]._client._process.kill()

    result = mtt.run_experiment(LOGGED, plugins=[at_first_metrics(kill_the_client)])
    assert capsys.readouterr().out.count("Warning: W&B") == 1
    assert wandb_runs(result.folder)[-1]["steps"] == [2048, 4096]


def test_an_agent_runs_the_sweep_file_and_resume_continues_the_sweeps_own_run(online, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    wandb("sweep", "--project", "search", ROOT / "sweeps" / "wandb_search.yaml")
    sweep = yaml.safe_load(online.sweep_config)
    chosen = {key: spec.get("min") or spec.get("values", [0])[0] for key, spec in sweep["parameters"].items()}
    chosen |= {line.split("=")[0]: yaml.safe_load(line.split("=")[1]) for line in LOGGED}
    chosen |= {"agent.hidden": [16, 8], "eval.every": None, "rebound": {"restitution": 0.7}, "task": "smash"}
    arguments = {key: {"value": value} for key, value in chosen.items()}
    online.agent_commands = [{"type": "run", "run_id": "trial1", "program": sweep["program"], "args": arguments}]
    with subprocess.Popen([sys.executable, "-m", "wandb", "agent", "--count=1", f"{ENTITY}/search/sweep1"]) as agent:
        wait_for(
            lambda: online.runs.get(("search", "trial1")) and online.runs["search", "trial1"].exit_code == 0, agent
        )

    config = mtt.read_config("run")
    assert (config["agent"]["learning_rate"], config["agent"]["hidden"]) == (1e-3, [16, 8])
    assert (config["rebound"]["restitution"], config["task"]["name"]) == (0.7, "smash")
    mtt.run_experiment(["resume=run", "steps=6144"])
    assert list(online.runs) == [("search", "trial1")]
    stored = online.runs["search", "trial1"]
    assert (stored.fields["sweep"], stored.steps) == ("sweep1", [2048, 4096, 6144])
    assert sweep["metric"]["name"] in json.loads(stored.summary)
