"""Give a fitted arm noise, so that its strokes scatter about its best guess as far as the real arm's do."""

from dataclasses import replace

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.tools.identify.prediction import PIECE_ROWS, Motion, Replay, Simulator, follow

ROUNDS = 6
FEWEST_STROKES = 400  # that each round simulates, so that chance moves the result by a few percent only
MOST_COMMAND = 0.3  # shares of the range


def with_noise(twin: Simulator, replay: Replay, members: Indices, context: mtt.Context) -> Simulator:
    """Return `twin` with its `noise` set. `members` says which member has not seen each of the replay's pieces."""
    guess, unseen = replay.predict(twin), replay.predict(twin, member=members)
    # A member is off by the ensemble's own error and by its distance from the mean, which the strokes have already.
    apart = _scatter(replay, unseen, guess)
    wanted = [
        np.maximum(off - own, 1e-12) for off, own in zip(_scatter(replay, unseen, replay.logged), apart, strict=True)
    ]
    if twin.is_twin:
        joints = twin.settings["joints"]
        most_torque = 0.25 * np.add(joints["agonist_gain"], joints["antagonist_gain"])
    else:  # the inertia is not known, so accelerations stand for torques
        most_torque = np.sqrt(replay.mean_squares(guess.speeds, np.roll(guess.speeds, 1, axis=0))) / mtt.STEP_S
    torque, command = 0.1 * most_torque, np.sqrt(wanted[1])
    repeats = -(-FEWEST_STROKES // (len(members) * max(len(replay.valid) // PIECE_ROWS, 1)))
    log = Motion(*(np.tile(table, (1, repeats, 1)) for table in replay.logged))
    for _ in range(ROUNDS):
        arm = _noisy(twin, torque, command).build(context, repeats * len(members))
        arm.reset(np.arange(arm.num_arms))
        arm.place(*(table[0] for table in log))
        tries = zip(*(np.split(table, repeats, axis=1) for table in follow(arm, log)), strict=True)
        scatters = zip(*(_scatter(replay, Motion(*tables), guess) for tables in tries), strict=True)
        of_angles, of_pressures = (
            want / np.maximum(np.mean(got, axis=0), 1e-12) for want, got in zip(wanted, scatters, strict=True)
        )
        # Both kinds of noise move the joints, and so does the ensemble, so these steps are only roughly right.
        torque = np.minimum(torque * np.clip(of_angles**0.6, 0.3, 3.0), most_torque)
        command = np.minimum(command * np.clip(of_pressures**0.5, 0.3, 3.0), MOST_COMMAND)
        # Flutter that the sensors show may not reach the muscles. It must not move a joint too far.
        excess = np.where((torque < 0.01 * most_torque) & (of_angles < 0.8), of_angles, 1.0)
        wanted[1] = wanted[1] * (np.repeat(excess, 2) if twin.is_twin else excess.mean())
    return _noisy(twin, torque, command)


def _scatter(replay: Replay, ours: Motion, theirs: Motion) -> tuple[Floats, Floats]:
    return replay.mean_squares(ours.angles, theirs.angles), replay.mean_squares(ours.pressures, theirs.pressures)


def _noisy(twin: Simulator, torque: Floats, command: Floats) -> Simulator:
    on_joints = "torque" if twin.is_twin else "acceleration"
    noise = {"amount": 1.0, "command": command.round(4).tolist(), on_joints: torque.round(4).tolist()}
    return replace(twin, settings=twin.settings | {"noise": noise})
