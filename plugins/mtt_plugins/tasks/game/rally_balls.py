"""The ball of a rally, as the loop's arms meet it."""

from typing import Any

import numpy as np

import mtt
from mtt import ArmState, Flags, Floats, Indices, Outcome
from mtt_plugins.physics.flight import landings
from mtt_plugins.tasks.game.court import Court, turned
from mtt_plugins.tasks.game.partner import Partner
from mtt_plugins.tasks.game.rally_rewards import Cooperation
from mtt_plugins.tasks.game.toss import Toss
from mtt_plugins.tasks.game.umpire import Umpire


class RallyBalls(mtt.BallSource):
    """With a partner, arm i is player 0 of point i. Without one, arms 2i and 2i + 1 play point i together.

    An `Outcome` describes each arm's first stroke of the point. `earned`, (N,), is what the last step paid.
    """

    def __init__(
        self,
        context: mtt.Context,
        court: Court,
        rewards: Cooperation,
        partner: Partner | None,
        toss: Toss | None,
        most_hits: int,
        targets: Floats,
    ) -> None:
        self._court, self._rewards, self._partner, self._toss = court, rewards, partner, toss
        self._context, self._rng, self._most_hits, self._targets = context, context.rng, most_hits, targets
        self._seats = 2 if partner is None else 1  # of a point, that the loop's arms take
        self.earned: Floats | None = None
        self._first = np.full((len(court.umpires), 2, 9), np.nan)  # each player's first stroke, in its own frame
        self._feeds = np.zeros(len(court.umpires), dtype=np.int64)
        self._dealt = 0
        self._statistics: dict[str, Any] = {}
        self.origin, self._names = "synthetic", ["toss"]
        if toss is None:
            self._find_feeds()

    def connect(self) -> None:
        if self._partner is not None:
            self._partner.player.robot.connect()

    def disconnect(self) -> None:
        if self._partner is not None:
            self._partner.player.robot.disconnect()

    def rewind(self) -> None:
        self._dealt = 0

    def reset(self, arms: Indices) -> Floats:
        points = np.unique(arms // self._seats)
        if self._toss is not None:
            balls = self._toss.draw(len(points), self._rng)
        else:
            in_turn, self._dealt = np.arange(self._dealt, self._dealt + len(points)), self._dealt + len(points)
            drawn = self._rng.integers(len(self._names), size=len(points))
            self._feeds[points] = drawn if self._context.purpose == "train" else in_turn % len(self._names)
            balls = self._launches[self._feeds[points]]
        self._court.begin(points, balls, tossed=self._toss is not None)
        self._first[points] = np.nan
        if self._partner is not None:
            self._partner.reset(points)
        return self._for_each_arm(self._court.seen)

    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        court = self._court
        calls = court.step(*self._rackets(arm))
        self.earned = self._rewards(calls)[:, : self._seats].reshape(-1) if calls else None
        over = set((np.flatnonzero(expired) // self._seats).tolist())
        over.update(court.call_table_touches([arm] if self._partner is None else [arm, self._partner.player.arm]))
        for call in calls:
            umpire, player = court.umpires[call.point], call.event.player or 0
            if call.struck is not None and np.isnan(self._first[call.point, player, 0]):
                self._first[call.point, player] = turned(call.struck) if player else call.struck
            if umpire.verdict is not None or umpire.good_returns >= self._most_hits:
                over.add(call.point)
        return self._for_each_arm(court.seen), self._outcome(np.array(sorted(over))) if over else None

    def true_states(self) -> Floats:
        return self._for_each_arm(self._court.balls.states)

    def umpires_of(self, arms: Indices) -> list[Umpire]:
        return [self._court.umpires[arm // self._seats] for arm in arms.tolist()]

    def statistics(self) -> dict[str, Any]:
        partner = {} if self._partner is None else self._partner.player.robot.statistics()
        return self._statistics | {f"partner_{name}": value for name, value in partner.items()}

    def state_dict(self) -> mtt.State:
        partner = None if self._partner is None else self._partner.state_dict()
        return {"court": self._court.state_dict(), "first": self._first, "feeds": self._feeds, "partner": partner}

    def load_state_dict(self, state: mtt.State) -> None:
        self._court.load_state_dict(state["court"])
        self._first[...], self._feeds[...] = state["first"], state["feeds"]
        if self._partner is not None:
            self._partner.load_state_dict(state["partner"])

    def _find_feeds(self) -> None:
        """Take the launch states of the config's throws, less those that the flight model does not land."""
        source = self._context.build("ball_source")
        if source.throws is None:
            raise mtt.ConfigError(
                f"ball_source={self._context.config['ball_source']['name']} has no throws to open a rally with. "
                "Choose ball_source=hysr, or task.opening=serve."
            )
        launches = np.array([throw.states[0] for throw in source.throws])
        good = landings(turned(launches), self._court.physics).returned
        if not good.any():
            raise mtt.DataError(
                "No throw first bounces on the arm's half, so none can open a rally. Give other throws."
            )
        self._launches, self._names = launches[good], [throw.name for throw in np.array(source.throws)[good]]
        self.origin, self._statistics = source.origin, source.statistics()

    def _rackets(self, arm: ArmState) -> tuple[Floats, Floats]:
        """Return the (P, 2, K, 3) centres and normals of both players' rackets."""
        if self._partner is None:
            shape = (-1, 2, *arm.racket_path.shape[1:])
            return np.ascontiguousarray(arm.racket_path.reshape(shape)), np.ascontiguousarray(
                arm.racket_normals.reshape(shape)
            )
        far = self._partner.move(self._court.seen, self._targets)
        return _side_by_side(arm.racket_path, far.racket_path), _side_by_side(arm.racket_normals, far.racket_normals)

    def _for_each_arm(self, balls: Floats) -> Floats:
        return balls if self._seats == 1 else np.hstack([balls, turned(balls)]).reshape(-1, 9)

    def _outcome(self, points: Indices) -> Outcome:
        court, seats = self._court, self._seats
        arms = (points[:, None] * seats + np.arange(seats)).reshape(-1)
        struck = self._first[points, :seats].reshape(-1, 9)
        hit = ~np.isnan(struck[:, 0])
        landing, speed = np.full((len(arms), 2), np.nan), np.full(len(arms), np.nan)
        flights = landings(struck[hit], court.physics)
        landing[hit], speed[hit] = flights.position, flights.top_speed
        strokes = [umpire.good_serve + umpire.good_returns for umpire in self.umpires_of(arms)]
        for point in points:
            court.end(point)
        names = [self._names[feed] for feed in self._feeds[points].repeat(seats)]
        nearest = np.minimum(court.balls.nearest[points, :seats].reshape(-1), 10.0)
        return Outcome(arms, names, hit, strokes > arms % seats, landing, speed, np.where(hit, 0.0, nearest), struck)


def _side_by_side(near: Floats, far: Floats) -> Floats:
    """Stack two players' (P, K, 3) samples of a step. The coarser ones are interpolated."""

    def resampled(samples: Floats, count: int) -> Floats:
        if samples.shape[1] == count:
            return samples
        place = np.linspace(0, samples.shape[1] - 1, count)
        before = np.minimum(place.astype(int), samples.shape[1] - 2)
        return samples[:, before] + (place - before)[:, None] * (samples[:, before + 1] - samples[:, before])

    count = max(near.shape[1], far.shape[1])
    return np.stack([resampled(near, count), resampled(far, count)], axis=1, dtype=np.float64)
