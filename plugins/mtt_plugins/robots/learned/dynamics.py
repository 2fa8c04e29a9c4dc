"""The networks that move a learned arm. Any muscle may act on any joint.

Every tensor has the members of the ensemble on an axis of their own, E, so that one matrix product serves them all.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mtt import STEP_S, Floats

HIDDEN = 64  # units in each of two layers
# Commands pass through these lags in turn. The stages stand for what no sensor shows: delay, hoses, hysteresis.
LAG_RATES = 1.0 - np.exp(-STEP_S / np.array([0.02, 0.05, 0.12, 0.3]))
STAGES = 1 + len(LAG_RATES)  # the first is the command itself
PRESSURE_SPREAD = 0.3  # the unit in which the networks see commands and pressures, about the middle of their range
SPEED_GATE, PRESSURE_GATE = -2.5, -1.0  # before learning, these settle within 0.13 and 0.03 s


def advance_lags(stages: Floats, commands: Floats) -> None:
    """Move (N, STAGES, muscles) `stages` on by one control step."""
    stages[:, 0] = commands
    for stage, rate in enumerate(LAG_RATES, 1):
        stages[:, stage] += rate * (stages[:, stage - 1] - stages[:, stage])


class Dynamics(nn.Module):
    """A state is the angles, the speeds and, if the arm has `sensors`, the pressures, end to end.

    In each step, speeds and pressures go a part of the way to a target, as a GRU's state does. The networks give both
    the part and the target, which lets a joint swing freely, stick, or stop dead.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, members: int, joints: int, muscles: int, sensors: bool) -> None:
        super().__init__()
        self.members, self.joints, self.muscles, self.sensors = members, joints, muscles, sensors
        self.gated = gated = joints + muscles * sensors

        def zeros(rows: int, columns: int) -> nn.Parameter:
            return nn.Parameter(torch.zeros(members, rows, columns))

        # The first layer also feeds the outputs directly, since much of an arm's motion is linear.
        self.from_state, self.from_commands = (zeros(n, HIDDEN + 2 * gated) for n in (joints + gated, STAGES * muscles))
        self.first_bias = zeros(1, HIDDEN + 2 * gated)
        self.middle, self.middle_bias, self.last = zeros(HIDDEN, HIDDEN), zeros(1, HIDDEN), zeros(HIDDEN, 2 * gated)
        # A log's speed may be that at the end of a step, or its mean over the step.
        self.speed_blend = zeros(1, joints)
        # A trial may begin with its command already given, but its muscles still empty.
        self.empty_at_start = zeros(1, muscles)
        self.lowest, self.highest = zeros(1, joints), zeros(1, joints)  # the joints' stops, in units of `spread`
        self.register_buffer("centre", torch.zeros(joints + gated))
        self.register_buffer("spread", torch.ones(joints + gated))
        with torch.no_grad():
            self.lowest.fill_(-1e3)
            self.highest.fill_(1e3)
            self.speed_blend.fill_(0.75)
            self.first_bias[..., HIDDEN + gated :] = SPEED_GATE
            self.first_bias[..., HIDDEN + gated + joints :] = PRESSURE_GATE

    def forward(self, state: Tensor, stages: Tensor) -> Tensor:
        """Return the (T, E, N, S) states that follow (E, N, S) ones, under (T, E, N, STAGES, muscles) commands."""
        joints, stages = self.joints, (stages - 0.5) / PRESSURE_SPREAD
        changes = torch.cat([stages[..., :-1, :] - stages[..., 1:, :], stages[..., -1:, :]], dim=-2)
        drives = torch.einsum("teni,eio->teno", changes.flatten(-2), self.from_commands) + self.first_bias
        if self.sensors:  # before learning, a pressure's target is its command
            drives = drives + functional.pad(stages[..., 0, :], (HIDDEN + joints, self.gated))
        travel = STEP_S * self.spread[joints : 2 * joints] / self.spread[:joints]
        state, states = (state - self.centre) / self.spread, []
        angles, gated = state.split([joints, self.gated], dim=-1)
        for drive in drives:
            hidden, direct = torch.baddbmm(drive, state, self.from_state).split([HIDDEN, 2 * self.gated], dim=-1)
            hidden = functional.silu(torch.baddbmm(self.middle_bias, functional.silu(hidden), self.middle))
            targets, gates = torch.baddbmm(direct, hidden, self.last).chunk(2, dim=-1)
            before, gated = gated, torch.lerp(gated, targets, gates.sigmoid())
            speeds = torch.lerp(before[..., :joints], gated[..., :joints], self.speed_blend)
            angles = torch.addcmul(angles, travel, speeds).clamp(self.lowest, self.highest)
            states.append(state := torch.cat([angles, gated], dim=-1))
        return torch.stack(states) * self.spread + self.centre
