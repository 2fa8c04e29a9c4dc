"""Learn an ensemble of networks that correct a twin's physics, by unrolling whole strokes.

Each member leaves a different part of the logs out, which then shows how far off it is on motion that it never saw.
"""

import itertools
import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, Floats, Indices
from mtt_plugins.physics.kinematics import arm_geometry
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.twin import network, physics
from mtt_plugins.robots.twin.corrections import Corrections
from mtt_plugins.robots.twin.uncertainty import fit_mixture, typical_states
from mtt_plugins.tools.identify import gradients
from mtt_plugins.tools.identify.prediction import Simulator, stacked

HIDDEN, BATCH = 64, 32  # units in each of two layers; pieces in each update
LEARNING_RATE, WARM_UP = 1e-2, 30  # the rate rises over this many updates, and falls to zero by the last
WEIGHT_DECAY, SPARSITY = 0.2, 0.03  # most inputs have no bearing on a given joint, which the second one rewards
FULLY_RESTRAINED = 800  # pieces; with more, those two fall in proportion, as the weight of any prior does
FIRST_PULL = 0.03  # see descent.py; it is gone after two thirds of the updates
# Errors in angles, speeds and pressures count squared up to these sizes, and in proportion beyond; and their weights.
TOLERANCES, WEIGHTS = (math.radians(6.0), 0.5, 0.05), (1.0, 0.03, 0.1)
JOINT_WEIGHTS = np.array([2.0, 2.0, 1.0, 1.0])  # on the angles: the first two move the racket twice as far
CONTACT_STEPS, CONTACT_WEIGHT = 4, 25.0  # see `speed_weights`
MOST_GRIP, MOST_INFLOW = 0.95, 0.1
SLACK = 0.25  # standard deviations by which the known range of an input exceeds that of the logs
PIECES_FOR_SCALES = 1024
EARLIER_STATES = 12_000  # stand for an earlier fit's logs: far more rows than 20 strokes have, far fewer than a day's


def usual_updates(pieces: int) -> int:
    """More logs bear more updates before the networks learn their noise by heart."""
    return int(np.clip(35 * math.sqrt(pieces), 100, 4000))


def speed_weights(steps: int, rows: Indices) -> Floats:
    """Return (steps, N, 4) factors on the errors in speed, for N pieces of so many rows.

    A stroke ends at the ball, and the racket's speed there sets the length of the return. With even weights, a fit
    gets the angles right and that speed up to a tenth too low, so that its policy hits long.
    """
    at_contact = np.arange(1, steps + 1)[:, None, None] >= rows[:, None] - CONTACT_STEPS
    return np.where(at_contact, CONTACT_WEIGHT * JOINT_WEIGHTS, 1.0)


def left_out_by(pieces: int, members: int) -> Indices:
    """Return which member leaves out each piece; a number beyond them means none. Neighbours in time stay together."""
    parts = max(members, 5)
    return np.arange(pieces) // int(np.clip(pieces // (10 * parts), 1, 25)) % parts


def learn(pieces: Sequence[ArmLog], base: Simulator, context: mtt.Context, members: int, updates: int) -> Corrections:
    """Return corrections to the physics of `base`. If it has some, each member goes on from those, on all pieces.

    The result does not depend on the number of cores.
    """
    learner, stop = _Learner(pieces, base, context), threading.Event()
    owners = (
        left_out_by(len(pieces), members) if len(pieces) > 2 and base.corrections is None else np.full(len(pieces), -1)
    )
    seeds = np.random.SeedSequence([context.seed, len(pieces)]).spawn(members)

    def one(member: int) -> list[Floats]:
        rng, allowed = np.random.default_rng(seeds[member]), np.flatnonzero(owners != member)
        if not isinstance(base.corrections, Corrections):
            return learner.train(_new_weights(rng), allowed, updates, rng, stop)
        earlier = [layer[member % len(layer)].copy() for layer in base.corrections.weights]
        return learner.train(earlier, allowed, updates, rng, stop, True)

    with threadpool_limits(1), ThreadPoolExecutor(min(members, context.config["threads"])) as pool:
        try:
            weights = tuple(map(np.stack, zip(*pool.map(one, range(members)), strict=True)))
        finally:
            stop.set()
    return Corrections(weights, learner.scales, learner.bounds, *coverage(pieces, base, context))


def coverage(pieces: Sequence[ArmLog], simulator: Simulator, context: mtt.Context) -> tuple[Floats, float]:
    """Return the mixture that says where these logs were, and their racket's top speed, m/s; 0 if it is not known.

    What `simulator` has covered before stays known. Otherwise `task.caution` would tie a policy to its last strokes.
    """
    joints, earlier, speed = pieces[0].shape[0], simulator.corrections, 0.0
    states = np.concatenate([np.hstack([each.angles, each.speeds, each.pressures]) for each in pieces])
    if (rackets := simulator.rackets(states[:, :joints], context)) is not None:
        travel = np.linalg.norm(np.diff(rackets, axis=0), axis=1)
        within = np.delete(travel, np.cumsum([len(piece) for piece in pieces])[:-1] - 1)
        # A late sample makes one step seem fast, so the very fastest are not believed.
        speed = float(np.quantile(within, 0.9999)) / STEP_S
    if earlier is not None:
        states = np.vstack([states, typical_states(earlier.mixture, EARLIER_STATES)])
        speed = max(speed, earlier.racket_speed)
    return fit_mixture(states, joints), speed


class _Learner:
    def __init__(self, pieces: Sequence[ArmLog], base: Simulator, context: mtt.Context) -> None:
        self._log, self._lengths = stacked(pieces), np.array([len(piece) for piece in pieces])
        twin = base.build(context, BATCH)
        tables, (gain, offset) = twin.parameters.tables, twin.calibration
        self._parameters = tables["joint"], tables["muscle"], tables["body"]
        self._geometry = arm_geometry(context.scene)
        joints, _, bodies = self._parameters
        age, share = divmod(bodies["delay_s"][0, 0] / STEP_S, 1.0)
        rows = np.arange(1, self._lengths.max()) - int(age)
        newer, older = (self._log.desired[np.maximum(rows - more, 0)] for more in (0, 1))
        self._commands = np.clip(gain * (newer + share * (older - newer)) + offset, 0.0, 1.0)
        strength = (joints["agonist_gain"][0] + joints["antagonist_gain"][0]) / 2
        self.bounds = np.concatenate([strength, [MOST_GRIP] * JOINTS, [MOST_INFLOW] * MUSCLES], dtype=np.float32)
        self.scales = np.repeat(np.array([[0], [1], [-1e9], [1e9]], np.float32), network.INPUTS, axis=1)
        self.scales = self._measure_inputs()
        if isinstance(base.corrections, Corrections):  # its weights expect its scales, and know its range
            mean, gain, least, most = base.corrections.scales
            wider = np.minimum(least, self.scales[network.LEAST]), np.maximum(most, self.scales[network.MOST])
            self.scales = np.array([mean, gain, *wider])

    def train(
        self,
        weights: list[Floats],
        allowed: Indices,
        updates: int,
        rng: np.random.Generator,
        stop: threading.Event,
        warm: bool = False,
    ) -> list[Floats]:
        """Fit one member's weights to the `allowed` pieces by Adam. `warm` ones skip half of the schedule."""
        tape, begun = self._new_tape(), 0.5 * warm
        means, squares = ([np.zeros_like(layer) for layer in weights] for _ in range(2))
        usual_norm, restraint = math.inf, min(FULLY_RESTRAINED / len(allowed), 1.0)
        for update in range(updates):
            if stop.is_set():
                break
            chosen, done = (
                rng.choice(allowed, min(BATCH, len(allowed)), replace=False),
                begun + (1 - begun) * update / updates,
            )
            slopes = self.gradient(tape, weights, chosen, FIRST_PULL * max(1.0 - 1.5 * done, 0.0))
            norm = math.sqrt(sum(float(np.vdot(slope, slope)) for slope in slopes))
            if not 0.0 < norm < math.inf:
                continue
            # A joint on the verge of slipping makes a gradient that dwarfs the others.
            kept = min(1.0, 2.0 * usual_norm / norm)
            usual_norm = norm if usual_norm == math.inf else 0.95 * usual_norm + 0.05 * kept * norm
            rate = LEARNING_RATE * min((update + 1) / WARM_UP, 1.0) * (1.0 - done)
            for layer, slope, mean, square in zip(weights, slopes, means, squares, strict=True):
                mean += 0.1 * (kept * slope - mean)
                square += 0.01 * ((kept * slope) ** 2 - square)
                move = mean / (np.sqrt(square / (1.0 - 0.99 ** (update + 1))) + 1e-8)
                layer -= rate * (move + restraint * (WEIGHT_DECAY * layer + SPARSITY * np.sign(layer)))
        return weights

    def gradient(self, tape: gradients.Tape, weights: list[Floats], chosen: Indices, pull: float) -> list[Floats]:
        """Return the gradient of the loss on these pieces, for each layer of weights."""
        model, chosen, counts = self._unroll(tape, weights, chosen, pull)
        log, after, arms = self._log, slice(1, len(counts) + 1), slice(len(chosen))
        ours = (tape.joints["angle"], tape.joints["speed"], tape.muscles["pressure"])
        of_loss = tuple(
            np.ascontiguousarray(np.clip(values[after, arms] - logged[after, chosen], -size, size) * (weight / size**2))
            for values, logged, size, weight in zip(
                ours, (log.angles, log.speeds, log.pressures), TOLERANCES, WEIGHTS, strict=True
            )
        )
        of_loss[0][:] *= JOINT_WEIGHTS
        of_loss[1][:] *= speed_weights(len(counts), self._lengths[chosen])
        carried = np.zeros_like(tape.joints[0]), np.zeros_like(tape.muscles[0])
        gradients.backtrack(tape, model, of_loss, counts, pull, *carried)  # type: ignore[arg-type]
        idle = np.arange(BATCH) >= counts[:, None]
        slopes: list[Floats] = []
        for values, of_next in zip(tape.values, tape.slopes[1:], strict=False):
            of_next[: len(counts)][idle] = 0.0
            inputs, outputs = (table[: len(counts)].reshape(idle.size, -1) for table in (values, of_next))
            slopes.append(np.vstack([inputs.T @ outputs, np.ones(idle.size, np.float32) @ outputs]))
        return slopes

    def _unroll(
        self, tape: gradients.Tape, weights: list[Floats], chosen: Indices, pull: float
    ) -> tuple[gradients.Model, Indices, Indices]:
        """Fill the tape. Return the model, the pieces in the tape's order, and how many last until each step."""
        chosen, log = chosen[np.argsort(-self._lengths[chosen], kind="stable")], self._log
        counts = (np.arange(1, self._lengths[chosen[0]])[:, None] < self._lengths[chosen]).sum(axis=1)
        joints, muscles = tape.joints[0, : len(chosen)], tape.muscles[0, : len(chosen)]
        joints["angle"], joints["speed"] = log.angles[0, chosen], log.speeds[0, chosen]
        muscles["pressure"] = muscles["inner"] = muscles["slow"] = log.pressures[0, chosen]
        model = gradients.Model(*self._parameters, self._geometry, self.scales, self.bounds, tuple(weights))
        gradients.unroll(tape, model, self._commands.take(chosen, 1), log.angles.take(chosen, 1), counts, pull)
        return model, chosen, counts

    def _new_tape(self) -> gradients.Tape:
        steps, widths = len(self._commands), (network.INPUTS, HIDDEN, HIDDEN, network.OUTPUTS)
        values, slopes = (tuple(np.zeros((steps, BATCH, width), np.float32) for width in widths) for _ in range(2))
        joints = np.zeros((steps + 1, BATCH, JOINTS), physics.JOINT_STATE)
        muscles = np.zeros((steps + 1, BATCH, MUSCLES), physics.MUSCLE_STATE)
        return gradients.Tape(joints, muscles, np.zeros((steps, BATCH), np.float32), values, slopes)

    def _measure_inputs(self) -> Floats:
        """Return the scales of what the networks see while the physics alone is drawn along the logs."""
        tape, weights, seen = self._new_tape(), _new_weights(np.random.default_rng(0)), []
        some = np.unique(np.linspace(0, len(self._lengths) - 1, PIECES_FOR_SCALES).astype(int))
        for chosen in np.array_split(some, math.ceil(len(some) / BATCH)):
            counts = self._unroll(tape, weights, chosen, 0.3)[2]
            seen.append(tape.values[0][: len(counts)][np.arange(BATCH) < counts[:, None]])
        inputs = np.concatenate(seen)
        angles, speeds = (slice(start, start + JOINTS) for start in (network.ANGLE, network.SPEED))
        spreads = np.maximum(inputs.std(axis=0), 0.02)
        spreads[angles], spreads[speeds] = 0.4, np.maximum(spreads[speeds], 0.3)  # a joint that was idle may yet move
        least, most = inputs.min(axis=0) - SLACK * spreads, inputs.max(axis=0) + SLACK * spreads
        for place, logged in ((angles, self._log.angles), (speeds, self._log.speeds)):
            least[place], most[place] = logged.min(axis=(0, 1)), logged.max(axis=(0, 1))
        return np.array([inputs.mean(axis=0), 1.0 / spreads, least, most], np.float32)


def _new_weights(rng: np.random.Generator) -> list[Floats]:
    """The last layer starts at zero, and so the twin as its physics."""
    shapes = itertools.pairwise((network.INPUTS, HIDDEN, HIDDEN, network.OUTPUTS))
    weights = [rng.normal(0.0, inputs**-0.5, (inputs + 1, outputs)).astype(np.float32) for inputs, outputs in shapes]
    weights[0][-1] = weights[1][-1] = weights[2][:] = 0.0
    return weights
