"""Balls that exist only in the computer: `hysr` (the paper's Algorithm 1), `replay` and `sim`."""

import json
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, with_config

import mtt
from mtt import ArmState, Flags, Floats, Indices, Outcome
from mtt_plugins.ball_sources.virtual import playback
from mtt_plugins.ball_sources.virtual.holdout import Split
from mtt_plugins.ball_sources.virtual.sampling import ThrowSampler
from mtt_plugins.physics.flight import ball_physics, landings
from mtt_plugins.recordings.loading import describe_reach, load_throws
from mtt_plugins.recordings.simulated import fly_again
from mtt_plugins.recordings.throw import Throw

UpToHalf = Annotated[float, Field(ge=0.0, le=0.5)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Augmentation:
    amount: Annotated[float, Field(ge=0.0, le=1.9)]
    shift_m: tuple[UpToHalf, UpToHalf]
    turn_deg: Annotated[float, Field(ge=0.0, le=45.0)]
    lengthen: UpToHalf
    heighten: UpToHalf
    skip_s: UpToHalf


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class SensorRandomisation:
    position_noise_m: NonNegativeFloat
    velocity_noise_mps: NonNegativeFloat
    delay_s: UpToHalf


class Hysr(mtt.BallSource):
    """Replay a recorded throw until the racket touches it; then the rebound model and a simulated flight take over.

    No action after contact can change the outcome, so that flight is finished at once and the stroke ends.
    """

    def __init__(
        self,
        context: mtt.Context,
        holdout: Annotated[float, Field(ge=0.0, lt=1.0)],
        augment: Augmentation,
        curriculum: NonNegativeFloat,
        randomise: SensorRandomisation,
        **reading: Any,
    ) -> None:
        self._physics = ball_physics(context)
        self._rebound: mtt.ReboundModel = context.build("rebound")
        self._context, self._rng = context, context.rng
        self.origin = "synthetic" if reading.get("path") is None else "recorded"
        # Training, its evaluation and a learner's virtual balls all ask for the same throws.
        key = (type(self), json.dumps([reading, holdout, *(context.config[key] for key in ("ball", "scene", "seed"))]))
        if key not in context.cache:
            loaded = mtt.configure(load_throws, reading, "ball_source", context=context)
            context.cache[key] = self._as_played(loaded, context), Split(loaded, holdout, context)
        throws, self._split = context.cache[key]
        self._all_throws, self._reach_told = throws, (*key, "reach")  # the second is a key of the cache
        throws = self._split.select(throws, context)
        self.throws, self.throw_count = throws, len(throws)
        self._sampler = ThrowSampler(len(throws), curriculum, context)
        self._lay_out(throws, context.scene, context.wants_spin)

        training = float(context.purpose == "train")
        size = [*augment.shift_m, math.radians(augment.turn_deg), augment.lengthen, augment.heighten]
        self._least_change = -training * augment.amount * np.array([*size, 0.0, 0.0])
        most = training * np.array([*(augment.amount * np.array([*size, augment.skip_s])), randomise.delay_s])
        self._change_range = most - self._least_change
        noise = training * np.repeat([randomise.position_noise_m, randomise.velocity_noise_mps], 3)
        self._noise = noise if noise.any() else None

        self._strokes = np.zeros((context.num_arms, playback.STROKE_COLUMNS))
        self._throws = np.zeros(context.num_arms, dtype=np.int64)
        self._seen = np.zeros((context.num_arms, 9 if context.wants_spin else 6))

    def meet(self, robot: mtt.Robot) -> None:
        if self._reach_told not in self._context.cache:
            self._context.cache[self._reach_told] = True
            if (workspace := robot.workspace()) is None:
                mtt.log.info(describe_reach(self._all_throws, self.origin == "synthetic"))
            else:
                from mtt_plugins.ball_sources.virtual.reach import tell_reach  # scipy is slow to import

                tell_reach(self._all_throws, *workspace, self._context.scene)

    def rewind(self) -> None:
        self._sampler.rewind()

    def reset(self, arms: Indices) -> Floats:
        self._throws[arms] = throws = self._sampler.sample(len(arms))
        changes = self._least_change + self._change_range * self._rng.random((len(arms), len(self._change_range)))
        playback.start_strokes(
            arms, throws, changes, self._rows, self._starts, self._pivots, self._sizes, self._strokes, self._seen
        )
        return self._seen

    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        arms, hit, nearest, contacts = playback.step_strokes(
            self._rows, self._strokes, arm.racket_path, arm.racket_normals, expired, self._sizes, self._seen
        )
        if self._noise is not None:
            self._seen[:, :6] += self._noise * self._rng.standard_normal((len(self._seen), 6))
        if len(arms) == 0:
            return self._seen, None
        throws = self._throws[arms]
        names = [self._names[throw] for throw in throws.tolist()]
        count, returned = len(arms), np.zeros(len(arms), dtype=np.bool_)
        landing, speed, struck = np.full((count, 2), np.nan), np.full(count, np.nan), np.full((count, 9), np.nan)
        outcome = Outcome(arms, names, hit, returned, landing, speed, nearest, struck)
        if self.lands and contacts.size:
            struck[hit] = leaving = self._strike(*contacts)
            landing[hit], returned[hit], speed[hit], outcome.net_clearance[hit] = landings(leaving, self._physics)
        self._sampler.note(throws, returned if self.lands else hit)
        return self._seen, outcome

    def true_states(self) -> Floats:
        return playback.true_states(self._rows, self._strokes)

    def statistics(self) -> dict[str, Any]:
        split, purpose, count = self._split, self._context.purpose, self.throw_count
        if purpose == "holdout":
            held_out = bool(split.aside.any())
            return {"held_out": held_out, "throw_count": count, "trained_on": 0 if held_out else count}
        trained_on = None if split.trained is None else int(split.trained.sum())
        return {"throw_count": count, "trained_on": trained_on} if purpose == "eval" else {}

    def state_dict(self) -> mtt.State:
        state = {"failure_rates": self._sampler.failure_rates, "_throws": self._throws, "_seen": self._seen}
        return state | {"_strokes": playback.save_strokes(self._strokes)}

    def load_state_dict(self, state: mtt.State) -> None:
        strokes, throws = playback.load_strokes(state["_strokes"]), state["_throws"]
        if (strokes[:, playback.LAST_ROW] >= self._starts[throws + 1]).any():  # the kernels do not check their rows
            raise mtt.DataError("The throws have changed since the checkpoint. Restore them, or start anew with init=.")
        self._sampler.failure_rates[:] = state["failure_rates"]
        self._strokes[...], self._throws[...], self._seen[...] = strokes, throws, state["_seen"]

    def _as_played(self, throws: list[Throw], context: mtt.Context) -> list[Throw]:
        return throws

    def _lay_out(self, throws: list[Throw], scene: mtt.Scene, with_spin: bool) -> None:
        self._names = [throw.name for throw in throws]
        tables = ("states", "observed", "observed_spin") if with_spin else ("states", "observed")
        self._rows = np.hstack([np.concatenate([getattr(throw, name) for throw in throws]) for name in tables])
        self._starts = np.cumsum([0, *(len(throw.states) for throw in throws)])
        self._pivots = np.array([_last_bounce(throw.states) for throw in throws])
        table = [scene.net_height, scene.table_width / 2, scene.table_length / 2]
        out_of_reach = [scene.shoulder[1] - scene.reach, min(scene.shoulder[2] - scene.reach, 0.0)]
        self._sizes = np.array([scene.ball_radius, scene.racket_radius, *table, *out_of_reach])

    def _strike(self, position: Floats, velocity: Floats, spin: Floats, racket: Floats, normal: Floats) -> Floats:
        """Return the (H, 9) states of the balls as they leave the racket, whose velocity is `racket`."""
        velocity, spin = self._rebound(mtt.Impact(velocity, spin, racket, normal))
        for what, values in (("velocities", velocity), ("spins", spin)):
            if np.shape(values) != position.shape or not math.isfinite(np.add.reduce(values, axis=None)):
                self._context.refuse("rebound", what, values, position.shape)
        return np.concatenate((position, velocity, spin), axis=1)


class Replay(Hysr):
    """Only the recording: a touch ends the stroke, and nothing is simulated."""

    lands = False


class Simulated(Hysr):
    """The flight model throughout, from each throw's launch state, and seen without a sensor's faults."""

    def _as_played(self, throws: list[Throw], context: mtt.Context) -> list[Throw]:
        return fly_again(throws, context)


def _last_bounce(states: Floats) -> Floats:
    """Return (2,) m: where the ball last turns upwards, or the table's centre if it never does."""
    turns = np.flatnonzero((states[:-1, 5] < 0.0) & (states[1:, 5] > 0.0))
    return states[turns[-1], :2] if len(turns) else np.zeros(2)
