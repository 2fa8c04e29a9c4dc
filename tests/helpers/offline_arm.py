"""The real-time backend on a simulated arm, off the clock: its own guard, nudges, way back and ramp, but no sockets."""

from collections import deque

import numpy as np

import mtt
from mtt_plugins.devices import channel
from mtt_plugins.devices.driver import LOWEST, Reading, guard_for, ramped
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.robots.real.pamy2 import Pamy2Arm
from tests.helpers.mock_lab import LIMITS


def blade_clearance(angles, scene):
    """Return the (T,) distance of the blade's rim from the table, m, negative inside, without the guard's formula."""
    centre, normal = racket_pose(np.asarray(angles), scene)
    along = np.cross(normal, [0.36, 0.48, 0.8])
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    least, corner = np.inf, np.array([scene.table_width / 2, scene.table_length / 2])
    for turn in np.linspace(0, 2 * np.pi, 48, endpoint=False):
        rim = centre + scene.racket_radius * (np.cos(turn) * along + np.sin(turn) * np.cross(normal, along))
        beyond = np.column_stack([np.abs(rim[:, :2]) - corner, rim[:, 2]])
        least = np.minimum(least, np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0))
    return least


class OfflineDriver:
    """Stands in for `DriverHandle`. Commands arrive `delay` steps late. `angles` holds every step's."""

    def __init__(self, robot, rules, delay):
        self._robot, self._rules, self._shares = robot, rules, LOWEST
        self._under_way, self.angles = deque([LOWEST] * delay), []
        robot.reset(np.arange(1))
        for _ in range(300):
            self._send(LOWEST)
        del self.angles[:-1]

    def post(self, shares, answer_at, kind):
        if shares is not None:
            guard, seen = guard_for(kind, self._rules), self._reading
            self._send(shares if guard is None else guard(shares, seen.angles, seen.speeds, seen.pressures))

    def collect(self, report, busily):
        report.angles[:], report.speeds[:], report.pressures[:] = self._reading[1:4]
        report.desired[:] = report.set_points[:] = self._shares
        report.virtual = True

    def close(self):
        last, guard, self.ramp_from = self._shares, guard_for(channel.END, self._rules), len(self.angles)
        for step in range(300):
            self._send(ramped(last, step * mtt.STEP_S / self._rules.ramp_s, guard, self._reading, mtt.STEP_S))

    def _send(self, shares):
        self._shares = shares
        self._under_way.append(shares)
        state = self._robot.step(np.array([self._under_way.popleft()]))
        self._reading = Reading(0.0, *(rows[0].tolist() for rows in (state.angles, state.speeds, state.pressures)), ())
        self.angles.append(self._reading.angles)


def offline_arm(folder, scene, start_deg, inside="twin", delay=2, seed=0, guarded=True):
    """Return a context, and its robot=pamy2 whose `driver` moves the simulated arm `inside`."""
    mtt.write_json(folder / "limits.json", LIMITS)
    shared = [*scene, f"robot.start_deg={list(start_deg)}", f"seed={seed}"]
    quiet = ["robot.noise.amount=0", "robot.randomise={spread:0,delay_s:0,looseness:0}"] * (inside == "twin")
    simulated = mtt.Context(mtt.load_config([f"robot={inside}", "robot.num_arms=1", *quiet, *shared]))
    config = mtt.load_config(["robot=pamy2", f"robot.limits={folder / 'limits.json'}", *shared])
    config["robot"]["mount_deg"] = config["scene"]["mount_deg"]
    context = mtt.Context(config)
    arm = context.build("robot")
    assert isinstance(arm, Pamy2Arm)
    rules = arm._rules if guarded else type(arm._rules)(**vars(arm._rules) | {"guard": None})
    arm.driver = OfflineDriver(simulated.build("robot"), rules, delay)
    arm._start_driver = lambda: arm.driver
    return context, arm
