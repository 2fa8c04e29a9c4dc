"""Points made of flights in a vacuum, worked out in closed form, with no code of mtt's."""

import numpy as np

GRAVITY = np.array([0.0, 0.0, -9.81])
TABLE = 0.02  # the height of a bouncing ball's centre


def point(*stops):
    """Each stop is (seconds since the last, kind, player, x, y, z). Return the events, with the toss's top added."""
    events, now = [], 0.0
    for duration, kind, player, *place in stops:
        if events and events[-1][1] == "toss":
            start = np.array(events[-1][3:])
            velocity = (place - start) / duration - GRAVITY * duration / 2
            if 0 < (rise := velocity[2] / 9.81) < duration:
                events.append((now + rise, "top", None, *(start + velocity * rise + GRAVITY * rise**2 / 2)))
        now += duration
        events.append((now, kind, player, *place))
    return events


def detections(events, rng, rate=180, noise=0.0015):
    """Return the times and positions that a tracker gives of the parabolas between `events`."""
    knots = [event for event in events if event[1] != "top"]
    stamps, places = np.array([event[0] for event in knots]), np.array([event[3:] for event in knots])
    times = np.arange(0, stamps[-1], 1 / rate)
    leg = np.searchsorted(stamps, times, side="right") - 1
    since, duration = (times - stamps[leg])[:, None], np.diff(stamps)[leg][:, None]
    positions = places[leg] + (places[leg + 1] - places[leg]) * since / duration
    return times, positions + GRAVITY * since * (since - duration) / 2 + noise * rng.standard_normal(positions.shape)
