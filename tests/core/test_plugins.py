"""Third-party packages: the guide, the example, and the errors that name a faulty one."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import mtt
from mtt.plugging.registry import Registry
from tests.helpers.installing import LITTER, OFFLINE, ROOT, run
from tests.helpers.sweeping import BARE


def installing_in(folder):
    """Return the environment in which `pip install` and `mtt` use `folder`, beside this Python's own packages."""
    site = folder / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(f"import site; site.addsitedir({str(site)!r})")  # for editable installs
    return os.environ | {"PIP_TARGET": str(site), "PYTHONPATH": str(site)}


def follow(lines, folder, environment, budget):
    """Run documented commands in this Python, and return what each printed."""
    more = {"pip": OFFLINE, "mtt": budget, "pytest": ["-p", "no:cacheprovider"]}
    commands = [shlex.split(line) for line in lines]
    return [run(sys.executable, "-m", *words, *more[words[0]], cwd=folder, env=environment) for words in commands]


def section(title):
    """Return the text of a section of docs/guides/plugins.md, and its commands."""
    text = (ROOT / "docs" / "guides" / "plugins.md").read_text().split(f"\n## {title}\n")[1].split("\n## ")[0]
    return text, "".join(re.findall(r"```bash\n(.*?)```", text, re.DOTALL)).splitlines()


def test_the_ten_minute_guide_works_as_written(tmp_path):
    text, commands = section("A reward in ten minutes")
    folder = tmp_path / "work"
    folder.mkdir()
    for name, content in re.findall(r"Save this as `(.+?)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(content)
    *_, checked = follow(commands, folder, installing_in(tmp_path), BARE)
    assert mtt.read_config(folder / "runs" / "deep")["reward"] == {"name": "deep", "depth_m": 1.1}
    assert "1 passed" in checked


@pytest.mark.long
def test_the_example_installs_trains_and_passes_its_own_tests(tmp_path):
    shutil.copytree(ROOT / "plugins" / "example", tmp_path / "plugins" / "example", ignore=LITTER)
    commands = [*section("Your own configs")[1], "mtt --help"]
    budget = ["steps=20000", "eval.episodes=16", "wandb.mode=disabled", "report.enabled=false"]
    _, _, dropped, checked, usage = follow(commands, tmp_path, installing_in(tmp_path), budget)
    config = mtt.read_config(tmp_path / "runs" / "example")
    names = {"robot": "gantry", "ball_source": "lob", "rebound": "grippy", "reward": "bullseye", "agent": "reinforce"}
    assert {kind: config[kind]["name"] for kind in names} == names
    assert "short" in dropped.lower()
    assert "10 passed" in checked
    for group, name in (names | {"experiment": "example"}).items():
        assert re.search(rf"^  {group} .*\b{name}\b", usage, re.MULTILINE)


@pytest.mark.parametrize("title", ["A network", "A cost", "A robot", "A task", "Driving the loop yourself"])
def test_the_guides_programs_run(title, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "program.py").write_text(re.search(r"```python\n(.*?)```", section(title)[0], re.DOTALL)[1])
    runpy.run_path("program.py")
    assert re.search("Done in|'hit_rate'", capsys.readouterr().out)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put the package mtt-odd 1.2, with this source, on the import path."""

    def install(source):
        (tmp_path / "mtt_odd.py").write_text(f"import mtt\n{source}")
        (info := tmp_path / "mtt_odd-1.2.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mtt-odd\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text("[mtt]\nodd = mtt_odd\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    sys.modules.pop("mtt_odd", None)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import absent", r"mtt_odd \(from mtt-odd 1.2\) failed to import: .*No module named 'absent'"),
        ("def broken(:", r"mtt_odd \(from mtt-odd 1.2\) failed to import: SyntaxError"),
        ("@mtt.hookimpl\ndef mtt_reward(): ...", r"from mtt-odd 1.2\) does not match mtt's hooks: .*'mtt_reward'"),
        ("@mtt.hookimpl\ndef mtt_rewards(): return [1]", r"mtt_rewards of the plugin mtt_odd \(from mtt-odd 1.2\)"),
        ("@mtt.hookimpl\ndef mtt_rewards(): return {'smash': 1}", r"mtt-odd 1.2 and mtt \S+ offer reward=smash"),
    ],
)
def test_a_package_that_cannot_be_loaded_is_named(source, message, install):
    install(source)
    with pytest.raises(mtt.PluginError, match=message):
        Registry()


def test_the_command_gives_one_line_for_it(install, tmp_path):
    install("import absent")
    result = subprocess.run([sys.executable, "-m", "mtt"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and re.fullmatch(r"Error: .*mtt-odd 1.2.*\n", result.stderr)


def test_a_wrong_shape_is_named_with_its_plugin(tmp_path):
    def flat(**_):
        return lambda outcome, goal: np.zeros((len(outcome.hit), 1))

    plugin = SimpleNamespace(mtt_rewards=mtt.hookimpl(lambda: {"flat": flat}))
    with pytest.raises(mtt.PluginError, match=r"reward=flat \(from this program\) gave scores of shape \(\d+, 1\)"):
        mtt.run_experiment([*BARE, "reward.name=flat", f"hydra.run.dir={tmp_path}"], plugins=[plugin])


def test_mode_plugins_lists_each_with_its_package_and_says_which_cannot_be_loaded(install, tmp_path, capsys):
    install("@mtt.hookimpl\ndef mtt_agents(): return {'late': mtt.Lazy('absent:Late', 'Install absent.')}")
    mtt.run_experiment(["mode=plugins", f"hydra.run.dir={tmp_path / 'out'}"], plugins=[SimpleNamespace()])
    listing = capsys.readouterr().out
    for row in (r"robot +mtt \S+ +sim\n", r"agent +mtt-odd 1.2 +late \(", r"observer +mtt \S+ +\S+wandb\S+"):
        assert re.search(row, listing)
    (warning,) = re.findall("Warning: .*", listing)  # so every other plugin, mode and reader loads
    assert re.search(r"agent=late \(from mtt-odd 1.2\) failed to import: .* Install absent.", warning)
