"""Write the archive of files that `test_second_release.py` opens. Run it with the Python of a checkout of b647981:

CHECKOUT/.venv/bin/python make_second_archive.py CHECKOUT second_release.tar.xz
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))
from tests.compatibility.make_first_archive import QUIET, command, pack, surface

WRITTEN_IN = Path("/tmp/second_release")  # saved configs hold this path, which the tests replace
SMALL = ["robot.num_arms=32", "eval.episodes=16", "ball_source.launcher.count=30", "agent.hidden=[24,24]"]
PPO = [*SMALL, "agent.batch_steps=4096", "agent.minibatches=4"]
FIT = ["mode.fit.iterations=1", "mode.fit.max_pieces=8", "mode.fit.residual=true"]
FIT += ["mode.fit.members=2", "mode.fit.updates=100"]
OFF_POLICY = ["robot.num_arms=1", "steps=500", "agent.warmup_steps=200", "agent.critic_hidden=[16,16]"]
TRAINED = {
    "return": [*PPO, "steps=400000", "ball_source.path=throws/throws.h5"],
    "smash": [*PPO, "task=smash", "steps=400000"],
    "serve": [*PPO, "task=serve", "steps=300000"],
    "sides": [*PPO, "task=sides", "steps=300000"],
    "rally": [*PPO, "task=rally", "robot=twin_game", "robot.start_deg=[10,-50,-45,0]", "steps=300000"],
    "his": [*SMALL, "agent=his", *OFF_POLICY, "agent.kept_per_step=1.0", "agent.balls=4"],
    "on_fit": ["--config-dir", "fit/conf", "robot=fitted", *PPO, "steps=100000"],
    "from_logs": ["experiment=from_logs", "mode.logs=log", *FIT, *PPO, "steps=8192"],
    "new_arm": ["experiment=new_arm", "mode.robot_minutes=0.5", "mode.rounds=1", *FIT, *PPO, "steps=8192"],
    "continued": [*PPO, "init=return", "seed=1", "steps=8192", "ball_source.path=throws/throws.h5"],
}
HALF_WAY = [*PPO, "steps=600000"]


def stop_half_way():
    process = subprocess.Popen([sys.executable, "-m", "mtt", *HALF_WAY, *QUIET, "hydra.run.dir=stopped"])
    metrics = Path("stopped/metrics.jsonl")
    while not metrics.exists() or len(metrics.read_text().splitlines()) < 70:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() != 0


def main(checkout, archive):
    WRITTEN_IN.mkdir()
    os.chdir(WRITTEN_IN)
    Path("surface.json").write_text(json.dumps(surface(checkout)))
    command("mode=inspect", "mode.save=true", "ball_source.launcher.count=20", "hydra.run.dir=throws")
    command("mode=record", "mode.what=arm", "robot=mujoco", "mode.count=5", "hydra.run.dir=log")
    command("mode=identify", "mode.logs=log", *FIT, "hydra.run.dir=fit")
    for name, arguments in TRAINED.items():
        command(*arguments, f"hydra.run.dir={name}")
        command("mode=eval", f"run={name}", f"hydra.run.dir={name}_evaluated")
    command("mode=export", "run=return", "hydra.run.dir=exported")
    stop_half_way()
    shutil.copytree(checkout / "plugins/example", "example", ignore=shutil.ignore_patterns("__pycache__"))
    # Pictures and all but one run's traced strokes would triple the archive.
    for path in (*Path().rglob("*.png"), *Path().glob("*/strokes.json")):
        if path.parent.name != "return":
            path.unlink()
    pack(WRITTEN_IN, archive)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
