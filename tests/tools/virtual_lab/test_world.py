import numpy as np
import pytest

import mtt
from mtt_plugins.devices.lab_settings import lab_settings
from mtt_plugins.physics import racket_pose
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.tools.virtual_lab.world import World


@pytest.mark.parametrize("aside_m", [0.0, 0.2])
def test_a_ball_rebounds_from_the_blade_and_passes_beside_it(aside_m):
    context, notes = mtt.Context(mtt.load_config(["mode=lab"])), []
    world = World(context, lab_settings(context), ball_physics(context), notes.append)
    centre, normal = racket_pose(np.array(world.arm_at(1.0)[:4]), context.scene)
    across = np.cross(normal, [0.3, 0.2, 1.0])
    start = centre + 0.15 * normal + aside_m * across / np.linalg.norm(across)
    world.throw(np.concatenate([start, -8.0 * normal, np.zeros(3)]), 0.0)
    for _ in range(4):
        world.step()
    world.close()
    (truth,) = notes
    assert truth["hit"] == (aside_m == 0.0)
    if truth["hit"]:
        arriving, leaving = (np.subtract(truth[f"{way}_velocity"], truth["racket_velocity"]) for way in ("in", "out"))
        assert arriving @ normal == pytest.approx(-8.0, abs=0.4) and 4.0 < leaving @ normal < 8.0
