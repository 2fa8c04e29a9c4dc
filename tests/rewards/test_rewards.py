import numpy as np
import pytest

import mtt

NAN = float("nan")
# The racket starts exactly 2.5 m from the target, so c is 0.4.
GOAL = mtt.Goal(np.tile([0.0, 1.0], (4, 1)), np.tile([0.0, -1.0, 1.5], (4, 1)))
OUTCOME = mtt.Outcome(
    arms=np.arange(4),
    throws=["on target", "1/16 m off", "16 m off", "missed"],
    hit=np.array([True, True, True, False]),
    returned=np.array([True, True, False, False]),
    landing=np.array([[0.0, 1.0], [0.0625, 1.0], [0.0, 17.0], [NAN, NAN]]),
    ball_speed=np.array([5.0, 12.0, 20.0, NAN]),
    miss_distance=np.array([0.03, 0.03, 0.03, 0.6]),
)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("return", [1.0, 1 - 0.4 / 8, -0.2, -0.6]),  # c stands outside the power; the floor spares a miss
        ("smash", [5.0, 12 * (1 - 0.4 / 8), -0.2, -0.6]),  # the floor applies after the product
        ("hit", [0.0, 0.0, 0.0, -0.6]),
        ("on_table", [1 + 2, 8 / 9 + 2, 1 / 33, -0.6]),  # not the paper's
    ],
)
def test_rewards_equal_their_equations(name, expected):
    reward = mtt.Context(mtt.load_config([f"reward={name}"])).build("reward")
    np.testing.assert_allclose(reward(OUTCOME, GOAL), expected)
