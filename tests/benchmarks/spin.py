"""How well the filter finds a simulated ball's spin from 0.3 s of its flight: python -m tests.benchmarks.spin"""

import numpy as np

from mtt_plugins.physics.filter import BallFilter
from mtt_plugins.physics.flight import ball_physics, changed
from mtt_plugins.recordings.simulated import sense
from tests.helpers.recording_files import context_for, flight

SEEN_ROWS = 31
# The range of the speed, m/s, the climb, rad, and the greatest spin, rad/s.
KINDS = {"launcher": ((4.5, 6.0), 0.4, 80.0), "rally": ((6.0, 12.0), 0.1, 250.0), "match": ((8.0, 25.0), -0.04, 600.0)}


def launches(kind, count, rng):
    """Return (count, 9) balls that fly along -y, with spin of any size up to the greatest, about any axis."""
    speeds, climb, most_spin = KINDS[kind]
    velocity = rng.uniform(*speeds, (count, 1)) * [0.0, -np.cos(climb), np.sin(climb)]
    axes = rng.standard_normal((count, 3))
    spin = rng.uniform(0, most_spin, (count, 1)) * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    return np.hstack([np.tile([0.0, 1.5, 0.35], (count, 1)), velocity, spin])


def spin_errors(kind, count, physics):
    """Return the true spins and the errors of their estimates, both (count, 3) rad/s, for flights without a bounce."""
    rng, free = np.random.default_rng(11), changed(physics, table_length=0.0, table_width=0.0, net_height=-1.0)
    balls, ball, estimates = launches(kind, count, rng), BallFilter(free), []
    for launch in balls:
        ball.reset()
        for time, position in zip(*sense(flight(launch, SEEN_ROWS, free), rng), strict=True):
            ball.feed(time, position)
        estimates.append(ball.predict(ball.time_s)[6:])
    return balls[:, 6:], estimates - balls[:, 6:]


def main():
    print("Median and 90th percentile of the error, and the median spin itself, rad/s")
    for kind in KINDS:
        spins, errors = map(np.abs, spin_errors(kind, 1000, ball_physics(context_for())))
        cells = zip("xyz", *np.percentile(errors, [50, 90], axis=0), np.median(spins, axis=0), strict=True)
        print(
            kind,
            *(f"{axis}: {median:.0f}, {worst:.0f} of {size:.0f}" for axis, median, worst, size in cells),
            sep="   ",
        )


if __name__ == "__main__":
    main()
