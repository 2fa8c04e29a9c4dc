"""Follow every ball-like object from frame to frame, and pick the one that is in free flight."""

import math
from collections import deque

import numpy as np

from mtt import Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.tools.track.triangulation import Sighting

_WINDOW_S = 0.13  # long enough to tell gravity from a few millimetres of noise
_FEWEST_SAMPLES = 5  # for a parabola
_FORGET_S = 0.25
_TOP_SPEED = 30.0  # m/s; also the greatest change of velocity in a hit
_LONGEST_PERIOD_S = 1 / 30
_NOISE_M = 0.025
_NEWCOMER_SPEED = 2.0  # m/s; an object too new to show its acceleration must be this fast
_TRUST_S = 0.2  # time constant of an object's trust
_NEW_TRUST, _LEAST_TRUST = 0.6, 0.4
# A flight's acceleration may differ from gravity and drag by noise (m/s²) and by lift from spin (m/s² per m/s).
_SLACK, _LIFT = 3.0, 1.2
_LIKENESS_SAMPLES = 8
# In a crowd, what has not yet flown for this long must look like a ball, and keep its course for a while.
_PROOF_S, _LEAST_LIKENESS, _STEADY_S = 0.05, 0.7, 0.015
_SURE_LIKENESS = 0.9
_IMPACT = 20.0  # m/s²; a window with more than this holds a bounce or a hit, and says nothing either way


@compiled
def _fit_flight(samples: Floats, drag: float) -> tuple[float, float]:
    """Fit a parabola to (N, 4) times and places. Return its speed, and the acceleration beside gravity and drag."""
    times = samples[:, 0] - samples[:, 0].mean()
    second, third = (times**2).sum(), (times**3).sum()
    bend = times**2 - third / second * times - second / len(times)  # orthogonal to 1 and to the times
    velocity, acceleration = np.zeros(3), np.zeros(3)
    for axis in range(3):
        velocity[axis] = (times * samples[:, 1 + axis]).sum() / second
        acceleration[axis] = 2 * (bend * samples[:, 1 + axis]).sum() / (bend**2).sum()
    speed = math.sqrt((velocity**2).sum())
    acceleration[2] += GRAVITY
    return speed, math.sqrt(((acceleration + drag * speed * velocity) ** 2).sum())


class _Object:
    """Something of the ball's size and colour, followed over time."""

    def __init__(self, time: float, sighting: Sighting) -> None:
        self.samples = deque([(time, *sighting.position.tolist())])
        self.time, self.sighting = time, sighting
        self.velocity: Floats = np.zeros(3)
        self.real = False  # it is more than a chance agreement of unrelated spots
        self.trust = _NEW_TRUST  # a running mean of whether it moves like a ball in the air
        self.likeness = sighting.likeness  # a running mean too
        self._judged = False
        self._flown_s = 0.0  # for how long it has moved like a ball in the air
        self._steady_steps = 0  # in a row that ended where they were expected to
        self._steady_s = 0.0  # how long those took

    def expected(self, time: float) -> Floats:
        return self.sighting.position + (time - self.time) * self.velocity

    def add(self, time: float, sighting: Sighting, drag: float) -> None:
        elapsed = time - self.time
        steady = math.dist(sighting.position, self.expected(time)) < _NOISE_M + 2 * GRAVITY * elapsed**2
        self._steady_steps = self._steady_steps + 1 if steady and len(self.samples) > 1 else 0
        self._steady_s = self._steady_s + elapsed if self._steady_steps else 0.0
        # Two cameras often agree by chance, and three hardly ever.
        self.real |= self._steady_steps >= 2 or min(sighting.views.sum(), self.sighting.views.sum()) > 2
        self.time, self.sighting = time, sighting
        self.likeness += (sighting.likeness - self.likeness) / min(len(self.samples) + 1, _LIKENESS_SAMPLES)
        self.samples.append((time, *sighting.position.tolist()))
        while len(self.samples) > _FEWEST_SAMPLES and time - self.samples[1][0] >= _WINDOW_S:
            self.samples.popleft()
        earlier = self.samples[max(-3, -len(self.samples))]
        self.velocity = (sighting.position - earlier[1:]) / (time - earlier[0])
        if len(self.samples) >= _FEWEST_SAMPLES and time - self.samples[0][0] >= _WINDOW_S:
            self._judge(elapsed, drag)

    def _judge(self, elapsed: float, drag: float) -> None:
        speed, unexplained = _fit_flight(np.array(self.samples), drag)
        flying = unexplained < _SLACK + _LIFT * speed
        self._flown_s += flying * elapsed
        if not self._judged and not flying and speed < _NEWCOMER_SPEED:
            self.trust = 0.0
        elif flying or unexplained < _IMPACT:
            self.trust += (flying - self.trust) * -math.expm1(-elapsed / _TRUST_S)
        self._judged = True

    def could_be_ball(self, crowded: bool) -> bool:
        """In a `crowded` scene chance agreements abound, so an object has to show more."""
        if not self.real:
            return False
        if crowded and self._flown_s < _PROOF_S:
            fast = math.hypot(*self.velocity) >= _NEWCOMER_SPEED
            if not (fast and self.likeness >= _LEAST_LIKENESS and self._steady_s >= _STEADY_S):
                return False
        elif crowded and self._steady_steps == 0 and self.sighting.likeness < _SURE_LIKENESS:
            return False  # the ball may be hidden, and something else have taken its place
        if self._judged:
            return self.trust >= _LEAST_TRUST
        first, last = self.samples[0], self.samples[-1]
        return math.dist(first[1:], last[1:]) > _NEWCOMER_SPEED * (last[0] - first[0])


class BallSelector:
    """Tells the ball from one that is carried, rolls or swings. It uses no later frame. `drag` is in 1/m."""

    def __init__(self, drag: float) -> None:
        self._drag = drag
        self._objects: list[_Object] = []
        self._time = -math.inf
        self._ball: _Object | None = None
        _fit_flight(np.eye(4), drag)  # compile now, rather than while a ball flies

    def flying(self, time: float) -> tuple[Floats, Floats] | None:
        """Return where the ball that was last reported is due, m, and its velocity; None if that was long ago."""
        if self._ball is None or time - self._ball.time > _WINDOW_S:
            return None
        return self._ball.expected(time), self._ball.velocity

    def expected(self, time: float) -> list[Floats]:
        """Return the (3,) places, m, where the objects that have been followed for a while are due at `time`."""
        return [known.expected(time) for known in self._objects if known.real]

    def __call__(self, time: float, sightings: list[Sighting], crowded: bool = False) -> Sighting | None:
        """Return the ball among the `sightings` of one moment. `time` is in s and rises from call to call."""
        period, self._time = min(time - self._time, _LONGEST_PERIOD_S), time
        self._objects = [
            known for known in self._objects if time - known.time < (_FORGET_S if known.real else 2.5 * period)
        ]
        due = [known.expected(time).tolist() for known in self._objects]
        seen = [sighting.position.tolist() for sighting in sightings]
        pairs = [(math.dist(a, b), place, index) for place, a in enumerate(due) for index, b in enumerate(seen)]
        unclaimed = dict(enumerate(sightings))
        for distance, place, index in sorted(pairs):
            if distance < _NOISE_M + _TOP_SPEED * period and index in unclaimed and self._objects[place].time < time:
                self._objects[place].add(time, unclaimed.pop(index), self._drag)
        self._objects += [_Object(time, sighting) for sighting in unclaimed.values()]
        balls = [known for known in self._objects if known.time == time and known.could_be_ball(crowded)]
        if not balls:
            return None
        self._ball = max(balls, key=lambda known: known.trust + known.likeness / 2)
        return self._ball.sighting
