"""Simulated points: for each, one ball with its true state, a noisy tracker, up to two rackets and an umpire."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.physics.filter import load_memories, new_memory, save_memories
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.tasks.game import court_kernels as kernels
from mtt_plugins.tasks.game.events import KINDS, Event
from mtt_plugins.tasks.game.umpire import Umpire

TRAINING_BEHIND_M = 0.1  # of the shoulder
HALF_TURN = np.array([-1.0, -1.0, 1.0])  # takes a point or a vector from one player's frame to the other's


def turned(values: Floats) -> Floats:
    """Return (..., 3k) points and vectors as the other player has them."""
    return values * np.tile(HALF_TURN, values.shape[-1] // 3)


@dataclass(slots=True)
class Call:
    """An event of a point, with the ball's (9,) state just after it if it is a hit."""

    point: int
    event: Event
    struck: Floats | None = None


class Court:
    """Attributes: `seen`, (P, 9), is the tracker's filtered view; `events` is kept outside training only."""

    def __init__(self, context: mtt.Context, points: int) -> None:
        scene = context.scene
        self.physics, self._context, self._rng = ball_physics(context), context, context.rng
        self._rebound: mtt.ReboundModel = context.build("rebound")
        # Training gives a ball up sooner, so that the cost of a miss follows the swing that caused it.
        behind = TRAINING_BEHIND_M if context.purpose == "train" else scene.reach
        farthest = max(-scene.shoulder[1], scene.table_length / 2) + behind
        self._bounds = kernels.Bounds(scene.racket_radius, farthest, min(scene.shoulder[2] - scene.reach, 0.0))
        flags = np.zeros((3, points), dtype=np.bool_)
        self.balls = kernels.Balls(np.zeros((points, 9)), np.zeros(points), np.zeros((points, 2)), *flags)
        self.seen = np.zeros((points, 9))
        self.umpires = [self._new_umpire() for _ in range(points)]
        self.events: list[list[Event]] = [[] for _ in range(points)]
        self._memories = np.tile(new_memory(), (points, 1, 1, 1))
        self._rows = np.empty((kernels.MOST_EVENTS * points, kernels.EVENT_COLUMNS))
        self._impacts, self._noise = np.empty((4, points, 3)), np.empty((points, 5))
        self._compile()

    def begin(self, points: Indices, states: Floats, tossed: bool) -> None:
        """Put (M, 9) balls into play: tossed by player 0, or fed."""
        balls = self.balls
        balls.states[points], balls.clocks[points], balls.nearest[points] = states, 0.0, np.inf
        balls.tossed[points], balls.to_bounce[points], balls.hurried[points] = tossed, True, False
        self._memories[points] = 0.0
        # The tracker has no velocity yet. Its first detection comes with the first step.
        self.seen[points, :3], self.seen[points, 3:] = states[:, :3], 0.0
        for point, place in zip(points.tolist(), states[:, :3].tolist(), strict=True):
            self.umpires[point], self.events[point] = self._new_umpire(), []
            if tossed:
                self._call(point, Event(0.0, "toss", 0, *place))

    def step(self, paths: Floats, normals: Floats) -> list[Call]:
        """Advance 10 ms beside (P, players, K, 3) rackets, each in its player's frame. Return what the umpires saw."""
        given = (self._bounds, self.physics, self._rows)
        count, hits = kernels.fly_to_contact(self.balls, paths, normals, *given, self._impacts)
        rows, struck = self._rows[:count].tolist(), iter(())
        if hits:
            points = [int(row[0]) for row in rows if row[2] == kernels.HIT]
            velocity, spin = self._rebound(mtt.Impact(*self._impacts[:, :hits].copy()))
            for what, values in (("velocities", velocity), ("spins", spin)):
                self._context.checked("rebound", what, np.asarray(values), (hits, 3))
            self.balls.states[points, 3:6], self.balls.states[points, 6:] = velocity, spin
            struck = iter(self.balls.states[points])
        calls = self._judge(rows, struck)
        self._noise[:, :3] = self._rng.standard_normal((len(self._noise), 3))
        self._noise[:, 3:] = self._rng.random((len(self._noise), 2))
        count = kernels.finish_step(self.balls, self._noise, self._memories, *given, self.seen)
        return calls + self._judge(self._rows[:count].tolist(), struck) if count else calls

    def call_table_touches(self, players: Sequence[mtt.ArmState]) -> list[int]:
        """Decide the points in which a blade has touched the table, and return them.

        `players` holds one state for each player, or a single one with the players of each point side by side.
        """
        decided = []
        for first_player, arms in enumerate(players):
            if (touched := mtt.touches_table(arms, self._context.scene)) is not None:
                for point, seat in np.argwhere(touched.reshape(len(self.umpires), -1)).tolist():
                    if (umpire := self.umpires[point]).verdict is None:
                        umpire.loser, umpire.verdict = first_player + seat, "touched the table"
                    decided.append(point)
        return decided

    def end(self, point: int) -> None:
        """Close the record of a point that is decided, or that the task stops."""
        events = self.events[point]
        if self._context.purpose != "train" and not (events and events[-1].kind == "end"):
            events.append(Event(float(self.balls.clocks[point]), "end", None, *self.balls.states[point, :3].tolist()))

    def state_dict(self) -> mtt.State:
        umpires = [asdict(umpire) for umpire in self.umpires]
        return {
            **self.balls._asdict(),
            "seen": self.seen,
            "memories": save_memories(self._memories),
            "umpires": umpires,
        }

    def load_state_dict(self, state: mtt.State) -> None:
        for name, values in (*self.balls._asdict().items(), ("seen", self.seen)):
            values[...] = state[name]
        load_memories(self._memories, state["memories"])
        self.umpires = [Umpire(**umpire) for umpire in state["umpires"]]

    def _new_umpire(self) -> Umpire:
        return Umpire(self._context.scene.table_length / 2, side_line_m=self._context.scene.table_width / 2)

    def _judge(self, rows: list[list[float]], struck: Any) -> list[Call]:
        calls = []
        for number, time, kind, player, x, y, z in rows:
            point, ball = int(number), next(struck) if kind == kernels.HIT else None
            if self.umpires[point].verdict is None:
                event = Event(time, KINDS[int(kind)], None if player < 0 else int(player), x, y, z)
                self._call(point, event)
                calls.append(Call(point, event, ball))
        return calls

    def _call(self, point: int, event: Event) -> None:
        umpire = self.umpires[point]
        umpire.see(event)
        self.balls.tossed[point] = umpire.stage == "rising"
        self.balls.to_bounce[point] = umpire.stage != "bounced"
        if self._context.purpose != "train":
            self.events[point].append(event)

    def _compile(self) -> None:
        """Now, rather than while a real arm moves."""
        none, rackets = kernels.Balls._make(values[:0] for values in self.balls), np.zeros((0, 1, 2, 3))
        kernels.fly_to_contact(none, rackets, rackets, self._bounds, self.physics, self._rows, self._impacts)
        kernels.finish_step(none, self._noise, self._memories, self._bounds, self.physics, self._rows, self.seen)
