"""`scene.mount_deg` turns the arm, and gravity with it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mtt
from mtt_plugins.physics.kinematics import link_points, racket_pose

MOUNTS = [[180, 0, 0], [0, 90, 0], [20, -50, 110]]


def context_for(mount, *overrides):
    return mtt.Context(mtt.load_config(["robot=sim", f"scene.mount_deg={mount}", *overrides]), purpose="eval")


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_racket_turns_about_the_shoulder(mount):
    upright, turned = context_for([0, 0, 0]).scene, context_for(mount).scene
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (20, 4))
    centres, normals = racket_pose(angles, upright)
    rotation = Rotation.from_euler("xyz", mount, degrees=True)
    expected = rotation.apply(centres - upright.shoulder) + upright.shoulder, rotation.apply(normals)
    np.testing.assert_allclose(racket_pose(angles, turned), expected, atol=1e-12)


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_arm_rests_where_its_springs_balance_its_weight(mount):
    joints = {"agonist_gain": 1, "antagonist_gain": 1, "bias": 0, "stiffness": 4, "pressure_stiffness": 0}
    joints |= {"friction": 0, "damping": 1}
    context = context_for(mount, "robot.num_arms=1", *(f"robot.joints.{key}={[joints[key]] * 4}" for key in joints))
    robot = context.build("robot")
    robot.reset(np.arange(1))
    for _ in range(800):
        angles = robot.step(np.full((1, 8), 0.5)).angles[0]

    def energy(angles):
        return 9.81 * link_points(angles, context.scene)[1:, 2] @ [0.25, 0.19] + 4 * angles @ angles / 2

    slopes = [(energy(angles + step) - energy(angles - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(slopes, 0, atol=1e-3)
