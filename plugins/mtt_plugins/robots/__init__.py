"""Robot backends."""

import mtt


@mtt.hookimpl
def mtt_robots() -> mtt.Factories:
    return {
        "twin": mtt.Lazy("mtt_plugins.robots.twin.arm:TwinArm"),
        "learned": mtt.Lazy("mtt_plugins.robots.learned.arm:LearnedArm"),
        "sim": mtt.Lazy("mtt_plugins.robots.sim.arm:SimArm"),
        "sim_residual": mtt.Lazy("mtt_plugins.robots.sim.arm:SimArm"),
        "mujoco": mtt.Lazy("mtt_plugins.robots.mujoco.arm:MujocoArm", 'Install mtt with its "mujoco" extra.'),
        "mjcf": mtt.Lazy("mtt_plugins.robots.mjcf.arm:MjcfArm", 'Install mtt with its "mujoco" extra.'),
        "pamy2": mtt.Lazy("mtt_plugins.robots.real.pamy2:Pamy2Arm"),
        "o80": mtt.Lazy("mtt_plugins.robots.real.o80:O80Arm"),
    }
