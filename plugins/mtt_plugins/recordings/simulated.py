"""Throws that the flight model makes: from given launch states, and from an imitation of a real launcher."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeInt, with_config

import mtt
from mtt import STEP_S, Floats, Track
from mtt_plugins.physics.flight import Physics, ball_physics, changed, constant_law
from mtt_plugins.physics.smoother import follow
from mtt_plugins.recordings.cleaning import resampling
from mtt_plugins.recordings.cleaning.cutting import clean, make_throw
from mtt_plugins.recordings.throw import Throw

Nine = Annotated[list[float], Field(min_length=9, max_length=9)]

# The tracker of the lab behind the paper.
CAMERA_PERIOD_S = 1 / 180
FRAME_JITTER_S = 0.0004
DETECTION_NOISE_M = (0.001, 0.0015, 0.0015)
MISSED_SHARE = 0.015  # of the polls, which then repeat the row before


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Launcher:
    count: Annotated[int, Field(ge=1, le=100_000)]
    seed: NonNegativeInt
    mean: Nine
    std: Nine
    drag: Annotated[float, Field(ge=0.0, le=2.0)]
    table_restitution: mtt.Share
    table_speed_kept: mtt.Share
    spread: Annotated[float, Field(ge=0.0, le=10.0)]


def generate(launcher: Launcher, scene: mtt.Scene, physics: Physics) -> list[Throw]:
    """Launch balls, track them as the real sensor would, and clean those tracks like any recording."""
    rng = np.random.default_rng(launcher.seed)
    truth, throws = launcher_physics(launcher, physics), []
    for number in range(launcher.count):
        launch = launcher.mean + launcher.spread * np.multiply(launcher.std, rng.standard_normal(9))
        track = Track(f"synthetic/{number}", *sense(flown(launch, scene, truth), rng))
        throws += clean(track, scene, physics)[0]
    if not throws:
        raise mtt.ConfigError("No generated ball flies over the net to the arm. Check ball_source.launcher and ball.")
    return throws


def launcher_physics(launcher: Launcher, physics: Physics) -> Physics:
    """Return the physics that the launcher's balls fly by: the constant law, under which it was fitted."""
    fitted = {name: getattr(launcher, name) for name in ("drag", "table_restitution", "table_speed_kept")}
    return changed(physics, **fitted, drag_scale=1.0)


def flown(launch: Floats, scene: mtt.Scene, physics: Physics) -> Floats:
    """Return the (T, 9) states of a ball at each control step after its (9,) launch state."""
    return resampling.states_on_grid(np.zeros(1), launch.reshape(1, 9).copy(), resampling.arm_of(scene), physics)


def sense(states: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return times and positions as the tracker records (T, 9) states: its newest frame at each control step."""
    rows = np.arange(len(states))
    # The polling clock is a little off 100 Hz, so the frame's age does not repeat exactly.
    age = (rng.random() + rows * rng.uniform(1.0, 1.03) * STEP_S / CAMERA_PERIOD_S) % 1.0 * CAMERA_PERIOD_S
    noise = rng.standard_normal((len(rows), 4))
    age += FRAME_JITTER_S * noise[:, 3] - CAMERA_PERIOD_S / 2
    positions = states[:, :3] - age[:, None] * states[:, 3:6] + DETECTION_NOISE_M * noise[:, :3]
    return rows * STEP_S, positions[np.maximum.accumulate(rows * (rng.random(len(rows)) > MISSED_SHARE))]


def from_launch_state(track: Track, scene: mtt.Scene, physics: Physics) -> Throw:
    """Fly a track that is only a launch state. The policy sees it through the imitated sensor and the filter."""
    assert track.velocity is not None
    physics = constant_law(physics) if track.constant_law else physics
    launch = np.concatenate([track.positions[0], track.velocity, np.zeros(3) if track.spin is None else track.spin])
    states = flown(launch, scene, physics)
    # Seeded by the state itself, so that a throw does not depend on what it is loaded with.
    times, positions = sense(states, np.random.default_rng(launch.astype(np.float32).view(np.uint32)))
    observed = resampling.observed_on_grid(times, follow(times, positions, physics).live, len(states), physics)
    return make_throw(track.name, observed, states, scene, warnings=track.notes, track=replace(track, notes=()))


def fly_again(throws: list[Throw], context: mtt.Context) -> list[Throw]:
    """Return each throw as the flight model alone flies it from its launch state, observed without error."""
    physics, again = ball_physics(context), []
    constant = constant_law(physics)
    for throw in throws:
        law = constant if throw.track is not None and throw.track.constant_law else physics
        states = flown(throw.states[0], context.scene, law)
        again.append(make_throw(throw.name, states.copy(), states, context.scene))
    return again
