"""A command does what was typed."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st

import mtt
from mtt.config.overrides import understood
from tests.helpers.own_plugins import Mine
from tests.helpers.sweeping import BARE, command

ODD_NAMES = ["2024_01_05", "007", "1e3", "1.10", "inf", "true", "a,b", "[old]", "run(1)", "größe 2"]


@pytest.fixture(autouse=True)
def at_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


@pytest.mark.parametrize("name", ODD_NAMES)
def test_a_folders_name_is_read_as_typed(name, quick_run, tmp_path):
    (tmp_path / name).mkdir()
    shutil.copy(quick_run.folder / "config.yaml", name)
    config = mtt.load_config([f"ball_source.path={name}", f"init={name}"])
    assert config["ball_source"]["path"] == config["init"] == str(tmp_path / name)
    assert mtt.Command(understood([f"resume={name}"])).resumed == tmp_path / name


def test_so_are_lists_other_plugins_paths_and_names_while_numbers_stay_numbers(tmp_path):
    for name in ("10_000", "2024_02_01"):
        (tmp_path / name).mkdir()
    typed = ["ball_source.path=[2024_01_05, ~/b,c]", "wandb.name=1_0", "wandb.tags=[01,1.10]", "+mode.mine=2024_02_01"]
    config = mtt.load_config([*typed, "steps=10_000", "eval.every=2_000", "agent.learning_rate=1e-3"])
    assert config["ball_source"]["path"] == [str(tmp_path / name) for name in ("2024_01_05", "home/b", "c")]
    assert (config["wandb"]["name"], config["wandb"]["tags"]) == ("1_0", ["01", "1.10"])
    assert config["mode"]["mine"] == "2024_02_01"
    assert (config["steps"], config["eval"]["every"], config["agent"]["learning_rate"]) == (10_000, 2_000, 0.001)


def test_the_command_writes_where_it_was_told(tmp_path):
    assert command(*BARE, "hydra.run.dir=2024_01_05") == 0
    assert command("mode=eval", "run=2024_01_05", "seed=3", "hydra.run.dir=~/x/${seed}") == 0
    shutil.copytree("2024_01_05", "1_0")
    assert command("-m", "mode=eval", "run=2024_01_05,1_0", "hydra.sweep.dir=~/2024_01_06") == 0
    runs = sorted(str(path.parent.relative_to(tmp_path)) for path in tmp_path.rglob("summary.json"))
    assert runs == ["1_0", "2024_01_05", "home/2024_01_06/0", "home/2024_01_06/1", "home/x/3"]
    assert mtt.read_config("~/2024_01_06/1")["run"] == str(tmp_path / "1_0") and not Path("~").exists()


@pytest.mark.parametrize(("kind", "name"), [("task", "smash"), ("robot", "o80"), ("agent", "sac"), ("mode", "render")])
def test_setting_a_name_chooses_that_plugin_with_its_own_settings(kind, name):
    assert mtt.load_config([f"{kind}.name={name}"]) == mtt.load_config([f"{kind}={name}"])


@pytest.mark.parametrize(
    ("overrides", "reward"),
    [
        (["reward.name=mine"], 1.0),
        (["reward=mine", "reward.bonus=2"], 2.0),
        (["reward.name=mine", "+reward.bonus=3"], 3.0),
        (["reward.name=older", "reward.more=1"], 0.75 - 0.2 + 1),
    ],
)
def test_a_plugin_given_from_python_counts_as_installed(overrides, reward):
    result = mtt.run_experiment([*BARE, *overrides], plugins=[Mine()])
    assert result.summary["eval"]["reward"] == pytest.approx(reward)
    with pytest.raises(mtt.ConfigError, match="is unknown"):  # for that call only
        mtt.load_config(overrides)


def test_overrides_may_be_a_dict(quick_run):
    nested = {"task": "smash", "agent": {"hidden": np.array([8, 4]), "clip": np.float32(0.5)}, "eval.every": None}
    typed = ["task=smash", "agent.hidden=[8,4]", "agent.clip=0.5", "eval.every=null"]
    assert mtt.load_config(nested | {"init": quick_run}) == mtt.load_config([*typed, f"init={quick_run}"])
    with pytest.raises(mtt.ConfigError, match="which no config can hold"):
        mtt.load_config({"seed": object()})


TEXT = st.text(st.sampled_from("a1_.e-,[]{}()'\"\\=: ~/ü"), max_size=8) | st.sampled_from(
    ["null", "True", "nan", "1_0"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT, st.lists, max_leaves=4
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(VALUES)
def test_a_python_value_reaches_hydra_unchanged(value):
    lines = understood({"a.b": value})
    assert understood(lines) == lines and repr(OverridesParser.create().parse_overrides(lines)[0].value()) == repr(
        value
    )


def test_version_and_the_help_of_a_choice(capsys):
    assert command("--version") == 0
    assert capsys.readouterr().out == f"mtt {importlib.metadata.version('mtt')}\n"
    assert command("mode=render", "run=no/such/run", "--help") == 0
    page = capsys.readouterr().out.splitlines()
    assert page[0].startswith("mode=render: ") and "agent." not in "".join(page)
    for key in mtt.load_config(["mode=render"])["mode"].keys() - {"name"}:
        assert any(line.startswith(f"  mode.{key}=") for line in page)
    assert any(line.startswith("  mode.width=") and "pixels" in line for line in page)


def test_tab_completion_in_bash():
    script = """eval "$(mtt -sc install=bash)"
    complete=$(complete -p mtt | sed 's/.* -F \\([^ ]*\\) .*/\\1/')
    COMP_LINE='mtt task=smash agent.learn' COMP_CWORD=2; $complete; echo "${COMPREPLY[@]}"
    COMP_LINE='mtt task=sm' COMP_CWORD=1; $complete; echo "${COMPREPLY[@]}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.stdout.split() == ["agent.learning_rate=", "task=smash"], done.stderr
