"""The simulated arm at the far end of a rally, and the policy that moves it."""

import copy
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.tasks.game.court import turned

SEED_OFFSET = 1_000_003  # so that the two arms' noise is unrelated


class Partner:
    """N arms, each of which has the world as a player at -y does.

    Args:
        run: A saved run whose policy, observation and arm it takes. Without one it copies the run's own arm, and
            plays the agent that it `meet`s; until then it holds still.
        spread: Each point scales its arm's parameters by up to this share.
        realtime: The run's own arm is a real one, so the partner cannot be its copy.
    """

    def __init__(self, context: mtt.Context, run: Path | None, spread: float, realtime: bool) -> None:
        self._actor: mtt.Actor | None = None
        self._began = np.ones(context.num_arms, dtype=np.bool_)
        self.saved = run is not None
        with nullcontext() if run is None else _kept(run, context) as folder:
            self._build(context, folder, spread, realtime)

    def _build(self, context: mtt.Context, run: Path | None, spread: float, realtime: bool) -> None:
        config = context.config
        if run is not None:
            saved = mtt.load_policy(run)
            self._actor, config = mtt.Actor(saved.agent), saved.context.config
            realtime = replace(saved.context, generators={}).build("robot").realtime
        config = copy.deepcopy(dict(config)) | {"seed": context.seed + SEED_OFFSET}
        config["robot"] = robot = _simulated(config["robot"]) if realtime else config["robot"]
        if "num_arms" in robot or context.num_arms > 1:
            robot["num_arms"] = context.num_arms
        if spread:
            if "spread" not in robot.get("randomise", {}):
                raise mtt.ConfigError(
                    f"task.partner_spread needs an arm with randomise.spread, which robot={robot['name']} lacks. "
                    "Set it to 0."
                )
            robot["randomise"]["spread"] = spread
        # Arms vary only in training.
        own = mtt.Context(config, "train" if spread else context.purpose, registry=context.registry)
        self.player = mtt.Player(own)
        # There they are saved with a checkpoint, and seeded by Gymnasium.
        context.generators.update({f"{context.purpose}/partner/{key}": rng for key, rng in own.generators.items()})
        self.player.reset(np.arange(context.num_arms))

    def meet(self, agent: mtt.Agent) -> None:
        """Play `agent` from now on, unless this partner has a saved run's policy."""
        if not self.saved:
            self._actor, self._began[:] = mtt.Actor(agent), True

    def reset(self, arms: Indices) -> None:
        self.player.reset(arms)
        self._began[arms] = True

    def move(self, seen: Floats, targets: Floats) -> mtt.ArmState:
        """Play one step at the (N, 9) balls of the world frame. The state that it returns is in its own."""
        player = self.player
        if self._actor is None:
            player.move(np.zeros_like(player.arm.desired))
        else:
            player.move(self._actor(player.observe(turned(seen), targets), self._began))
            self._began = np.zeros_like(self._began)
        return player.arm

    def frame(self, index: int) -> mtt.State:
        """Return what a picture shows of one arm, in the world frame."""
        frame = self.player.arm.frame(index)
        links = self.player.robot.links(frame["angles"][None])
        frame["links"] = frame["racket"][None] if links is None else links[0]
        rods = self.player.robot.rods(frame["angles"][None])
        shape = {} if rods is None else {"rods": {**rods, "ends": turned(rods["ends"][0])}}
        return frame | shape | {key: turned(frame[key]) for key in ("racket", "normal", "links")}

    def state_dict(self) -> mtt.State:
        arm = {name: getattr(self.player.arm, name) for name in mtt.ArmState.__slots__}
        memory = {"began": self._began, "episode_state": self._actor and self._actor.episode_state}
        return {"robot": self.player.robot.state_dict(), "arm": arm, **memory}

    def load_state_dict(self, state: mtt.State) -> None:
        self.player.robot.load_state_dict(state["robot"])
        self.player.arm = mtt.ArmState(**state["arm"])
        if self._actor is not None and "began" in state:
            self._began, self._actor.episode_state = state["began"].copy(), state["episode_state"]


@contextmanager
def _kept(run: Path, context: mtt.Context) -> Iterator[Path]:
    """Yield the partner's folder, or the copy of it that a saved run holds: the partner may train on, or be gone."""
    settings = {"task.partner": run}
    if (archive := context.inputs.find(settings)) is None:
        yield run
        context.inputs.keep(settings, ".zip", partial(_pack, run))
        return
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(archive) as packed:
        if sum(member.file_size for member in packed.infolist()) > archive.stat().st_size:
            raise mtt.DataError(f"{archive} is compressed, so mtt did not write it. Restore the run's folder.")
        packed.extractall(folder)
        yield Path(folder)


def _pack(run: Path, archive: Path) -> None:
    fitted = run.glob("conf/robot/fitted.npz")  # where a run of format 1 has its networks
    weights = [*run.glob("checkpoint.pt"), *run.glob("weights.npz")]
    with zipfile.ZipFile(archive, "w") as packed:
        for path in (run / "config.yaml", *weights, *sorted(run.glob("inputs/*.npz")), *fitted):
            packed.writestr(zipfile.ZipInfo(str(path.relative_to(run))), path.read_bytes())


def _simulated(real: dict[str, Any]) -> dict[str, Any]:
    """Return the default robot's config, starting where the real arm does."""
    robot: dict[str, Any] = mtt.load_config()["robot"]
    return robot | {key: real[key] for key in ("start_deg",) if key in real}
