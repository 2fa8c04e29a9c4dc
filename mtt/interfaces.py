"""What the stroke loop and the plugins hand to each other.

Everything is a batch of N arms on the first axis (a real arm is N = 1), in SI units, in the world frame.
Pressures are shares of each muscle's allowed range, so that one policy fits any arm's limits.
A plugin may reuse the arrays that it returns: copy what you keep beyond the next call.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal, Protocol, Self, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from mtt.scene import JOINTS, MUSCLES, STEP_S

Floats: TypeAlias = NDArray[np.floating[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]
State: TypeAlias = dict[str, Any]
Columns: TypeAlias = dict[str, NDArray[Any]]  # by name, each with a row for every episode

_UNKNOWN: Any = None  # the default of a field that is filled in when it is left out


@dataclass(slots=True)
class ArmState:
    """The arms at the end of a control step."""

    angles: Floats  # (N, joints) rad
    speeds: Floats  # (N, joints) rad/s
    pressures: Floats  # (N, muscles) measured
    desired: Floats  # (N, muscles) the command in force, after the backend's own clipping
    racket_path: Floats  # (N, K, 3) m: the racket's centre at K >= 2 even times, from the step's start to its end
    racket_normals: Floats  # (N, K, 3) unit normal of one face at the same times
    spoiled: bool = False  # a real-time backend missed a deadline or lost contact during this stroke

    def copy(self) -> "ArmState":
        """Return a state that outlives the robot's next call."""
        arrays = (self.angles, self.speeds, self.pressures, self.desired, self.racket_path, self.racket_normals)
        angles, speeds, pressures, desired, path, normals = (array.copy() for array in arrays)
        return ArmState(angles, speeds, pressures, desired, path, normals, self.spoiled)

    def frame(self, index: int) -> dict[str, Floats]:
        """Return what a picture shows of one arm."""
        rows = {"angles": self.angles, "pressures": self.pressures, "desired": self.desired}
        rows |= {"racket": self.racket_path[:, -1], "normal": self.racket_normals[:, -1]}
        return {name: values[index] for name, values in rows.items()}


@dataclass(slots=True)
class Outcome:
    """How M strokes ended."""

    arms: Indices  # (M,) which arms of the batch
    throws: list[str]  # (M,) the name of each stroke's throw
    hit: Flags  # (M,)
    returned: Flags  # (M,) cleared the net and first landed on the opponent's half
    landing: Floats  # (M, 2) m; NaN for a miss, or where no flight follows the hit
    ball_speed: Floats  # (M,) m/s, the top speed after contact; NaN where `landing` is
    miss_distance: Floats  # (M,) m, the least distance between the centres of ball and racket
    struck: Floats | None = None  # (M, 9) the three `struck_` fields side by side; a source gives this or those
    spoiled: bool = False  # a live source lost the ball, so the stroke cannot be judged
    # Each of the following is NaN for a miss, and where the source does not give it.
    struck_position: Floats = _UNKNOWN  # (M, 3) m, the ball as it leaves the racket
    struck_velocity: Floats = _UNKNOWN  # (M, 3) m/s
    struck_spin: Floats = _UNKNOWN  # (M, 3) rad/s
    net_clearance: Floats = _UNKNOWN  # (M,) m from the net's top up to the ball's underside; NaN if it falls short
    touched_table: Flags = _UNKNOWN  # (M,) the blade did, which loses the stroke; the loop fills this in

    def __post_init__(self) -> None:
        count, struck = len(self.arms), self.struck
        if struck is None:
            given = (self.struck_position, self.struck_velocity, self.struck_spin)
            struck = np.hstack([np.full((count, 3), np.nan) if values is None else values for values in given])
            self.struck = None if all(values is None for values in given) else struck
        self.struck_position, self.struck_velocity, self.struck_spin = struck[:, :3], struck[:, 3:6], struck[:, 6:]
        if self.net_clearance is None:
            self.net_clearance = np.full(count, np.nan)
        if self.touched_table is None:
            self.touched_table = np.zeros(count, dtype=np.bool_)


@dataclass(slots=True)
class Goal:
    """What M finished strokes were meant to do."""

    target: Floats  # (M, 2) m, on the table
    racket_start: Floats  # (M, 3) m, the racket's centre when the stroke began


@dataclass(slots=True)
class Impact:
    """M contacts of ball and racket, just before the ball rebounds."""

    ball_velocity: Floats  # (M, 3) m/s
    ball_spin: Floats  # (M, 3) rad/s
    racket_velocity: Floats  # (M, 3) m/s, at the point of contact
    normal: Floats  # (M, 3) unit vector from the point of contact to the ball's centre


@dataclass(slots=True)
class Transition:
    """One control step of all arms. Its own arrays are never reused."""

    observation: Floats  # (N, D) float32
    action: Floats  # (N, muscles) float32
    reward: Floats  # (N,) zero until a stroke ends, unless the task gives a `step_reward`
    next_observation: Floats  # (N, D) the last one of a finished stroke, not the first of the next
    terminated: Flags  # (N,) the stroke ended: nothing more can be earned
    truncated: Flags  # (N,) the stroke ran out of time: bootstrap from `next_observation`
    arm_before: ArmState | None = None  # copies, filled only for an agent that sets `wants_arm_states`
    arm_after: ArmState | None = None
    uncertainty: Floats | None = None  # (N,) the robot's `doubt` after the step, filled likewise
    critic_observation: Floats | None = None  # (N, C) float32, for an agent that sets `wants_critic_observation`
    next_critic_observation: Floats | None = None
    episode_state: Floats | None = None  # the agent's own before it acted, filled by `Trainer`
    next_episode_state: Floats | None = None  # and after


@dataclass(slots=True)
class Step:
    """One control step of all arms, as a cost meets it. It holds only what a replay of the stroke can give too."""

    arm: ArmState  # after the step
    desired_before: Floats  # (N, muscles)
    uncertainty: Floats | None  # (N,) the robot's `doubt`; None unless the arm is a fitted model
    outcome: Outcome | None  # of the episodes that ended
    scores: Floats  # (N,) what those were scored; zero for the others, and where time ran out
    targets: Floats  # (N, 2) m
    truncated: Flags  # (N,) time ran out, so the outcome is neither a hit nor a miss


class Rods(TypedDict):
    """An arm's own look over T steps, as R rods with round ends. The blade is not among them."""

    ends: Floats  # (T, R, 2, 3) m
    widths: Floats  # (R,) m
    colours: Floats  # (R, 3) red, green and blue, 0 to 1
    muscles: Indices  # (R,) the muscle whose pressure colours a rod instead, or -1


class AsTensor(np.ndarray):
    """In a state, `array.view(AsTensor)` is saved as a torch tensor and comes back as one, with no torch imported."""


class Stateful:
    """Something that a checkpoint restores. The state of `context.rng` is saved for you."""

    def state_dict(self) -> State:
        """Return dicts and lists of arrays, tensors, numbers and strings."""
        return {}

    def load_state_dict(self, state: State) -> None:
        """Take back what `state_dict` gave. Raise `ConfigError` if it does not fit the present settings."""


class Device(Stateful):
    """Something that may hold a socket. Building it must not touch hardware; `connect` does."""

    realtime: bool = False  # runs on the wall clock: N is 1, and learning waits for the end of a stroke

    def connect(self) -> None:
        """Open the device, or raise `HardwareError` and leave nothing open."""

    def disconnect(self) -> None:
        """Leave the device safe. Called on every way out: success, error, Ctrl-C and SIGTERM."""

    def statistics(self) -> dict[str, Any]:
        """Return figures for `summary.json`, such as latencies. May be called after `disconnect`."""
        return {}

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()


class Robot(Device, ABC):
    """A backend for N arms. It enforces the pressure limits; nothing upstream filters the actions."""

    num_arms: int
    num_joints: int = JOINTS
    num_muscles: int = MUSCLES
    slides: Sequence[int] = ()  # the joints whose "angles" are in m
    simulated: bool = True  # every rate measured on this robot is labelled simulated
    measured_at: float | None = None  # in real time: the `time.monotonic` that the newest state holds for

    @abstractmethod
    def reset(self, arms: Indices) -> ArmState:
        """Bring `arms` to the start posture and return the state of all N. Their racket paths stand still."""

    @abstractmethod
    def step(self, desired: Floats) -> ArmState:
        """Apply (N, muscles) desired pressures for one control step. A real arm returns when the step's time is up."""

    def links(self, angles: Floats) -> Floats | None:
        """For drawing: map (T, joints) angles to (T, P, 3) points, m, along the arm from its base to the racket."""
        return None

    def rods(self, angles: Floats) -> Rods | None:
        """For drawing: give the arm's own shape at (T, joints) angles. Without it, `links` get the paper's muscles."""
        return None

    def workspace(self) -> tuple[Floats, Floats] | None:
        """Return the racket's (P, 3) centres and normals in many postures, the start first, to judge its reach."""
        return None

    def doubt(self) -> Floats | None:
        """For a model of an arm: say how little it knows of the N present states, 0 to 1. See `costs`."""
        return None

    def drawn_parameters(self) -> Floats | None:
        """For a simulator: return the (N, P) values drawn for each arm's stroke. P is fixed once the robot is built."""
        return None

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        """For `mode=validate`: put all N simulated arms into these states, as if `desired` had long been in force."""
        raise NotImplementedError

    def rest(self) -> None:
        """Called on a real-time robot after each stroke, before any learning. Return with the arm at rest."""

    def begin_stroke(self) -> ArmState | None:
        """Called on a real-time robot once the ball flies: start the step clock, and return a fresh state."""
        return None

    def end_stroke(self) -> None:
        """Called on a real-time robot after a stroke's last step, before any checkpoint tells of it: store its log."""

    def attend(self) -> None:
        """Called on a real-time robot while a ball is awaited: keep the posture for one step, and raise any fault."""
        time.sleep(STEP_S)


class BallSource(Device, ABC):
    """One ball for each of `context.num_arms` arms. Ball states are (N, 6): position, m, and velocity, m/s.

    It may add its tracker's estimate of spin, (N, 9), which `Context.wants_spin` asks for.
    """

    origin: Literal["synthetic", "recorded", "live"]
    throw_count: int | None = None  # how many different throws are played in turn; None if each is new
    throws: Sequence[Any] | None = None  # those throws, if known ahead: each has a `name` and (T, 9) `states`
    lands: bool = True  # False if nothing follows a hit, so that only hitting can be scored
    wait_s: float = 0.0  # about how long a live source takes to bring a ball, for stating a run's length

    @abstractmethod
    def reset(self, arms: Indices) -> Floats:
        """Give `arms` a new ball and return all N as observed. A live source returns once its ball flies."""

    @abstractmethod
    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        """Advance one control step beside the racket's path; return the observed balls and the strokes that ended.

        Strokes marked in `expired`, (N,), have run out of time and must end now.
        """

    def meet(self, robot: Robot) -> None:
        """Learn which robot will play these balls, before either connects."""

    def rewind(self) -> None:
        """Forget which throws were played, so that every evaluation meets them in the same order."""

    def true_states(self) -> Floats | None:
        """For a simulator: return the (N, 9) positions, velocities and spins, without a tracker's noise or delay."""
        return None


@dataclass(frozen=True)
class Traits:
    """What a reward, rebound model or observation part may state in attributes. A plain function has the defaults."""

    needs_landing: bool = True  # a reward; if so, "hit" replaces it under a ball source that simulates no flight
    needs_spin: bool = False  # a reward; if so, it is refused beside a rebound that gives none
    gives_spin: bool = True  # a rebound model
    wants_spin: bool = False  # an observation part; if so, its balls are (N, 9) where the source estimates spin

    @classmethod
    def of(cls, plugin: object) -> "Traits":
        return cls(*(bool(getattr(plugin, trait.name, trait.default)) for trait in fields(cls)))


class ReboundModel(Protocol):
    def __call__(self, impact: Impact) -> tuple[Floats, Floats]:
        """Return the ball's velocity, (M, 3) m/s, and spin, (M, 3) rad/s, after the impact. Rows are independent."""


class Reward(Protocol):
    def __call__(self, outcome: Outcome, goal: Goal) -> Floats:
        """Return the (M,) finite scores of finished strokes. Rows are independent."""


class Cost(Protocol):
    def __call__(self, step: Step) -> Floats | None:
        """Return the (N,) amounts to take from this step's rewards, or None for nothing. Keep no state."""


class ObservationPart(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, arm: ArmState, ball: Floats, target: Floats) -> Floats:
        """Return (N, size) values from the arms, the (N, 6) observed balls and the (N, 2) targets. Keep no state."""


class SimulatorPart(ABC):
    """A part for `critic_observation` alone, which shows what only a simulator knows."""

    size: int

    @abstractmethod
    def read(self, robot: Robot, balls: BallSource) -> Floats | None:
        """Return (N, size) values, or None if this robot or ball source does not know them."""


@dataclass(frozen=True)
class MlpPolicy:
    """A policy's mean action as plain arrays: normalise, clip, then dense layers with an activation between."""

    mean: Floats  # (D,)
    std: Floats  # (D,)
    clip: float
    layers: list[tuple[Floats, Floats]]  # weight (inputs, outputs) and bias (outputs,)
    activation: Literal["relu", "tanh"]
    output_limit: float | None = None  # if set, the action is output_limit * tanh(last layer)

    def __call__(self, observation: Floats) -> Floats:
        """Map (N, D) observations to (N, muscles) actions."""
        values = (observation - self.mean) / self.std
        values.clip(-self.clip, self.clip, out=values)
        for index, (weight, bias) in enumerate(self.layers):
            if index > 0:
                # With both bounds, numpy clips three times as fast as it takes a maximum.
                values = np.tanh(values) if self.activation == "tanh" else values.clip(0.0, np.inf, out=values)
            values = values @ weight
            values += bias
        return values if self.output_limit is None else self.output_limit * np.tanh(values)


class Agent(Stateful, ABC):
    """A learner. `act` runs inside the 10 ms control step; `learn` may take its time."""

    wants_arm_states: bool = False
    wants_critic_observation: bool = False
    stagger_steps: int = 0  # training cuts the arms' first episodes short, at times that are spread over so many steps
    # (N, S): all that `act` remembers of the episodes under way. Replace the array; never write into it. A checkpoint
    # saves it for you, and whoever plays other arms, such as an evaluation, puts their own here meanwhile.
    episode_state: Floats | None = None

    def begin(self, began: Flags) -> None:
        """The next `act` is the first of an episode on the arms marked in `began`, (N,). With a new N, all are."""

    @abstractmethod
    def act(self, observation: Floats, explore: bool) -> Floats:
        """Map (N, D) observations to (N, muscles) actions, for any N; the mean action unless `explore`."""

    @abstractmethod
    def record(self, transition: Transition) -> None:
        """Keep a step of training. A real arm's steps arrive together after the stroke, and never if it is spoiled."""

    @abstractmethod
    def ready(self) -> bool:
        """Say whether enough has been recorded for `learn`. On a real arm, a stroke's more may arrive before it."""

    @abstractmethod
    def learn(self, progress: float) -> dict[str, float]:
        """Update from what was recorded, which may be little at the end of a run, and return metrics.

        `progress` is the share of the step budget that was spent at the previous update, in [0, 1).
        """

    def load_policy(self, state: State) -> None:
        """Take only what acting needs (weights, normalisation) from a `state_dict`: for `mode=eval` and `init=`."""
        self.load_state_dict(state)

    def mlp_policy(self) -> MlpPolicy | None:
        """Describe the policy for export, or return None if it is no plain network."""
        return None

    def torch_policy(self) -> Any:
        """Or give a torch module for export: as `mtt_networks` describes one, but for raw observations.

        Its state is the agent's `episode_state`.
        """
        return None


class Task(Stateful, ABC):
    """The rules: how an episode begins and ends, its goal, and the figures that judge it. Only `begin` is required."""

    max_steps: int  # set by the loop from `task.max_steps`; a longer episode is cut off
    goal_count: int | None = 1  # how many goals an evaluation takes in turn; None if each is drawn anew
    needs_spin: bool = False  # refuse a rebound model that gives none

    def ball_source(self, robot: Robot) -> BallSource | None:
        """Return balls of the task's own, such as a toss, or None for those that the config names.

        A source decides when an episode is over, so this is also the way to several contacts, or to a second arm.
        """
        return None

    def meet(self, agent: Agent) -> None:
        """Learn which agent is about to be trained or evaluated, so that it can be its own partner."""

    @abstractmethod
    def begin(self, arms: Indices, serials: Indices, throw_count: int | None) -> Floats:
        """Episodes begin on `arms`. Return their (M, 2) targets, m, or one for all. Serials count episodes from 0."""

    def stop(self, arm: ArmState, ball: Floats) -> Flags | None:
        """Return which of the N episodes must end in this step, given the arms and the balls as last observed."""
        return None

    def step_reward(self, arm: ArmState, ball: Floats) -> Floats | None:
        """Return what the N arms earned in this step, apart from the score at an episode's end."""
        return None

    def score(self, outcome: Outcome, goal: Goal) -> Floats | None:
        """Return the (M,) scores of finished episodes, or None to leave that to the config's reward."""
        return None

    def unfinished(self, outcome: Outcome) -> Flags:
        """Say which of M ended episodes would have gone on, had their time not run out. Those get no score."""
        return ~outcome.hit

    def columns(self, outcome: Outcome, goal: Goal) -> Columns:
        """Return further (M,) facts of finished episodes, for `episodes.csv` and `figures`. NaN means none."""
        return {}

    def figures(self, columns: Columns) -> dict[str, Any]:
        """Sum up many episodes' `columns`. By default, each gives its mean; that of flags is named NAME_rate."""
        figures = {}
        for name, values in columns.items():
            if values.dtype.kind in "biuf":
                known = values[~np.isnan(values)]
                figures[name + "_rate" * (values.dtype.kind == "b")] = float(known.mean()) if len(known) else None
        return figures

    def frame(self, index: int) -> dict[str, Any]:
        """Return more to draw of one arm's present step: "ball", (3,) m, for a whole flight; a "partner" `frame`."""
        return {}

    def write(self, folder: Path, serials: Indices) -> None:
        """Write files of the task's own about the evaluated episodes, which have these serial numbers."""


class Mode(Protocol):
    def __call__(self, run: Any) -> dict[str, Any] | None:
        """Given an `mtt.Run`, check the input, call `run.begin()`, do the job, and return `summary.json`'s entries.

        A mode that writes nothing skips `begin` and returns None.
        """
