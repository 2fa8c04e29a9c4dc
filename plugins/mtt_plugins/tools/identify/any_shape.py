"""Learn the ensemble of `robot=learned`: an arm of any shape, of which nothing is known but its logs.

The networks predict windows of the logs open loop. Short ones come first, since they are cheap and their errors smooth.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.signal import lfilter
from torch import Tensor

import mtt
from mtt import Floats, Indices
from mtt_plugins.agents.optimisers import ADAM_RMS, MOMENTUM, orthogonalised
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.learned.dynamics import HIDDEN, LAG_RATES, PRESSURE_SPREAD, STAGES, Dynamics
from mtt_plugins.robots.learned.ensemble import Ensemble
from mtt_plugins.tools.identify.learning import WARM_UP, coverage, left_out_by
from mtt_plugins.tools.identify.prediction import Simulator, evenly

SHORTEST, LONGEST = 4, 64  # steps in a window, at the first update and from three quarters of them on
BATCH_STEPS = 2048  # in all windows of one member's update
LEARNING_RATE, WEIGHT_DECAY = 0.02, 0.1
# Errors in angles, speeds and pressures count squared up to these sizes, and in proportion beyond; and their weights.
TOLERANCES, WEIGHTS = (math.radians(2.0), 0.5, 0.05), (1.0, 0.03, 0.1)
NUDGE = math.radians(1.0)  # a window starts about this far off the log, which teaches the way back to an equilibrium
FROM_STARTS, BY_MOTION = 0.1, 0.3  # shares of the windows that begin where a log does, and where the arm moves
LEAST_SPREADS = (0.1, 0.3)  # rad and rad/s; a joint that was idle may yet move
MOST_COMMANDS = 20_000_000  # rows times muscles, which take 20 bytes each; of more logs, an even sample is used


def learn_any_shape(
    pieces: Sequence[ArmLog], base: Simulator, context: mtt.Context, members: int, updates: int
) -> Ensemble:
    """Each member leaves another part of the pieces out. If `base` has networks, they go on from there, on all."""
    torch.set_num_threads(1)  # with more, its sums would depend on how many
    rng, earlier = np.random.default_rng([context.seed, len(pieces)]), base.corrections
    warm = isinstance(earlier, Ensemble)
    owners = left_out_by(len(pieces), members) if len(pieces) > 2 and not warm else np.full(len(pieces), -1)
    share = MOST_COMMANDS / sum(piece.desired.size for piece in pieces)
    used = evenly(range(len(pieces)), math.ceil(share * len(pieces)))
    windows = _Windows([pieces[index] for index in used], owners[used], members)
    dynamics = earlier.dynamics() if isinstance(earlier, Ensemble) else _new_dynamics(windows, members, rng)
    _train(dynamics, windows, updates, rng, begun=0.5 * warm)
    motion = np.stack([np.concatenate([getattr(each, name) for each in pieces]) for name in ("angles", "speeds")])
    extent = np.stack([motion.min(axis=1), motion.max(axis=1)], axis=1).astype(np.float32)
    mixture, racket_speed = coverage(pieces, base, context)
    weights = {name: values.numpy() for name, values in dynamics.state_dict().items()}
    return Ensemble(weights, mixture, extent, racket_speed)


class _Windows:
    """All rows of the pieces, end to end."""

    def __init__(self, pieces: Sequence[ArmLog], owners: Indices, members: int) -> None:
        self.joints, self.muscles = pieces[0].shape
        self.sensors = not all(np.allclose(piece.pressures, piece.desired, atol=1e-4) for piece in pieces)
        lengths = np.array([len(piece) for piece in pieces])
        self._ends, self._firsts = np.repeat(lengths.cumsum(), lengths), np.repeat(lengths.cumsum() - lengths, lengths)
        self.states = _tensor(
            np.concatenate([piece.rows()[:, : -self.muscles * (2 - self.sensors)] for piece in pieces])
        )
        self._stages = torch.cat([_tensor(_lagged(piece.desired)) for piece in pieces])
        self._memory = _tensor(_lagged(np.eye(lengths.max(), 1)).round(6))  # what the stages keep of their first value

        rows, angles = np.arange(lengths.sum()), self.states[:, : self.joints].numpy()
        motion = np.linalg.norm(angles[np.minimum(rows + 20, self._ends - 1)] - angles, axis=1) + 1e-9
        chances = 1.0 - FROM_STARTS - BY_MOTION + BY_MOTION * motion / motion.mean()
        chances += FROM_STARTS * lengths.mean() * (rows == self._firsts)
        self._chances = [np.cumsum(chances * np.repeat(owners != member, lengths)) for member in range(members)]

    def loss(self, dynamics: Dynamics, steps: int, rng: np.random.Generator) -> Tensor:
        """Return the errors of each member on windows of its own, summed over the members."""
        starts = np.array(
            [np.searchsorted(each, each[-1] * rng.random(BATCH_STEPS // steps)) for each in self._chances]
        )
        rows, ends, firsts = starts + np.arange(1, steps + 1)[:, None, None], self._ends[starts], self._firsts[starts]
        rows, valid = np.minimum(rows, ends - 1), _tensor(rows < ends)
        state = self.states[starts]
        state[..., : self.joints] += _tensor(rng.normal(0.0, NUDGE, (*starts.shape, self.joints)))
        missing = dynamics.empty_at_start * self._stages[firsts, 0]
        stages = self._stages[rows] - self._memory[rows - firsts] * missing[:, :, None]
        widths = np.array([self.joints, self.joints, self.muscles * dynamics.sensors])
        tolerances, weights = (_tensor(np.repeat(each, widths)) for each in (TOLERANCES, WEIGHTS / widths.clip(1)))
        width = len(weights)  # an earlier fit may have had no pressures
        errors = (dynamics(state[..., :width], stages) - self.states[rows][..., :width]) / tolerances
        return ((1.0 + errors.square()).sqrt() @ weights * valid).mean(dim=(0, 2)).sum()


def _train(dynamics: Dynamics, windows: _Windows, updates: int, rng: np.random.Generator, begun: float) -> None:
    """Muon takes the matrices, and Adam the rest. The schedule is gone through from the share `begun` on."""
    parameters = list(dynamics.parameters())
    momenta = {matrix: torch.zeros_like(matrix) for matrix in parameters if matrix.shape[1] > 1}
    adam = torch.optim.Adam([each for each in parameters if each not in momenta], betas=(0.9, 0.99), fused=True)
    for update in range(updates):
        done = begun + (1.0 - begun) * update / updates
        rate = adam.param_groups[0]["lr"] = LEARNING_RATE * min((update + 1) / WARM_UP, 1.0) * (1.0 - done)
        steps = round(SHORTEST * (LONGEST / SHORTEST) ** min(done / 0.75, 1.0))
        slopes = torch.autograd.grad(windows.loss(dynamics, steps, rng), parameters)
        # A joint on the verge of slipping makes a gradient that dwarfs the others, so only its direction counts.
        norms = torch.stack([slope.square().sum(dim=(1, 2), keepdim=True) for slope in slopes]).sum(dim=0).sqrt()
        with torch.no_grad():
            for parameter, slope in zip(parameters, slopes, strict=True):
                parameter.grad = (slope / norms).nan_to_num_(0.0, 0.0, 0.0)
                if parameter in momenta:
                    momentum = momenta[parameter].lerp_(parameter.grad, 1.0 - MOMENTUM)
                    direction = orthogonalised(parameter.grad.lerp(momentum, MOMENTUM))
                    size = ADAM_RMS * math.sqrt(max(parameter.shape[1:]))
                    parameter.mul_(1.0 - rate * WEIGHT_DECAY).sub_(direction, alpha=rate * size)
            adam.step()
            dynamics.empty_at_start.clamp_(0.0, 1.0)


@torch.no_grad()
def _new_dynamics(windows: _Windows, members: int, rng: np.random.Generator) -> Dynamics:
    """The last layer starts at zero, and the stops at the widest angles of the logs."""
    joints, states = windows.joints, windows.states
    dynamics = Dynamics(members, joints, windows.muscles, windows.sensors)
    dynamics.centre[:joints], dynamics.centre[2 * joints :] = states[:, :joints].mean(dim=0), 0.5
    dynamics.spread[: 2 * joints] = (
        states[:, : 2 * joints].std(dim=0).maximum(_tensor(np.repeat(LEAST_SPREADS, joints)))
    )
    dynamics.spread[2 * joints :] = PRESSURE_SPREAD
    angles = ((states - dynamics.centre) / dynamics.spread)[:, :joints]
    dynamics.lowest[:], dynamics.highest[:] = angles.aminmax(dim=0)
    inputs = states.shape[1] + windows.muscles
    sizes = (inputs**-0.5, 0.5 * (inputs + STAGES * windows.muscles) ** -0.5, HIDDEN**-0.5)
    for matrix, size in zip((dynamics.from_state, dynamics.from_commands, dynamics.middle), sizes, strict=True):
        matrix[..., :HIDDEN] = _tensor(rng.normal(0.0, size, (*matrix.shape[:2], HIDDEN)))
    return dynamics


def _lagged(commands: Floats) -> Floats:
    """Return (T, STAGES, muscles): what `advance_lags` makes of these commands, if the first has long been in force."""
    stages = [commands - commands[0]]
    for rate in LAG_RATES:
        stages.append(lfilter([rate], [1.0, rate - 1.0], stages[-1], axis=0))
    return np.stack(stages, axis=1) + commands[0]


def _tensor(values: np.ndarray) -> Tensor:
    return torch.tensor(values, dtype=torch.float32)
