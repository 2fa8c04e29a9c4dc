"""Unroll one member of the twin along logs, and carry the loss's gradient back through every step, compiled.

Derived by hand, because autograd spends its time on the overhead of these many small operations.
tests/benchmarks/autograd.py measures that, and compares the two gradients. A gradient is held in a record of the same
type as the state that it belongs to.
"""

import math
from typing import NamedTuple

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.records import Record
from mtt_plugins.robots.twin import network, physics

NUDGE = 1e-6  # for the derivatives of the rigid body


class Tape(NamedTuple):
    """What N arms went through in T steps. Step t leads from `joints[t]` to `joints[t + 1]`."""

    joints: np.ndarray  # (T + 1, N, 4) states
    muscles: np.ndarray  # (T + 1, N, 8)
    trust: Floats  # (T, N)
    values: tuple[Floats, ...]  # (T, N, width): the network's inputs, its two hidden layers and its outputs
    slopes: tuple[Floats, ...]  # the same shapes: the loss's gradient, for a layer before its activation


class Model(NamedTuple):
    joints: np.ndarray  # (N, 4) parameters
    muscles: np.ndarray  # (N, 8)
    bodies: np.ndarray  # (N, 1)
    geometry: Floats
    scales: Floats
    bounds: Floats
    weights: tuple[Floats, ...]


@compiled
def unroll(tape: Tape, model: Model, commands: Floats, angles: Floats, counts: Indices, pull: float) -> None:
    """Fill `tape` from its first states on.

    Args:
        commands: (T, N, 8) as they reach the valves.
        angles: (T, N, 4) logged at the start of each step. The arms first move a share `pull` of the way there.
        counts: (T,) how many arms still have a log at each step; the longest logs come first.
    """
    inputs, first, second, outputs = tape.values
    for step, count in enumerate(counts):
        joints, muscles, order = tape.joints[step, :count], tape.muscles[step, :count], np.arange(count)
        for arm in range(count):
            for index in range(JOINTS):
                joints[arm, index].angle += pull * (angles[step, arm, index] - joints[arm, index].angle)
            for index in range(MUSCLES):
                muscles[arm, index].command = commands[step, arm, index]
        network.describe(joints, muscles, order, inputs[step])
        network.normalise(inputs[step, :count], model.scales, tape.trust[step])
        network.layer(inputs[step, :count], model.weights[0], first[step, :count], False)
        network.layer(first[step, :count], model.weights[1], second[step, :count], False)
        network.layer(second[step, :count], model.weights[2], outputs[step, :count], True)
        network.correct(outputs[step], tape.trust[step], model.bounds, order, joints, muscles)
        next_joints, next_muscles = tape.joints[step + 1, :count], tape.muscles[step + 1, :count]
        for arm in range(count):
            for index in range(JOINTS):
                next_joints[arm, index] = joints[arm, index]
            for index in range(MUSCLES):
                next_muscles[arm, index] = muscles[arm, index]
        physics.advance(next_joints, next_muscles, model.joints, model.muscles, model.bodies, model.geometry)


@compiled
def backtrack(
    tape: Tape,
    model: Model,
    of_loss: tuple[Floats, Floats, Floats],
    counts: Indices,
    pull: float,
    joints: np.ndarray,
    muscles: np.ndarray,
) -> None:
    """Fill `tape.slopes`. `of_loss` holds the loss's (T, N, ·) gradients for each step's angles, speeds and pressures.

    `joints` and `muscles` are zeroed states, in which the gradient is carried.
    """
    for_angles, for_speeds, for_pressures = of_loss
    _, first, second, outputs = tape.values
    of_inputs, of_first, of_second, of_outputs = tape.slopes
    for step in range(len(counts) - 1, -1, -1):
        count = counts[step]
        for arm in range(count):
            for index in range(JOINTS):
                joints[arm, index].angle = (1.0 - pull) * joints[arm, index].angle + for_angles[step, arm, index]
                joints[arm, index].speed += for_speeds[step, arm, index]
            for index in range(MUSCLES):
                muscles[arm, index].pressure += for_pressures[step, arm, index]
        _through_joints(
            tape.joints[step], tape.joints[step + 1], tape.muscles[step + 1], model, joints[:count], muscles
        )
        _through_valves(tape.muscles[step], tape.muscles[step + 1], model, joints[:count], muscles)
        _into_outputs(joints[:count], muscles, outputs[step], tape.trust[step], model.bounds, of_outputs[step])
        _through_layer(of_outputs[step, :count], model.weights[2], second[step], of_second[step, :count])
        _through_layer(of_second[step, :count], model.weights[1], first[step], of_first[step, :count])
        np.dot(of_first[step, :count], model.weights[0][:-1].T, of_inputs[step, :count])
        _out_of_inputs(of_inputs[step], model.scales[network.GAIN], joints[:count], muscles)


@compiled
def _through_joints(
    before: np.ndarray, after: np.ndarray, pressures: np.ndarray, model: Model, joints: np.ndarray, muscles: np.ndarray
) -> None:
    """The step solves an implicit equation, so its gradient solves that equation's linearised transpose."""
    resistance, friction, momenta, moved = np.empty(JOINTS), np.empty(JOINTS), np.empty(JOINTS), np.empty(6)
    tensions = np.empty(JOINTS)
    values, bodies, geometry = model.joints, model.bodies, model.geometry
    for arm in range(len(joints)):
        body = bodies[arm, 0]
        for index in range(JOINTS):
            tensions[index] = pressures[arm, 2 * index].inner + pressures[arm, 2 * index + 1].inner
        for index in range(JOINTS):
            grad, new, value = joints[arm, index], after[arm, index], values[arm, index]
            travel = new.speed * (STEP_S / physics.HYSTERESIS_TRAVEL)
            grad.memory /= 1.0 + abs(travel)
            turning = (1.0 - new.memory * np.sign(travel)) / physics.HYSTERESIS_TRAVEL
            grad.speed += STEP_S * (grad.angle + grad.memory * turning)
            pair, neighbours = (
                (pressures[arm, 2 * index].inner, pressures[arm, 2 * index + 1].inner),
                tensions[index ^ 1],
            )
            _, damping, friction[index] = physics.forces(before[arm, index], value, pair[0], pair[1], neighbours, body)
            creeping = friction[index] * body.friction_speed / (abs(new.speed) + body.friction_speed) ** 2
            resistance[index] = value.rotor_inertia + STEP_S * (damping + creeping)
        for index in range(3):
            moved[index], moved[3 + index] = before[arm, index].angle, before[arm, index].speed
        rigid = physics.rigid_body(moved[0], moved[1], moved[2], moved[3], moved[4], moved[5], body, geometry)
        m11, m22, m23, m33 = rigid[:4]
        a22, a33, grad2, grad3 = m22 + resistance[1], m33 + resistance[2], joints[arm, 1].speed, joints[arm, 2].speed
        momenta[0], momenta[3] = joints[arm, 0].speed / (m11 + resistance[0]), joints[arm, 3].speed / resistance[3]
        momenta[1] = (a33 * grad2 - m23 * grad3) / (a22 * a33 - m23 * m23)
        momenta[2] = (a22 * grad3 - m23 * grad2) / (a22 * a33 - m23 * m23)
        joints[arm, 0].speed, joints[arm, 3].speed = m11 * momenta[0], 0.0
        joints[arm, 1].speed = m22 * momenta[1] + m23 * momenta[2]
        joints[arm, 2].speed = m23 * momenta[1] + m33 * momenta[2]
        weights = (momenta[0], momenta[1], momenta[2])
        gains = (after[arm, 0].speed - moved[3], after[arm, 1].speed - moved[4], after[arm, 2].speed - moved[5])
        usual = _imbalance(rigid, weights, gains)
        for index in range(6):
            moved[index] += NUDGE
            rigid = physics.rigid_body(moved[0], moved[1], moved[2], moved[3], moved[4], moved[5], body, geometry)
            moved[index] -= NUDGE
            slope = (_imbalance(rigid, weights, gains) - usual) * (1.0 / NUDGE)
            if index < 3:
                joints[arm, index].angle += slope
            else:
                joints[arm, index - 3].speed += slope
        for index in range(JOINTS):
            grad, old, value = joints[arm, index], before[arm, index], values[arm, index]
            speed, impulse, tension = after[arm, index].speed, STEP_S * momenta[index], tensions[index]
            of_friction = -impulse * friction[index] * speed / (abs(speed) + body.friction_speed)  # for its logarithm
            excess, stop = physics.overstretch(old, value), body.stretch_stiffness * value.stretch_share
            stiffness = value.stiffness + value.pressure_stiffness * tension + 2.0 * stop * abs(excess)
            grad.angle -= impulse * (stiffness + STEP_S * stop * np.sign(excess) * speed)
            grad.speed += value.rotor_inertia * momenta[index] + of_friction * _breakaway_slope(old, value)
            grad.memory -= impulse * value.hysteresis
            grad.push, grad.grip = impulse, of_friction / (1.0 + old.grip)
            load = physics.load(value, tension, tensions[index ^ 1])
            of_load = of_friction / load if load > physics.LEAST_LOAD else 0.0
            of_tension = of_load * value.load_friction - impulse * value.pressure_stiffness * old.angle
            for side in range(2):
                muscles[arm, 2 * (index ^ 1) + side].inner += of_load * value.neighbour_friction
            muscles[arm, 2 * index].inner += of_tension + impulse * value.agonist_gain
            muscles[arm, 2 * index + 1].inner += of_tension - impulse * value.antagonist_gain


@compiled
def _imbalance(rigid: tuple[float, ...], weights: tuple[float, ...], gains: tuple[float, ...]) -> float:
    """Return a weighted sum of what the body adds to the momenta of joints 1 to 3, at these `gains` in speed."""
    m11, m22, m23, m33, on1, on2, on3 = rigid
    total = weights[0] * (STEP_S * on1 - m11 * gains[0])
    total += weights[1] * (STEP_S * on2 - m22 * gains[1] - m23 * gains[2])
    return total + weights[2] * (STEP_S * on3 - m23 * gains[1] - m33 * gains[2])


@compiled
def _breakaway_slope(state: Record, value: Record) -> float:
    fade = 1.0 + (state.speed / physics.BREAKAWAY_SPEED) ** 2
    return -2.0 * value.breakaway * state.speed / (physics.BREAKAWAY_SPEED**2 * fade * (fade + value.breakaway))


@compiled
def _through_valves(
    before: np.ndarray, after: np.ndarray, model: Model, joints: np.ndarray, muscles: np.ndarray
) -> None:
    joint_values, values = model.joints, model.muscles
    for arm in range(len(joints)):
        of_filling = 0.0
        for index in range(MUSCLES):
            of_filling += physics.DRAW_SHARE * muscles[arm, index].draw
            muscles[arm, index].draw *= 1.0 - physics.DRAW_SHARE
        for index in range(MUSCLES):
            grad, old, value = muscles[arm, index], before[arm, index], values[arm, index]
            hose = joint_values[arm, index // 2].hose_share
            grad.pressure += hose * grad.inner + physics.SLOW_SHARE * grad.slow
            grad.inner, grad.slow = (1.0 - hose) * grad.inner, (1.0 - physics.SLOW_SHARE) * grad.slow
            grad.inflow = grad.pressure
            joints[arm, index // 2].speed -= STEP_S * value.squeeze * (1 - 2 * (index % 2)) * grad.pressure
            of_rate = grad.rate + STEP_S * grad.pressure + (of_filling if after[arm, index].rate > 0.0 else 0.0)
            free, (least, most) = physics.free_rate(old, value), physics.rate_limits(old, value)
            grad.rate = 0.0
            if max(free, least) > most:
                grad.pressure -= value.fill * of_rate
                grad.draw -= value.fill * value.sharing * of_rate
            elif free < least:
                grad.pressure -= value.vent * of_rate
            else:
                turn = STEP_S * value.frequency
                grad.rate = of_rate / (1.0 + turn * (2.0 * value.damping + 0.25 * turn))
                grad.pressure -= turn * value.frequency * grad.rate


@compiled
def _into_outputs(
    joints: np.ndarray, muscles: np.ndarray, outputs: Floats, trust: Floats, bounds: Floats, slopes: Floats
) -> None:
    for arm in range(len(joints)):
        for index in range(JOINTS):
            slopes[arm, network.PUSH + index] = joints[arm, index].push
            slopes[arm, network.GRIP + index] = joints[arm, index].grip
        for index in range(MUSCLES):
            slopes[arm, network.INFLOW + index] = muscles[arm, index].inflow
        for index in range(network.OUTPUTS):
            room = max(1.0 - outputs[arm, index] ** 2, 0.0)
            slopes[arm, index] *= trust[arm] * bounds[index] * room * math.sqrt(room)


@compiled
def _through_layer(of_outputs: Floats, weights: Floats, inputs: Floats, of_inputs: Floats) -> None:
    np.dot(of_outputs, weights[:-1].T, of_inputs)
    for row in range(len(of_inputs)):
        for index in range(of_inputs.shape[1]):
            of_inputs[row, index] = of_inputs[row, index] if inputs[row, index] > 0.0 else np.float32(0.0)


@compiled
def _out_of_inputs(slopes: Floats, gains: Floats, joints: np.ndarray, muscles: np.ndarray) -> None:
    for arm in range(len(joints)):
        for index in range(network.INPUTS):
            slopes[arm, index] *= gains[index]
        for index in range(JOINTS):
            joints[arm, index].angle += slopes[arm, network.ANGLE + index]
            joints[arm, index].speed += slopes[arm, network.SPEED + index]
            joints[arm, index].memory += slopes[arm, network.MEMORY + index]
        for index in range(MUSCLES):
            grad, slow = muscles[arm, index], slopes[arm, network.SLOW + index]
            grad.pressure += slopes[arm, network.PRESSURE + index] - slow - slopes[arm, network.SHORTFALL + index]
            grad.rate += slopes[arm, network.RATE + index]
            grad.slow += slow
        muscles[arm, 0].draw += slopes[arm, network.DRAW]
