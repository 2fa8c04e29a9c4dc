"""The laws of table tennis, applied to the events of one point. Numbers are those of the ITTF's laws."""

import math
from dataclasses import dataclass
from typing import Literal

from mtt_plugins.tasks.game.events import Event

LEAST_RISE_M = 0.16
NEAR_VERTICAL_DEG = 30.0  # the laws give no number; this is the umpires' custom
STROKE_S = 0.1  # a racket that meets the ball again so soon does it in the same stroke, and not deliberately

# What the ball is doing: on its way from a feeder; tossed; served, before its first and second bounce; returned;
# and having bounced on the receiver's half.
Stage = Literal["fed", "rising", "falling", "served", "crossing", "returned", "bounced"]


@dataclass(slots=True)
class Umpire:
    """Follows one point. It begins with a toss, or else with a ball that is fed to either player.

    Attributes:
        verdict: Why the point ended; None while the ball is in play.
        loser: Who lost it; None for a let, or a point that nobody began.
        good_serve: The serve was legal, and no let.
        good_returns: By both players; the serve is none.
        second_touch: The last event was a further contact within one stroke.
    """

    end_line_m: float  # from the net
    stage: Stage = "fed"
    striker: int = 1  # who tossed or struck last; a feeder stands for the receiver's opponent
    toss: tuple[float, float, float] = (0.0, 0.0, 0.0)
    touched_net: bool = False
    good_serve: bool = False
    good_returns: int = 0
    verdict: str | None = None
    loser: int | None = None
    side_line_m: float = 0.7625  # from the centre line
    last_place: tuple[float, float] = (0.0, 0.0)  # x and y of the last event, m
    stroke_began_s: float | None = None  # None once the ball has touched anything else
    second_touch: bool = False

    def see(self, event: Event) -> None:
        """Take the next event. Those after the verdict change nothing."""
        if self.verdict is not None:
            return
        began = self.stroke_began_s if event.kind == "hit" and (event.player or 0) == self.striker else None
        self.second_touch = began is not None and event.t_s - began <= STROKE_S
        if not self.second_touch:  # 2.10.1.7: only a deliberate second hit loses the point
            self._judge(event)
            self.stroke_began_s = event.t_s if event.kind == "hit" else None
        self.last_place = event.x_m, event.y_m

    def _judge(self, event: Event) -> None:
        if event.kind == "toss":
            self.stage, self.striker, self.toss = "rising", event.player or 0, (event.x_m, event.y_m, event.z_m)
            self._check_the_place(event)
        elif self.stage in ("rising", "falling"):
            self._in_the_toss(event)
        elif event.kind == "net":
            self.touched_net = True
        elif event.kind == "hit":
            self._hit(event)
        elif event.kind == "bounce":
            self._bounce(int(event.y_m > 0.0))
        elif event.kind == "end" and self.stage == "fed":
            self.verdict = "bad feed"
        elif event.kind == "end" and self.stage == "bounced":
            self._lose(1 - self.striker, "missed")  # 2.10.1.2
        elif event.kind == "end":
            self._lose(self.striker, "net" if self.touched_net else "out")  # 2.6.3, 2.7.1

    def _in_the_toss(self, event: Event) -> None:
        if event.kind == "top" and self.stage == "rising":  # 2.6.2
            rise = event.z_m - self.toss[2]
            drift = math.hypot(event.x_m - self.toss[0], event.y_m - self.toss[1])
            self.stage = "falling"
            if rise < LEAST_RISE_M:
                self._lose(self.striker, "low toss")
            elif drift > rise * math.tan(math.radians(NEAR_VERTICAL_DEG)):
                self._lose(self.striker, "slanted toss")
            else:
                self._check_the_place(event)
        elif event.kind != "hit" or event.player != self.striker:
            self._lose(self.striker, "toss not struck")
        elif self.stage == "rising":
            self._lose(self.striker, "struck while rising")  # 2.6.3
        else:
            self.stage = "served"
            self._check_the_place(event)

    def _check_the_place(self, event: Event) -> None:
        """2.6.4: until it is struck, the ball stays above the table's level and behind the server's end line."""
        if event.z_m <= 0.0:
            self._lose(self.striker, "below the table")
        elif (event.y_m if self.striker else -event.y_m) <= self.end_line_m:
            self._lose(self.striker, "before the end line")

    def _hit(self, event: Event) -> None:
        player = event.player or 0
        if self.stage == "fed":
            self._lose(player, "volley")
        elif player == self.striker:
            self._lose(player, "double hit")  # 2.10.1.7
        elif self.stage == "bounced":
            self.stage, self.striker, self.touched_net = "returned", player, False
        elif not self._obstructs(event):
            self._lose(self.striker, "out")  # 2.10.1.4
        elif self.touched_net and self.stage in ("served", "crossing"):
            self.verdict = "let"  # 2.9.1.1
        else:
            self._lose(player, "volley")  # 2.10.1.6

    def _obstructs(self, hit: Event) -> bool:
        """2.5.8: the ball is over the table, or heads for it. Seen from above, it is taken to fly straight."""
        enters, leaves = 0.0, math.inf  # the table's outline, in multiples of the ball's way since the last event
        for now, before, line in zip(
            (hit.x_m, hit.y_m), self.last_place, (self.side_line_m, self.end_line_m), strict=True
        ):
            if now != before:
                first, last = sorted((edge - now) / (now - before) for edge in (-line, line))
                enters, leaves = max(enters, first), min(leaves, last)
            elif abs(now) > line:
                return False
        return enters <= leaves and hit.z_m >= 0.0

    def _bounce(self, half: int) -> None:
        own = half == self.striker
        if self.stage == "fed":
            self.stage, self.striker = "bounced", 1 - half
        elif self.stage == "bounced":
            self._lose(1 - self.striker, "second bounce")  # 2.10.1.2; so too if spin takes it back over the net
        elif self.stage == "served" and own and not self.touched_net:
            self.stage = "crossing"
        elif own or self.stage == "served":
            self._lose(self.striker, "net" if self.touched_net else "own half" if own else "no first bounce")
        elif self.stage == "returned":
            self.stage = "bounced"  # 2.7.1: directly, or off the net
            self.good_returns += 1
        elif self.touched_net:
            self.verdict = "let"  # 2.9.1.1
        else:
            self.stage, self.good_serve = "bounced", True

    def _lose(self, player: int, verdict: str) -> None:
        self.loser, self.verdict = player, verdict
