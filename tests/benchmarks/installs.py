"""Install mtt and the example in new environments, and train: python -m tests.benchmarks.installs [ROUTE ...]

The environments borrow their libraries from this one, and each checks that mtt itself comes from its own install.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

from tests.helpers.installing import OFFLINE, ROOT, build_wheel, copy_of_the_project, new_environment, run
from tests.helpers.sweeping import SMALL

ROUTES = ("wheel", "git", "editable")
EXAMPLE = {"robot": "gantry", "ball_source": "lob", "rebound": "grippy", "reward": "bullseye", "agent": "reinforce"}
PACKAGES = ("mtt", "mtt_conf", "mtt_plugins", "mtt_sweeps", "mtt_example")


def check(route, scratch):
    project, binaries = copy_of_the_project(scratch / "project"), new_environment(scratch / "venv")
    example, elsewhere = project / "plugins" / "example", scratch / "elsewhere"
    elsewhere.mkdir()

    def python(*arguments):
        return run(binaries / "python", *arguments, cwd=elsewhere)

    def train(name, *overrides):
        run(binaries / "mtt", *overrides, f"hydra.run.dir={name}", cwd=elsewhere)
        return json.loads((elsewhere / name / "summary.json").read_text())

    assert python("-c", "import importlib.util as u; print(u.find_spec('mtt'))").strip() == "None"
    if route == "wheel":
        sources = [[build_wheel(project)], [build_wheel(example)]]
    elif route == "git":  # what is committed, so that an ignored or forgotten file shows
        sources = [[f"git+{ROOT.as_uri()}"], [f"git+{ROOT.as_uri()}#subdirectory=plugins/example"]]
    else:
        sources = [["--editable", project], ["--editable", example]]

    python("-m", "pip", "install", *OFFLINE, *sources[0])
    default = train("default", *SMALL, "report.enabled=true")
    assert default["steps"] == 4096 and (elsewhere / "default" / "report.html").exists()

    python("-m", "pip", "install", *OFFLINE, *sources[1])
    home = project if route == "editable" else binaries.parent
    for origin in python("-c", f"for name in {PACKAGES}: print(__import__(name).__file__)").splitlines():
        assert Path(origin).resolve().is_relative_to(home.resolve()), origin
    usage = python("-m", "mtt", "--help")
    for group, name in (EXAMPLE | {"experiment": "example", "sweep": "paper"}).items():
        assert re.search(rf"^  {group} .*\b{name}\b", usage, re.MULTILINE), (group, usage)
    choices = [f"{kind}={name}" for kind, name in EXAMPLE.items()]
    results = train("example", *choices, "steps=500_000", "wandb.mode=disabled", "report.enabled=false")["eval"]
    return f"mtt trains; so do the example's five plugins (simulated: hit {results['hit_rate']:.0%}); --help lists them"


if __name__ == "__main__":
    for route in sys.argv[1:] or ROUTES:
        if route not in ROUTES:
            sys.exit(f"{route} is no route. Choose from: {', '.join(ROUTES)}.")
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{route}: {check(route, Path(scratch))}", flush=True)
