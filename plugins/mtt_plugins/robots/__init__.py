"""Robot backends."""

import mtt


@mtt.hookimpl
def mtt_robots() -> mtt.Factories:
    return {
        "sim": mtt.Lazy("mtt_plugins.robots.sim:SimArm"),
        "sim_residual": mtt.Lazy("mtt_plugins.robots.sim_residual:ResidualArm"),
        "mujoco": mtt.Lazy("mtt_plugins.robots.mujoco_arm:MujocoArm", 'Install mtt with its "mujoco" extra.'),
        "pamy2": mtt.Lazy("mtt_plugins.robots.pamy2:Pamy2Arm"),
        "o80": mtt.Lazy("mtt_plugins.robots.o80_arm:O80Arm"),
    }
