"""Write the archive of files that `test_first_release.py` opens. Run it with the Python of a checkout of da284a8:

CHECKOUT/.venv/bin/python make_first_archive.py CHECKOUT first_release.tar.xz
"""

import inspect
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import mtt

WRITTEN_IN = Path("/tmp/first_release")  # saved configs hold this path, which the tests replace
QUIET = ["wandb.mode=disabled", "report.enabled=false"]
SMALL = ["steps=2048", "robot.num_arms=8", "eval.episodes=8", "ball_source.launcher.count=20", "agent.hidden=[8,8]"]
PPO = [*SMALL, "agent.batch_steps=1024"]
RUNS = {
    "ppo": [*PPO, "task=smash", "rebound=spin", "steps=400000", "robot.num_arms=64", "agent.batch_steps=4096"],
    "place": [*PPO, "task=place"],
    "sac": [*SMALL, "agent=sac", "robot.num_arms=2", "steps=400"],
    "throws": ["mode=inspect", "mode.save=true", "ball_source.launcher.count=10"],
    "on_throws": [*PPO, "ball_source.path=throws/throws.h5"],
    "evaluated": ["mode=eval", "run=ppo", "ball_source.path=throws/throws.h5", "eval.episodes=20"],
    "exported": ["mode=export", "run=ppo"],
    "log": ["mode=record", "mode.what=arm", "robot=mujoco", "mode.count=5"],
    "fit": [
        *("mode=identify", "mode.logs=log", "ball_source.path=throws/throws.h5"),
        *("mode.fit.iterations=1", "mode.fit.max_pieces=8", "mode.fit.residual=true"),
    ],
    "on_fit": ["--config-dir", "fit/conf", "robot=fitted", "ball=fitted", *PPO],
}


def command(*arguments):
    subprocess.run([sys.executable, "-m", "mtt", *arguments, *QUIET], check=True)


def keys(tree, prefix=""):
    for key, value in tree.items():
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def parameters(thing):
    try:
        return list(inspect.signature(thing).parameters)
    except (TypeError, ValueError):
        return None


def surface(checkout):
    """Return each public name with its parameters and its methods' parameters, and each config choice's keys."""
    names = {}
    for name in mtt.__all__:
        thing = getattr(mtt, name)
        own = getattr(thing, "__module__", "").startswith("mtt.")
        names[name] = parameters(thing) if own and callable(thing) else None
        if own and inspect.isclass(thing):
            names |= {f"{name}.{key}": parameters(getattr(thing, key)) for key in vars(thing) if key[0] != "_"}
    files = [*checkout.glob("conf/*/[!_]*.yaml"), *checkout.glob("sweeps/*/*.yaml")]
    choices = [f"{file.parent.name}={file.stem}" for file in files if file.parent.name not in ("throws", "virtual_lab")]
    return {"names": names, "keys": {choice: list(keys(mtt.load_config([choice]))) for choice in sorted(choices)}}


def pack(folder, archive):
    """Move all that `folder` holds into the archive, without its owner's name."""
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(folder.iterdir()):
            tar.add(path, path.name, filter=lambda entry: entry.replace(uid=0, gid=0, uname="", gname="", deep=False))
    shutil.rmtree(folder)


def main(checkout, archive):
    sys.path.insert(0, str(checkout))
    from tests.rendering import Room

    WRITTEN_IN.mkdir()
    os.chdir(WRITTEN_IN)
    Path("surface.json").write_text(json.dumps(surface(checkout)))
    for name, arguments in RUNS.items():
        command(*arguments, f"hydra.run.dir={name}")
    command("-m", *PPO, "seed=0,1", "hydra.sweep.dir=sweep")
    Path("cameras").mkdir()
    for video in Room(7, throws=1, cameras=3).write(Path("cameras")):
        Path(video).unlink()
    shutil.copytree(checkout / "plugins/example", "example", ignore=shutil.ignore_patterns("__pycache__"))
    pack(WRITTEN_IN, archive)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
