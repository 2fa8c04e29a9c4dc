"""Each law, kept and broken: from a point's true events, and from a noisy track of it."""

import numpy as np
import pytest

import mtt
from mtt_plugins.tasks.game.events import Event
from mtt_plugins.tasks.game.tracked import find_events
from mtt_plugins.tasks.game.umpire import Umpire
from tests.helpers.parabolas import TABLE, detections, point

TOSS = (0.0, "toss", 0, 0.2, -1.6, 0.3)
STRIKE = (0.5, "hit", 0, 0.2, -1.6, 0.3)  # back at its height after 0.5 s, the ball rose by g t² / 8 = 0.31 m
OWN_HALF, FAR_HALF = (0.2, "bounce", None, 0.1, -0.7, TABLE), (0.45, "bounce", None, 0.0, 0.8, TABLE)
SERVE = (TOSS, STRIKE, OWN_HALF, FAR_HALF)
NET = (0.2, "net", None, 0.0, 0.0, 0.165)
RECEIVE, BACK = (0.25, "hit", 1, -0.1, 1.55, 0.3), (0.55, "bounce", None, 0.1, -0.8, TABLE)
PAST_0, PAST_1 = (0.55, "end", None, 0.2, -2.4, -0.2), (0.55, "end", None, -0.2, 2.4, -0.2)
PLAY_ON = (OWN_HALF, FAR_HALF, PAST_1)

# The stops of a point; then its verdict, its loser, whether the serve was good, and the good returns.
LAWS = {
    "a good serve": ((*SERVE, PAST_1), ("missed", 1, True, 0)),
    "2.6.2 a rise of 17.7 cm": ((TOSS, (0.38, *STRIKE[1:]), *PLAY_ON), ("missed", 1, True, 0)),
    "2.6.2 a rise of 14.2 cm": ((TOSS, (0.34, *STRIKE[1:]), *PLAY_ON), ("low toss", 0, False, 0)),
    "2.6.2 a slant of 18°": ((TOSS, (0.5, "hit", 0, 0.4, -1.6, 0.3), *PLAY_ON), ("missed", 1, True, 0)),
    "2.6.2 a slant of 42°": ((TOSS, (0.5, "hit", 0, 0.75, -1.6, 0.3), *PLAY_ON), ("slanted toss", 0, False, 0)),
    "2.6.2 dropped": ((TOSS, (0.7, "end", None, 0.2, -1.6, -0.1)), ("toss not struck", 0, False, 0)),
    "2.6.3 rising": ((TOSS, (0.15, "hit", 0, 0.2, -1.6, 0.6), *PLAY_ON), ("struck while rising", 0, False, 0)),
    "2.6.3 straight over": ((TOSS, STRIKE, FAR_HALF, PAST_1), ("no first bounce", 0, False, 0)),
    "2.6.3 twice on the own half": (
        (TOSS, STRIKE, OWN_HALF, (0.3, "bounce", None, 0.1, -0.2, TABLE), (0.1, "end", None, 0.1, -0.1, 0.1)),
        ("own half", 0, False, 0),
    ),
    "2.6.3 long": ((TOSS, STRIKE, OWN_HALF, PAST_1), ("out", 0, False, 0)),
    "2.6.4 struck over the table": (
        ((0.0, "toss", 0, 0.2, -1.48, 0.3), (0.5, "hit", 0, 0.2, -1.33, 0.3), *PLAY_ON),
        ("before the end line", 0, False, 0),
    ),
    "2.6.4 struck too low": ((TOSS, (0.7, "hit", 0, 0.2, -1.6, -0.05), *PLAY_ON), ("below the table", 0, False, 0)),
    "2.9.1.1 a let": (
        (TOSS, STRIKE, OWN_HALF, NET, (0.25, "bounce", None, 0.0, 0.3, TABLE), (0.1, "end", None, 0.0, 0.4, 0.1)),
        ("let", None, False, 0),
    ),
    "2.9.1.1 stopped by the net": (
        (TOSS, STRIKE, OWN_HALF, NET, (0.2, "bounce", None, 0.0, -0.1, TABLE), (0.1, "end", None, 0.0, -0.15, 0.1)),
        ("net", 0, False, 0),
    ),
    "2.7.1 a return": ((*SERVE, RECEIVE, BACK, PAST_0), ("missed", 0, True, 1)),
    "2.7.1 off the net": (
        (*SERVE, RECEIVE, (0.3, *NET[1:]), (0.3, "bounce", None, 0.0, -0.8, TABLE), PAST_0),
        ("missed", 0, True, 1),
    ),
    "2.7.1 long": ((*SERVE, RECEIVE, PAST_0), ("out", 1, True, 0)),
    "2.7.1 onto the own half": ((*SERVE, RECEIVE, (0.2, *FAR_HALF[1:]), PAST_0), ("own half", 1, True, 0)),
    "2.5.8 a volley over the table": (
        (*SERVE, RECEIVE, (0.45, "hit", 0, 0.1, -1.0, 0.3), FAR_HALF, PAST_1),
        ("volley", 0, True, 0),
    ),
    "2.5.8 a long ball, stopped behind the table": (
        (*SERVE, RECEIVE, (0.5, "hit", 0, 0.1, -1.6, 0.3), FAR_HALF, PAST_1),
        ("out", 1, True, 0),
    ),
    "2.9.1.1 a net serve, volleyed": (
        (TOSS, STRIKE, OWN_HALF, NET, (0.2, "hit", 1, 0.0, 0.3, 0.15), BACK, PAST_0),
        ("let", None, False, 0),
    ),
    "2.9.1.1 a net serve, stopped behind the table": (
        (TOSS, STRIKE, OWN_HALF, NET, (0.5, "hit", 1, 0.0, 1.5, 0.15), BACK, PAST_0),
        ("out", 0, False, 0),
    ),
    "2.5.8 a return off the net, volleyed": (
        (*SERVE, RECEIVE, (0.3, *NET[1:]), (0.25, "hit", 0, 0.0, -0.4, 0.15), FAR_HALF, PAST_1),
        ("volley", 0, True, 0),
    ),
    "2.5.8 a wide ball, moving away": (
        (*SERVE, RECEIVE, (0.45, "hit", 0, 1.2, -1.0, 0.3), FAR_HALF, PAST_1),
        ("out", 1, True, 0),
    ),
    "2.5.8 a wide ball, heading for the table": (
        (*SERVE, (0.25, "hit", 1, 1.6, 1.55, 0.3), (0.45, "hit", 0, 0.85, -0.5, 0.3), FAR_HALF, PAST_1),
        ("volley", 0, True, 0),
    ),
    "2.5.8 a wide ball, heading past the corner": (
        (*SERVE, (0.25, "hit", 1, 1.6, 1.55, 0.3), (0.45, "hit", 0, 1.1, -1.0, 0.3), FAR_HALF, PAST_1),
        ("out", 1, True, 0),
    ),
    "2.10.1.7 two contacts in a return": (
        (*SERVE, RECEIVE, (0.01, "hit", 1, -0.1, 1.52, 0.31), BACK, PAST_0),
        ("missed", 0, True, 1),
    ),
    "2.10.1.7 two contacts in a serve": (
        (TOSS, STRIKE, (0.02, "hit", 0, 0.2, -1.53, 0.29), *PLAY_ON),
        ("missed", 1, True, 0),
    ),
    "2.10.1 a second bounce": (
        (*SERVE, (0.3, "bounce", None, 0.0, 1.25, TABLE), RECEIVE, BACK, PAST_0),
        ("second bounce", 1, True, 0),
    ),
    "2.10.1 a double hit": (
        (*SERVE, RECEIVE, (0.2, "hit", 1, -0.1, 1.4, 0.4), BACK, PAST_0),
        ("double hit", 1, True, 0),
    ),
    "a fed rally": (
        ((0.0, "net", None, 0.0, 1.5, 0.4), BACK, (0.25, *STRIKE[1:]), FAR_HALF, RECEIVE, BACK, PAST_0),
        ("missed", 0, False, 2),
    ),
}


def judged(events):
    umpire = Umpire(end_line_m=1.37)
    for event in events:
        umpire.see(Event(*event))
    return umpire.verdict, umpire.loser, umpire.good_serve, umpire.good_returns


@pytest.mark.parametrize("law", LAWS)
def test_a_law_at_either_end(law):
    stops, (verdict, loser, *rest) = LAWS[law]
    events = point(*stops)[stops[0][1] != "toss" :]  # a fed ball's first stop is only where it comes from
    assert judged(events) == (verdict, loser, *rest)
    swapped = [(t, kind, None if player is None else 1 - player, -x, -y, z) for t, kind, player, x, y, z in events]
    assert judged(swapped) == (verdict, None if loser is None else 1 - loser, *rest)


@pytest.mark.parametrize("law", LAWS)
def test_a_tracked_ball_gets_the_same_verdict(law):
    stops, expected = LAWS[law]
    scene = mtt.Scene(2.74, 1.525, 0.1525, 1.83, 0.02, 0.075, (0.0, -1.6, 0.5), 0.4, 0.35)
    for seed in range(5):
        assert judged(find_events(*detections(point(*stops), np.random.default_rng(seed)), scene)) == expected


def test_a_ball_that_is_carried_for_longer_than_a_stroke_is_struck_twice():
    assert judged(point(*SERVE, RECEIVE, *[(0.04, *RECEIVE[1:])] * 3, BACK, PAST_0))[:2] == ("double hit", 1)
