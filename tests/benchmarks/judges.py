"""Eight models of the paper's arm that share no weights and no structure with the twin, as robots to judge policies on.

`gru` is a gated recurrent network that is told the start and then only the commands. `state` steps angles, speeds and
pressures with a feed-forward network and hidden values of its own. `window` has no hidden values: it sees its last
motion and 0.18 s of commands. `spring` moves four coupled masses, whose forces, springs and dampers a network sets from
low-passed commands. `resonator` passes the commands through three banks of damped linear oscillators, with gates
between them. `experts` blends twelve linear state-space models by a gate. `convolution` has no feedback: it is a
stack of dilated convolutions over 0.63 s of commands. `quadratic` steps its state by a sum of products of two
bounded linear terms. No recipe has been tuned on the last one; keep it so.
None has noise beyond its start posture, unless it is given the real strokes' scatter. They are fitted to four fifths
of the lab's strokes at first use, which takes some minutes each, and kept in the user's cache.

    python -m tests.benchmarks.judges [RUN ...] [KEY=VALUE ...]
"""

import functools
import os
import sys
from pathlib import Path

import numpy as np
import torch

import mtt
from mtt.plugging.registry import Registry
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.tools.robustness.changes import Change, ChangedRobot
from tests.helpers.lab_strokes import is_held_out, lab_strokes

CACHE = Path(os.environ.get("MTT_JUDGES") or Path.home() / ".cache" / "mtt" / "judges")
START_DEG, START_SPREAD_DEG = np.array([0.6, -45.2, -1.6, -0.8]), np.array([1.4, 2.1, 3.9, 2.5])
ANGLE_SCALE, STEP_SCALE, PRESSURE_SCALE = 0.5, 0.03, 0.3  # rad, rad a step, shares
FAST_SWING = 7.0  # rad/s of joint 1, which one real stroke in a hundred exceeds
SCATTER_DEG, SCATTER_ROWS = 3.2, 86  # about the best models' error; a longer stroke keeps the last offset


def centred(angles):
    return (angles - torch.tensor(np.radians(START_DEG), dtype=torch.float32)) / ANGLE_SCALE


class Gru(torch.nn.Module):
    updates, batch = 3500, 48

    def __init__(self):
        super().__init__()
        self.cell, self.head = torch.nn.GRU(8 + 8 + 4, 96), torch.nn.Linear(96, 12)

    def begin(self, angles):
        """Return the state of arms at rest: angles, start angles, last command and the hidden units."""
        return torch.cat([angles, angles, torch.full((len(angles), 8), 0.5), torch.zeros(len(angles), 96)], 1)

    def forward(self, state, commands):
        """Return the angles and pressures that follow (T, N, 8) commands, and the last state."""
        angles, start, last, hidden = state.split([4, 4, 8, 96], 1)
        changes = torch.diff(commands, dim=0, prepend=last[None])
        starts = 4 * centred(start).expand(len(commands), -1, -1)
        inputs = torch.cat([(commands - 0.5) / PRESSURE_SCALE, 5 * changes, starts], 2)
        units, _ = self.cell(inputs, hidden[None].contiguous())
        steps, shortfall = self.head(units).split([4, 8], 2)
        path = angles + STEP_SCALE * steps.cumsum(0)
        return path, commands + PRESSURE_SCALE * shortfall, torch.cat([path[-1], start, commands[-1], units[-1]], 1)


class Recursion(torch.nn.Module):
    """Beside the angles, its state has `size` values: their last step, pressures, and hidden ones.

    In each step, these go a `share` of the way to what `aim` makes of the state and the command.
    """

    def begin(self, angles):
        return torch.cat([centred(angles), torch.zeros(len(angles), self.size)], 1)

    def forward(self, state, commands):
        (angles, rest), states = state.split([4, self.size], 1), []
        for command in (commands - 0.5) / PRESSURE_SCALE:
            rest = torch.lerp(rest, self.aim(torch.cat([angles, rest, command], 1)), self.share).clamp(-12, 12)
            angles = torch.add(angles, rest[:, :4], alpha=STEP_SCALE / ANGLE_SCALE)
            states.append(torch.cat([angles, rest], 1))
        states = torch.stack(states)
        path = ANGLE_SCALE * (states[..., :4] - centred(torch.zeros(4)))
        return path, 0.5 + PRESSURE_SCALE * states[..., 8:16], states[-1]


class StateNetwork(Recursion):
    updates, batch = 2500, 96
    size, share = 4 + 8 + 16, 0.25

    def __init__(self):
        super().__init__()
        sizes = [(4 + self.size + 8, 64), (64, 64), (64, self.size)]
        self.layers = torch.nn.ModuleList(torch.nn.Linear(*size) for size in sizes)
        self.layers[-1].weight.data *= 0.1

    def aim(self, inputs):
        first, second, last = self.layers
        return last(second(first(inputs).relu()).relu())


class WindowNetwork(torch.nn.Module):
    updates, batch = 1800, 96
    lags = (0, 1, 2, 3, 5, 8, 12, 18)  # steps

    def __init__(self):
        super().__init__()
        self.of_commands, self.of_motion = torch.nn.Linear(8 * len(self.lags), 96), torch.nn.Linear(4 + 4 + 4, 96)
        self.middle, self.last = torch.nn.Linear(96, 64), torch.nn.Linear(64, 4 + 8)
        self.last.weight.data *= 0.1

    def begin(self, angles):
        """Return the state of arms at rest: angles, the last two steps that they made, and the window of commands."""
        return torch.cat([centred(angles), torch.zeros(len(angles), 4 + 4 + 8 * self.lags[-1])], 1)

    def forward(self, state, commands):
        span, silu = self.lags[-1], torch.nn.functional.silu
        angles, step, before, window = state.split([4, 4, 4, 8 * span], 1)
        past = torch.cat([window.unflatten(1, (span, 8)).transpose(0, 1), (commands - 0.5) / PRESSURE_SCALE])
        drives = self.of_commands(torch.cat([past[span - lag : len(past) - lag] for lag in self.lags], 2))
        path, units = [], []
        for drive in drives:
            units.append(silu(self.middle(silu(drive + self.of_motion(torch.cat([angles, step, before], 1))))))
            before, step = step, torch.lerp(step, self.last(units[-1])[:, :4], 0.3).clamp(-12, 12)
            angles = torch.add(angles, step, alpha=STEP_SCALE / ANGLE_SCALE)
            path.append(angles)
        return (
            ANGLE_SCALE * (torch.stack(path) - centred(torch.zeros(4))),
            commands + PRESSURE_SCALE * self.last(torch.stack(units))[..., 4:],
            torch.cat([angles, step, before, past[-span:].transpose(0, 1).flatten(1)], 1),
        )


class Springs(torch.nn.Module):
    updates, batch = 2200, 96
    kept = torch.tensor([0.3, 0.65, 0.85, 0.95])[:, None]  # by each low-pass filter, from one step to the next

    def __init__(self):
        super().__init__()
        layers = [torch.nn.Linear(4 * 8, 96), torch.nn.GELU(), torch.nn.Linear(96, 4 * 4 + 8)]
        self.of_commands = torch.nn.Sequential(*layers)
        self.coupling = torch.nn.Sequential(torch.nn.Linear(4 * 3, 32), torch.nn.Tanh(), torch.nn.Linear(32, 4))
        self.of_commands[-1].weight.data *= 0.1
        self.coupling[-1].weight.data *= 0.1

    def begin(self, angles):
        """Return the state of arms at rest: angles, their last step, and the filters."""
        return torch.cat([centred(angles), torch.zeros(len(angles), 4 + 4 * 8)], 1)

    def forward(self, state, commands):
        (angles, step, filters), filtered, path = state.split([4, 4, 4 * 8], 1), [], []
        for command in (commands - 0.5) / PRESSURE_SCALE:
            filters = torch.lerp(command[:, None], filters.view(-1, 4, 8), self.kept).flatten(1)
            filtered.append(filters)
        forces, losses, shortfall = self.of_commands(torch.stack(filtered)).split([4, 3 * 4, 8], 2)
        for force, spring, damper, friction in zip(forces, *(losses - 1).sigmoid().chunk(3, 2), strict=True):
            net = force - 2 * spring * angles - damper * step - friction * (5 * step).tanh()
            step = torch.add(step, net + self.coupling(torch.cat([angles, step, net], 1)), alpha=0.2).clamp(-12, 12)
            angles = torch.add(angles, step, alpha=STEP_SCALE / ANGLE_SCALE)
            path.append(angles)
        return (
            ANGLE_SCALE * (torch.stack(path) - centred(torch.zeros(4))),
            commands + PRESSURE_SCALE * shortfall,
            torch.cat([angles, step, filters], 1),
        )


class OpenLoop(torch.nn.Module):
    """Told the start and then only the commands. `mix` passes `width` units through its `memory`, a row of values."""

    def begin(self, angles):
        return torch.cat([angles, angles, torch.zeros(len(angles), self.memory)], 1)

    def forward(self, state, commands):
        angles, start, memory = state.split([4, 4, self.memory], 1)
        starts = 4 * centred(start).expand(len(commands), -1, -1)
        units, memories = self.mix(self.first(torch.cat([(commands - 0.5) / PRESSURE_SCALE, starts], 2)), memory)
        steps, shortfall = self.last(units).split([4, 8], 2)
        path = angles + STEP_SCALE * steps.cumsum(0)
        return path, commands + PRESSURE_SCALE * shortfall, torch.cat([path[-1], start, *memories], 1)


class Resonators(OpenLoop):
    updates, batch = 2500, 48
    banks, modes, width = 3, 32, 64
    memory = banks * modes * 2  # each oscillator's two coordinates

    def __init__(self):
        super().__init__()
        width, banks = self.width, range(self.banks)
        self.first, self.last = torch.nn.Linear(8 + 4, width), torch.nn.Linear(width, 4 + 8)
        self.drives = torch.nn.ModuleList(torch.nn.Linear(width, 2 * self.modes) for _ in banks)
        self.gates = torch.nn.ModuleList(torch.nn.Linear(2 * self.modes + width, 2 * width) for _ in banks)
        self.log_decays = torch.nn.Parameter(torch.empty(self.banks, self.modes).uniform_(-3.5, -0.5))
        self.log_turns = torch.nn.Parameter(torch.empty(self.banks, self.modes).uniform_(-4.5, -1.0))
        self.last.weight.data *= 0.1

    def mix(self, units, memory):
        banks, decays = list(memory.chunk(self.banks, 1)), self.log_decays.exp()
        for bank, pole in enumerate(torch.complex(-decays, self.log_turns.exp()).exp()):
            swing, swings = torch.complex(*banks[bank].chunk(2, 1)), []
            for drive in decays[bank] * torch.complex(*self.drives[bank](units).chunk(2, 2)):
                swings.append(swing := torch.addcmul(drive, pole, swing))
            swings = torch.stack(swings)
            read = torch.cat([swings.real, swings.imag], 2)
            banks[bank] = read[-1]
            units = units + torch.nn.functional.glu(self.gates[bank](torch.cat([read, units], 2)))
        return units, banks


class Experts(Recursion):
    updates, batch = 2500, 64
    experts, size, share = 12, 4 + 8 + 12, 0.3

    def __init__(self):
        super().__init__()
        inputs = 4 + self.size + 8
        self.gate, self.laws = torch.nn.Linear(inputs, self.experts), torch.nn.Linear(inputs, self.experts * self.size)
        self.laws.weight.data *= 0.3

    def aim(self, inputs):
        laws, shares = self.laws(inputs).unflatten(1, (self.experts, self.size)), self.gate(inputs).softmax(1)
        return (shares[..., None] * laws).sum(1)


class Convolutions(OpenLoop):
    updates, batch = 3000, 48
    lags, width = (1, 2, 4, 8, 16, 32), 48  # steps that each layer looks back
    memory = sum(lags) * width  # each layer's past inputs

    def __init__(self):
        super().__init__()
        width = self.width
        self.first, self.last = torch.nn.Linear(8 + 4, width), torch.nn.Linear(width, 4 + 8)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(2 * width, 2 * width) for _ in self.lags)
        self.last.weight.data *= 0.1

    def mix(self, units, memory):
        pasts = list(memory.split([lag * self.width for lag in self.lags], 1))
        for index, (layer, lag) in enumerate(zip(self.layers, self.lags, strict=True)):
            seen = torch.cat([pasts[index].unflatten(1, (lag, self.width)), units.transpose(0, 1)], 1)
            pasts[index] = seen[:, -lag:].flatten(1)
            units = units + torch.nn.functional.glu(layer(torch.cat([seen[:, :-lag].transpose(0, 1), units], 2)))
        return units, pasts


class Quadratic(Recursion):
    updates, batch = 3000, 64
    products, size, share = 96, 4 + 8 + 16, 0.25

    def __init__(self):
        super().__init__()
        inputs = 4 + self.size + 8
        self.linear, self.factors = torch.nn.Linear(inputs, self.size), torch.nn.Linear(inputs, 2 * self.products)
        self.of_products = torch.nn.Linear(self.products, self.size, bias=False)
        self.linear.weight.data *= 0.3
        self.of_products.weight.data *= 0.1

    def aim(self, inputs):
        left, right = self.factors(inputs / 3).tanh().chunk(2, 1)  # bounded, or a square runs away within a stroke
        return self.linear(inputs) + self.of_products(9 * left * right)


KINDS = {
    "gru": Gru,
    "state": StateNetwork,
    "window": WindowNetwork,
    "spring": Springs,
    "resonator": Resonators,
    "experts": Experts,
    "convolution": Convolutions,
    "quadratic": Quadratic,
}


def fit(kind):
    logs, rows = lab_strokes(), 110
    table = np.stack([np.pad(log.rows()[:rows], ((0, max(rows - len(log), 0)), (0, 0)), "edge") for log in logs], 1)
    angles, _, pressures, desired = torch.tensor(table, dtype=torch.float32).split([4, 4, 8, 8], 2)
    valid = (torch.arange(1, rows)[:, None] < torch.tensor([len(log) for log in logs]))[..., None]
    aside = np.array([is_held_out(log) for log in logs])
    torch.manual_seed(0)
    model, rng = KINDS[kind](), np.random.default_rng(0)
    optimiser = torch.optim.AdamW(model.parameters(), 7e-3, weight_decay=0.1, fused=True)
    for update in range(model.updates):
        some = rng.choice(np.flatnonzero(~aside), model.batch, replace=False)
        path, air, _ = model(model.begin(angles[0, some]), desired[1:, some])
        error = path - angles[1:, some]
        errors = (error / 0.05, error.diff(dim=0, prepend=0 * error[:1]) / 0.02, (air - pressures[1:, some]) / 0.15)
        loss = sum((torch.nn.functional.huber_loss(e, 0 * e, "none") * valid[:, some]).mean() for e in errors)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.param_groups[0]["lr"] = 7e-3 * min((update + 1) / 50, 1 - update / model.updates)
        optimiser.step()
    return model


@functools.cache
def fitted(kind):
    path = CACHE / f"{kind}.pt"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        torch.save(fit(kind).state_dict(), path)
    model = KINDS[kind]()
    model.load_state_dict(torch.load(path, weights_only=True))
    return model.requires_grad_(False)


@functools.cache
def real_scatter():
    """Return (T, strokes, 4) rad: how unseen real strokes differ from the GRU, scaled to SCATTER_DEG RMS."""
    path = CACHE / "scatter.npy"
    if not path.exists():
        logs, model = [log for log in lab_strokes() if is_held_out(log) and len(log) >= SCATTER_ROWS], fitted("gru")
        table = torch.tensor(np.stack([log.rows()[:SCATTER_ROWS] for log in logs], 1), dtype=torch.float32)
        angles, _, _, desired = table.split([4, 4, 8, 8], 2)
        errors = (angles - torch.cat([angles[:1], model(model.begin(angles[0]), desired[1:])[0]])).numpy()
        np.save(path, errors * np.radians(SCATTER_DEG) / np.sqrt(np.square(errors).mean()))
    return np.load(path)


def predicted(kind, log):
    """Return the (T, 4) angles, rad, that follow from a log's start and its commands."""
    model, start = fitted(kind), torch.tensor(log.angles[:1], dtype=torch.float32)
    path = model(model.begin(start), torch.tensor(log.desired[1:, None], dtype=torch.float32))[0]
    return torch.cat([start, path[:, 0]]).numpy()


def top_speed(angles):
    """Return joint 1's highest mean speed over three steps, rad/s."""
    return np.abs(angles[3:, 0] - angles[:-3, 0]).max() / (3 * mtt.STEP_S)


def accuracy(kind):
    aside = [log for log in lab_strokes() if is_held_out(log) and len(log) > 80]
    error = np.degrees(np.sqrt(np.mean([np.square(predicted(kind, log) - log.angles)[1:81] for log in aside])))
    fast = [log for log in lab_strokes() if top_speed(log.angles) > FAST_SWING]
    ours, real = np.mean([(top_speed(predicted(kind, log)), top_speed(log.angles)) for log in fast], axis=0)
    return (
        f"The {kind} judge is {error:.2f}° off on the strokes set aside. "
        f"In the {len(fast)} fastest, its joint 1 reaches {ours:.1f} rad/s, and the real one {real:.1f}."
    )


class Judge(mtt.Robot):
    def __init__(self, context, kind, num_arms, scatter):
        self._scatter = real_scatter() if scatter else np.zeros((1, 1, 4))
        self._rows, self._strokes = np.zeros((2, num_arms), int)
        self.num_arms, self._model, self._scene, self._rng = num_arms, fitted(kind), context.scene, context.rng
        self._hidden = self._model.begin(torch.zeros(num_arms, 4))
        self._state = mtt.ArmState(
            *np.zeros((2, num_arms, 4)), *np.zeros((2, num_arms, 8)), *np.zeros((2, num_arms, 3, 3))
        )

    def reset(self, arms):
        state, angles = self._state, np.radians(self._rng.normal(START_DEG, START_SPREAD_DEG, (len(arms), 4)))
        self._hidden[arms] = self._model.begin(torch.tensor(angles, dtype=torch.float32))
        self._rows[arms], self._strokes[arms] = 0, self._rng.integers(self._scatter.shape[1], size=len(arms))
        state.angles[arms], state.speeds[arms], state.pressures[arms], state.desired[arms] = angles, 0.0, 0.5, 0.5
        state.racket_path[arms], state.racket_normals[arms] = racket_pose(angles[:, None], self._scene)
        return state

    def step(self, desired):
        path, air, self._hidden = self._model(self._hidden, torch.tensor(desired, dtype=torch.float32)[None])
        self._rows = np.minimum(self._rows + 1, len(self._scatter) - 1)
        before, angles = self._state.angles, path[0].double().numpy() + self._scatter[self._rows, self._strokes]
        poses = racket_pose(np.linspace(before, angles, 3, axis=1), self._scene)
        self._state = mtt.ArmState(
            angles, (angles - before) / mtt.STEP_S, air[0].double().numpy(), desired.copy(), *poses
        )
        return self._state


def build_judge(
    context: mtt.Context,
    kind: str = "gru",
    num_arms: int = 256,
    scatter: bool = False,
    delay_s: float = 0.0,
    strength: float = 1.0,
    imbalance: float = 0.0,
):
    return ChangedRobot(Judge(context, kind, num_arms, scatter), Change(delay_s, strength, imbalance))


@mtt.hookimpl
def mtt_robots():
    return {"judge": build_judge}


def on_judge(config, kind, **changes):
    """Return a context in which this config's robot is a judge."""
    robot = {"name": "judge", "kind": kind, **changes}
    return mtt.Context(config | {"robot": robot}, "holdout", registry=Registry([sys.modules[__name__]]))


def judge(run, kind, *overrides, **changes):
    """Play a saved run's policy on a judge, with the throws that it was not trained on, and return the figures."""
    config = mtt.load_config([f"run={run}", *overrides])
    with mtt.StrokeLoop(on_judge(config, kind, **changes)) as loop:
        return mtt.Evaluation(loop).play(mtt.load_policy(run).agent)


def main():
    torch.set_num_threads(1)
    overrides = [argument for argument in sys.argv[1:] if "=" in argument and not Path(argument).exists()]
    for kind in KINDS:
        print(accuracy(kind))
        for run in (argument for argument in sys.argv[1:] if argument not in overrides):
            rates = judge(run, kind, *overrides)
            error, speed = (rates[name] or float("nan") for name in ("landing_error_m", "ball_speed_mps"))
            shares = f"hit {rates['hit_rate']:.1%}, returned {rates['return_rate']:.1%}"
            print(f"{run} on {kind}: {shares}, {error:.2f} m, {speed:.1f} m/s")


if __name__ == "__main__":
    main()
