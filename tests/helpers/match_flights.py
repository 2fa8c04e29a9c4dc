"""Flights of match play, from a simulator that shares nothing with mtt's own.

Drag, lift and the table follow Sony's published measurements (arXiv 2606.28805).
"""

import numpy as np

RADIUS, MASS, AIR = 0.02, 0.0027, 1.204
SPEEDS = (2.0, 3.5, 7.5, 10.5, 13.5, 17.0)
LIFT_AT_REST = (0.08, 0.31, 0.366, 0.375, 0.383, 0.371)
LIFT_PER_SPIN = (0.0, -1.1e-3, -7.75e-4, -6.58e-4, -5.6e-4, -4.48e-4)
STEP_S, STEPS = 0.001, 600


def acceleration(velocity, spin):
    speed, rate = np.linalg.norm(velocity, axis=1), np.linalg.norm(spin, axis=1)
    drag = np.interp(speed, (2.5, 7.5, 12.5), (0.55, 0.49, 0.47)) * AIR * np.pi * RADIUS**2 / 2
    lift = np.maximum(np.interp(speed, SPEEDS, LIFT_AT_REST) + np.interp(speed, SPEEDS, LIFT_PER_SPIN) * rate, 0.08)
    force = (lift * AIR * 4 / 3 * np.pi * RADIUS**3)[:, None] * np.cross(spin, velocity)
    return (force - (drag * speed)[:, None] * velocity) / MASS - (0.0, 0.0, 9.81)


def rebound(velocity, spin):
    falling, down = -velocity[:, 2:], np.array([0.0, 0.0, -RADIUS])
    restitution, slip = 0.98 - 0.02 * falling, (velocity + np.cross(spin, down)) * (1, 1, 0)
    kick = -slip * np.minimum(0.4, 0.25 * (1 + restitution) * falling / np.linalg.norm(slip, axis=1, keepdims=True))
    upwards = (1 + restitution) * falling * (0, 0, 1)
    return velocity + kick + upwards, spin + np.cross(down, kick) / (2 / 3 * RADIUS**2)


def paths(position, velocity, spin, step):
    rows = [position]
    for _ in range(STEPS):
        middle = velocity + step / 2 * acceleration(velocity, spin)
        rows.append(rows[-1] + step * middle)
        velocity = velocity + step * acceleration(np.clip(middle, -60, 60), spin)
    return np.stack(rows, axis=1)


def bouncing_flights(count, seed, noise_m=0.002):
    """Return (times, positions, bounce) of flights towards the arm that bounce once, anywhere on the table.

    They last 0.15 to 0.6 s with the bounce at any moment, reach 3 to 25 m/s, and spin at up to 600 rad/s.
    """
    rng, tries = np.random.default_rng(seed), 30 * count
    bounce = np.c_[rng.uniform(-0.7, 0.7, tries), rng.uniform(-1.33, 1.33, tries), np.full(tries, RADIUS)]
    speed, heading = rng.uniform(2.0, 22.0, tries), rng.uniform(-0.35, 0.35, tries)
    velocity = np.c_[speed * np.sin(heading), -speed * np.cos(heading), -rng.uniform(1.2, 5.0, tries)]
    spin = rng.standard_normal((tries, 3))
    spin *= rng.uniform(0.0, 600.0, (tries, 1)) / np.linalg.norm(spin, axis=1, keepdims=True)
    flights, grid = [], np.arange(-STEPS, STEPS + 1) * STEP_S
    for start in range(0, tries, 3 * count):
        rows = slice(start, start + 3 * count)
        with np.errstate(all="ignore"):  # flown backwards, a fast ball's speed grows without bound
            before = paths(bounce[rows], velocity[rows], spin[rows], -STEP_S)[:, :0:-1]
            whole = np.concatenate([before, paths(bounce[rows], *rebound(velocity[rows], spin[rows]), STEP_S)], axis=1)
        for path, place in zip(whole, bounce[rows], strict=True):
            length, rate = rng.uniform(0.15, 0.15 + 0.45 * rng.random()), rng.choice([60, 120, 150, 180, 240, 360])
            times = np.arange(int(np.ceil(length * rate)) + 1) / rate
            times -= rng.uniform(0.0, times[-1])
            seen = np.transpose([np.interp(times, grid, axis) for axis in path.T])
            if times[0] > grid[0] and times[-1] < grid[-1] and is_playable(seen, rate):
                flights.append((times - times[0], seen + noise_m * rng.standard_normal(seen.shape), place[:2]))
            if len(flights) == count:
                return flights
    raise AssertionError("too few flights")


def is_playable(path, rate):
    x, y, z = path.T
    if not (np.isfinite(path).all() and y[0] < 3.5 and z[0] < 1.5 and z.min() > 0.0 and np.abs(x).max() < 2.0):
        return False
    clears_net = not y[0] > 0.0 > y[-1] or np.interp(0.0, -y, z) > 0.175
    return clears_net and (np.diff(y) * rate < -1.0).all() and np.linalg.norm(path[1] - path[0]) * rate <= 25.0
