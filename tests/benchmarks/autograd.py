"""The fit's hand-derived gradient beside torch's autograd: do they agree, and what does an update of 8 members cost?

torch gets every advantage: float32, and all members in one batch. Run `python -m tests.benchmarks.autograd`;
with `--compile`, each step goes through torch.compile, which needs a C++ compiler.
"""

import sys
import time
from types import SimpleNamespace

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import mtt
from mtt import STEP_S
from mtt_plugins.physics.records import fields
from mtt_plugins.physics.rigid_body import inertias_and_torques
from mtt_plugins.robots.twin import network, physics
from mtt_plugins.tools.identify import learning
from mtt_plugins.tools.identify.prediction import Simulator
from mtt_plugins.tools.record.exploring import explore

MEMBERS, SIDES = 8, torch.tensor([1.0, -1.0] * 4)


def tensor(values):
    return torch.tensor(np.array(values), dtype=torch.float32)


def slide(momentum, inertia, friction, creep):
    spare = momentum.abs() - friction - inertia * creep
    return momentum.sign() * (spare + (spare * spare + 4 * creep * inertia * momentum.abs()).sqrt()) / (2 * inertia)


class TorchTwin:
    def __init__(self, learner):
        tables = ({name: tensor(field[0]) for name, field in fields(table).items()} for table in learner._parameters)
        self.joint, self.muscle, self.body = (SimpleNamespace(**table) for table in tables)
        self.geometry, self.commands = learner._geometry.tolist(), tensor(learner._commands)
        self.scales, self.bounds, self.log = (
            tensor(learner.scales),
            tensor(learner.bounds),
            [*map(tensor, learner._log)],
        )

    def loss(self, weights):
        angles, speeds, pressures = (table[0].expand(MEMBERS, -1, -1) for table in self.log[:3])
        state = angles, speeds, 0 * angles, pressures, 0 * pressures, pressures, pressures, 0 * angles[..., :1]
        state = [each.contiguous().requires_grad_() for each in state]  # as in later steps, so that one graph serves
        layers, path = [(layer[:, -1:], layer[:, :-1]) for layer in weights], []
        for command in self.commands:
            state = self.step(layers, command, *state)
            path.append((state[0], state[1], state[3]))
        of_speeds = learning.speed_weights(len(path), np.array([len(path) + 1]))[:, None]
        total, shares = 0.0, (tensor(learning.JOINT_WEIGHTS), tensor(of_speeds), 1.0)
        for index, ours in enumerate(zip(*path, strict=True)):
            errors = (torch.stack(ours) - self.log[index][1:, None]) / learning.TOLERANCES[index]
            costs = torch.nn.functional.huber_loss(errors, torch.zeros_like(errors), reduction="none")
            total += learning.WEIGHTS[index] * (costs * shares[index]).sum()
        return total

    def step(self, layers, command, angle, speed, memory, pressure, rate, inner, slow, draw):
        joint, muscle, body = self.joint, self.muscle, self.body
        seen = torch.cat([angle, speed, memory, pressure, rate, slow - pressure, command - pressure, draw], -1)
        values = (seen - self.scales[network.MEAN]) * self.scales[network.GAIN]
        for bias, matrix in layers[:2]:
            values = torch.baddbmm(bias, values, matrix).relu()
        values = torch.baddbmm(layers[2][0], values, layers[2][1])
        push, grip, inflow = (self.bounds * values * (1 + values * values).rsqrt()).split([4, 4, 8], -1)

        turn = STEP_S * muscle.frequency
        free = (rate + turn * muscle.frequency * (command - pressure)) / (1 + turn * (2 * muscle.damping + turn / 4))
        most = muscle.fill * (muscle.supply - muscle.sharing * draw - pressure)
        rate = free.clamp(-muscle.vent * (pressure - physics.EMPTY), most)
        pressure = pressure + STEP_S * (rate - muscle.squeeze * SIDES * speed.repeat_interleave(2, -1)) + inflow
        inner, slow = (
            inner.lerp(pressure, joint.hose_share.repeat_interleave(2)),
            slow.lerp(pressure, physics.SLOW_SHARE),
        )
        draw = draw.lerp(rate.relu().sum(-1, keepdim=True), physics.DRAW_SHARE)

        agonist, antagonist = inner.unflatten(-1, (4, 2)).unbind(-1)
        tension, offset = agonist + antagonist, angle - joint.stretch_centre
        excess = offset - offset.clamp(-joint.stretch, joint.stretch)
        stop = body.stretch_stiffness * joint.stretch_share * excess.abs()
        torque = joint.agonist_gain * agonist - joint.antagonist_gain * antagonist + joint.bias + push - stop * excess
        torque = torque - (joint.stiffness + joint.pressure_stiffness * tension) * angle - joint.hysteresis * memory
        load = 1 + joint.load_friction * (tension - 1) + joint.neighbour_friction * (tension[..., [1, 0, 3, 2]] - 1)
        friction = STEP_S * joint.friction * load.clamp(min=physics.LEAST_LOAD) * (1 + grip)
        friction = friction * (1 + joint.breakaway / (1 + (speed / physics.BREAKAWAY_SPEED) ** 2))

        (q1, q2, q3, _), speeds = angle.unbind(-1), speed.unbind(-1)
        turns = [(each.sin(), each.cos()) for each in (q1, -q2, -q2 - q3)]
        m11, m22, m23, m33, *pulls = inertias_and_torques.py_func(*turns, speeds, body, self.geometry)
        zero = torch.zeros_like(m11)
        inertia = torch.stack([m11, m22, m33 + zero, zero], -1) + joint.rotor_inertia
        momentum = inertia * speed + STEP_S * (torque + torch.stack([*pulls, zero], -1))
        inertia, before = inertia + STEP_S * (joint.damping + STEP_S * stop), speeds
        (_, p2, p3, _), (_, i2, i3, _), (_, f2, f3, _) = (each.unbind(-1) for each in (momentum, inertia, friction))
        (v1, _, _, v4), v2 = slide(momentum, inertia, friction, body.friction_speed).unbind(-1), before[1]
        for _ in range(physics.SWEEPS):
            v3 = slide(p3 + m23 * (before[1] - v2), i3, f3, body.friction_speed)
            v2 = slide(p2 + m23 * (before[2] - v3), i2, f2, body.friction_speed)
        speed = torch.stack([v1, v2, v3, v4], -1)  # exploring stays clear of the hard stops
        travel = speed * (STEP_S / physics.HYSTERESIS_TRAVEL)
        return angle + STEP_S * speed, speed, (memory + travel) / (1 + travel.abs()), pressure, rate, inner, slow, draw


def fastest(work):
    seconds = []
    for _ in range(7):
        began, result = time.process_time(), work()
        seconds.append(time.process_time() - began)
    return min(seconds), result


def main():
    context, rng = mtt.Context(mtt.load_config([])), np.random.default_rng(0)
    twin = Simulator(context.config["robot"])
    logs = list(explore(twin.build(context, learning.BATCH), rng, learning.BATCH, steps=100, first=10))
    learner, weights = learning._Learner(logs, twin, context), learning._new_weights(rng)
    learner.scales[2:] = [[-1e9], [1e9]]  # neither gradient includes how corrections fade
    weights[2] += rng.normal(0.0, 0.01, weights[2].shape)
    tape, every, model = learner._new_tape(), np.arange(len(logs)), TorchTwin(learner)
    stacked = [tensor([layer] * MEMBERS).requires_grad_() for layer in weights]
    if "--compile" in sys.argv:
        model.step, began = torch.compile(model.step), time.perf_counter()
        torch.autograd.grad(model.loss(stacked), stacked)
        print(f"Compiling took {time.perf_counter() - began:.0f} s.")
    by_hand, ours = fastest(lambda: [learner.gradient(tape, weights, every, 0.0) for _ in range(MEMBERS)])
    by_torch, theirs = fastest(lambda: torch.autograd.grad(model.loss(stacked), stacked))
    apart = max(np.linalg.norm(a - b[0].numpy()) / np.linalg.norm(a) for a, b in zip(ours[0], theirs, strict=True))
    print(
        f"An update: {1e3 * by_hand:.0f} ms by hand, {1e3 * by_torch:.0f} ms by autograd ({by_torch / by_hand:.1f}x)."
    )
    print(f"The gradients differ by {apart:.2%}.")


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
