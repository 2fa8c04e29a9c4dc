"""Every documented command that needs no hardware, cluster or account runs as typed, with a small budget added."""

import importlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import mtt
from tests.helpers.sweeping import command

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
BLOCK = re.compile(r"(?:<!-- needs: (\w+) -->\n)?```(bash|python)\n(.*?)```", re.DOTALL)
# test_plugins.py follows the plugin guide in an environment of its own.
NOT_HERE = ("hardware", "cluster", "account", "plugin", "data")

EVERYWHERE = {"steps": 256, "eval.episodes": 4, "wandb.mode": "disabled", "report.enabled": "false"}
WHERE_KNOWN = {
    "ball_source.launcher.count": 20,
    "mode.count": 3,
    "mode.episodes": 4,
    "mode.robot_minutes": 0.4,
    "mode.rounds": 1,
    "mode.fit.iterations": 1,
    "mode.fit.max_pieces": 4,
    "mode.fit.residual": "false",
    "mode.strokes": 1,
    "mode.speed": 4,
    "mode.width": 320,
    "robot.num_arms": 4,
    "mode.simulator.num_arms": 4,
    # A loaded test machine must not spoil the virtual lab's strokes.
    "robot.safety.deadline_s": 5,
    "robot.safety.silence_s": 5,
}
IN_REAL_TIME = {"steps": 50, "eval.episodes": 1, "mode.count": 2}


def with_small_budget(arguments):
    if any(argument.startswith("resume=") for argument in arguments):
        return arguments  # the saved run has its small budget
    budget = dict(EVERYWHERE)
    if "-m" in arguments or any(argument.startswith("sweep=") for argument in arguments):
        budget |= {"ball_source.launcher.count": 20, "seed": 0}
    else:
        choices = [item for item in arguments if "=" in item and not item.endswith("=fitted")]
        config = OmegaConf.create(mtt.load_config(choices))
        known = WHERE_KNOWN | (IN_REAL_TIME if "virtual_lab" in config else {})
        budget |= {key: value for key, value in known.items() if OmegaConf.select(config, key) is not None}
    kept = [argument for argument in arguments if argument.partition("=")[0] not in budget]
    return [*kept, *(f"{key}={value}" for key, value in budget.items())]


def run_line(line):
    match shlex.split(line, comments=True):
        case ["mtt", *arguments] | ["python", "-m", "mtt", *arguments]:
            assert command(*with_small_budget(arguments)) == 0, line
        case ["make", "run" | "test" as target, *more]:
            typed = shlex.split(more[0].removeprefix("ARGS=")) if more else []
            small = [*with_small_budget(typed), f"hydra.run.dir={Path.cwd()}/made_{len(typed)}"]
            arguments = small if target == "run" else ["--numprocesses=0", "tests/rewards/test_rewards.py"]
            # The installation is the one that is running this test.
            ready = [f"--assume-old={sys.prefix}/.{target}-ready", f"VENV={sys.prefix}"]
            subprocess.run(["make", "-C", ROOT, target, *ready, f"ARGS={shlex.join(arguments)}"], check=True)
        # tests/benchmarks/tutorial.py carries out what installs.
        case ["python3", "-m", "venv", _] | ["cd", "../mtt-tutorial"]:
            pass
        case ["source", script] if script.endswith(".venv/bin/activate"):
            assert Path(sys.prefix, "bin", "mtt").exists()
        case ["pip", "install", *_, target] if target.startswith("."):
            assert set(re.findall(r"\w+", target)) <= EXTRAS.keys()
        case ["python", "-m", benchmark, *_] if benchmark.startswith("tests.benchmarks."):
            assert callable(importlib.import_module(benchmark).main)  # running it would take minutes
        case ["python", script] if Path(script).is_file():  # which an earlier line wrote
            runpy.run_path(script)
        case _:
            pytest.fail(f"This test does not know how to run: {line}")


@pytest.fixture(scope="module")
def my_throws(tmp_path_factory):
    """The folder that the README's own command makes."""
    (line,) = re.findall(r"^mtt .*save_to=my_throws.*", PAGES[0].read_text(), re.MULTILINE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("throws"))
        run_line(line)
    return folder / "my_throws"


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(
            page, id=page.name, marks=[pytest.mark.long] * (page.parent.name == "guides" or page.stem == "tutorial")
        )
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_the_commands_of_a_page_run_in_order(page, my_throws, tmp_path, monkeypatch):
    def run_small(overrides, plugins=()):
        small = {"steps": 256, "wandb.mode": "disabled", "report.enabled": False, "ball_source.launcher.count": 20}
        lines = [f"{key}={value}" for key, value in small.items()]
        return run_experiment(overrides | small if isinstance(overrides, dict) else [*overrides, *lines], plugins)

    run_experiment = mtt.run_experiment
    monkeypatch.setattr(mtt, "run_experiment", run_small)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plugins").symlink_to(ROOT / "plugins")  # for the example model
    if not re.search("^mtt .*save_to=my_throws", page.read_text(), re.MULTILINE):
        shutil.copytree(my_throws, "my_throws")
    for needs, language, text in BLOCK.findall(page.read_text()):
        if needs in NOT_HERE or (language, page.name) == ("python", "plugins.md"):
            continue
        if language == "python":
            (tmp_path / "example.py").write_text(text)
            runpy.run_path("example.py")
        else:
            for line in text.splitlines():
                run_line(line)


def test_the_readme_leads_to_every_page_and_installs_every_extra():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []
    assert [extra for extra in EXTRAS if f"pip install '.[{extra}]'" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], anchor
