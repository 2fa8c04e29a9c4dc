"""What a rally pays its players: they work together, so a good ball is one that the other can play."""

import numpy as np

from mtt import Floats
from mtt_plugins.physics.flight import landings
from mtt_plugins.tasks.game.court import Call, Court, turned
from mtt_plugins.tasks.game.court_kernels import passing_distances
from mtt_plugins.tasks.game.toss import serve_progress

CONTACT, AIM, GOOD_RETURN, WINDOW = 0.1, 0.2, 0.2, 1.0  # the parts of a stroke's reward, at their best
AIM_HALF_M, WINDOW_HALF_M = 0.5, 0.15  # the errors that halve those parts
FOUL = -0.5
WINDOW_SPEED_MPS = 2.5  # a lob is the safest return, but it dies after its bounce and leaves the partner nothing


class Cooperation:
    """Pays for a stroke as the ball leaves the racket, by the flight that will follow.

    Args:
        target: (2,) m, where a return should land.
        window: (3,) m, where the partner likes the ball, in the partner's own frame.
    """

    def __init__(self, court: Court, target: Floats, window: Floats) -> None:
        self._court, self._target, self._window = court, target, turned(window)
        self._strokes(np.zeros((0, 9)))  # compiles

    def __call__(self, calls: list[Call]) -> Floats:
        """Return (P, 2): what each player of each point earned by one step's events."""
        court = self._court
        earned, returns = np.zeros((len(court.umpires), 2)), []
        for call in calls:
            umpire, event = court.umpires[call.point], call.event
            if umpire.stage in ("rising", "falling", "served", "crossing"):
                if umpire.verdict is not None:
                    distance = court.balls.nearest[call.point, 0]
                    earned[call.point, 0] = serve_progress(umpire, event, self._target, distance)
            elif umpire.good_serve and umpire.good_returns == 0 and event.kind == "bounce" and umpire.verdict is None:
                ball = court.balls.states[call.point].copy()
                ball[5] *= -1.0  # as it fell, near enough: the window is judged after a bounce
                earned[call.point, 0] = 1.0 + WINDOW * self._near_the_window(ball[None])[0]
            elif call.struck is not None and umpire.second_touch:  # legal, but it spoils the flight that was paid for
                earned[call.point, event.player] = FOUL
            elif call.struck is not None and umpire.verdict is None:
                returns.append((call.point, event.player, turned(call.struck) if event.player else call.struck))
            elif call.struck is not None and umpire.loser == event.player:
                earned[call.point, event.player] = FOUL
            elif umpire.verdict in ("missed", "second bounce") and umpire.loser is not None:
                earned[call.point, umpire.loser] = -min(court.balls.nearest[call.point, umpire.loser], 1.0)
            if call.struck is not None:
                court.balls.nearest[call.point, 1 - (event.player or 0)] = np.inf  # the other's turn begins
        if returns:
            points, players, struck = zip(*returns, strict=True)
            earned[points, players] += self._strokes(np.array(struck))
        return earned

    def _strokes(self, struck: Floats) -> Floats:
        """Score (M, 9) balls as they leave the racket of a player at -y."""
        flights = landings(struck, self._court.physics)
        aim = 1.0 / (1.0 + np.linalg.norm(flights.position - self._target, axis=1) / AIM_HALF_M)
        return CONTACT + AIM * aim + flights.returned * (GOOD_RETURN + WINDOW * self._near_the_window(struck))

    def _near_the_window(self, balls: Floats) -> Floats:
        return 1.0 / (
            1.0 + passing_distances(balls, self._window, WINDOW_SPEED_MPS, self._court.physics) / WINDOW_HALF_M
        )
