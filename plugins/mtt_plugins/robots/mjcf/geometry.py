"""Where a model's joint angles put its racket, in the world frame. This needs no actuators and no simulation.

An angle is a joint's `qpos`: rad for a hinge, and m for a slide.
"""

import math

import mujoco
import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.contact import Vector, plus, scaled
from mtt_plugins.robots.mjcf.model_file import name_of
from mtt_plugins.robots.mjcf.rods import model_rods

NAMES_SHOWN = 8
BARE_LINK_M = 0.04  # wide
WORKSPACE_SAMPLES = 200_000  # about one for each cube of 2 cm that an arm of 1 m reaches


class Geometry:
    """A model whose origin stands at `scene.shoulder`, turned by `scene.mount_deg`.

    Attributes:
        start: (joints,) the keyframe "start", or else the model's own posture.
        limits: (2, joints) the least and the greatest angles; infinite for a joint without a range.
        slides: (joints,) which joints slide.
    """

    def __init__(self, model: mujoco.MjModel, scene: mtt.Scene, site: str = "racket") -> None:
        _check_joints(model)
        self.model, self.scene, self.num_joints = model, scene, model.njnt
        self.site = _find_site(model, site)
        self.start_key = mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_KEY, "start")
        self.start = np.array(model.qpos0 if self.start_key < 0 else model.key_qpos[self.start_key])
        self.limits = np.where(model.jnt_limited, model.jnt_range.T, [[-np.inf], [np.inf]])
        self.slides = model.jnt_type == mujoco.mjtJoint.mjJNT_SLIDE

        bodies = [model.site_bodyid[self.site]]
        while bodies[-1]:
            bodies.append(model.body_parentid[bodies[-1]])
        self._chain = np.flatnonzero(np.isin(model.jnt_bodyid, bodies))  # the joints that move the racket
        if not len(self._chain):
            raise mtt.DataError(f"No joint moves the site {site!r}. Move it into the <body> that holds the racket.")
        data = mujoco.MjData(model)
        mujoco.mj_kinematics(model, data)
        self._rest, self._anchors, self._axes = (
            model.qpos0.copy(),
            self.placed(data.xanchor),
            data.xaxis @ scene.mount.T,
        )
        self._centre, self._normal = (
            self.placed(data.site_xpos[self.site]),
            scene.mount @ data.site_xmat[self.site, 2::3],
        )

    def placed(self, points: Floats) -> Floats:
        """Move (..., 3) points from the model's frame into the world's."""
        return points @ self.scene.mount.T + self.scene.shoulder

    def racket_pose(self, angles: Floats) -> tuple[Floats, Floats]:
        """Return the racket's centre, (..., 3) m, and unit normal, (..., 3), for (..., joints) angles."""
        return self._carried(angles, self._chain, self._centre)

    def links(self, angles: Floats) -> Floats:
        """Return (..., P, 3) m: each joint on the way to the racket, and then its centre."""
        joints = [self._carried(angles, self._chain[:n], self._anchors[j])[0] for n, j in enumerate(self._chain)]
        return np.stack([*joints, self.racket_pose(angles)[0]], axis=-2)

    def rods(self, angles: Floats) -> mtt.Rods:
        """Return what to draw for (T, joints) angles: the model's geoms and tendons, or else its bare links."""
        if (rods := model_rods(self.model, self.site, self.scene.racket_radius, angles)) is not None:
            return rods | {"ends": self.placed(rods["ends"])}
        links, each = self.links(angles), np.ones(len(self._chain), np.int64)
        ends = np.stack([links[:, :-1], links[:, 1:]], axis=2)
        return {"ends": ends, "widths": BARE_LINK_M * each, "colours": np.full((len(each), 3), 0.4), "muscles": -each}

    def workspace(self, limits: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the racket's poses at the start, then in random postures within the model's limits or these."""
        limits = self.limits if limits is None else limits
        travel = np.where(self.slides, 1.0, np.pi)  # of a joint without a range
        low, high = np.where(np.isfinite(limits), limits, [self.start - travel, self.start + travel])
        # Beta(1/2, 1/2) favours the ends of each range, which make the workspace's rim.
        rng, shape = np.random.default_rng(0), (WORKSPACE_SAMPLES // 10, self.num_joints)
        postures = (low + (high - low) * np.sin(np.pi / 2 * rng.random(shape, np.float32)) ** 2 for _ in range(10))
        poses = [self.racket_pose(self.start[None]), *(self.racket_pose(self.coupled(some)) for some in postures)]
        centres, normals = np.concatenate(poses, axis=1)
        return centres, normals

    def coupled(self, angles: Floats) -> Floats:
        """Set those of (N, joints) angles that an <equality><joint> drives, in place, and return them all."""
        model = self.model
        for index in np.flatnonzero((model.eq_type == mujoco.mjtEq.mjEQ_JOINT) & model.eq_active0):
            driven, driver = model.eq_obj1id[index], model.eq_obj2id[index]
            moved = 0.0 if driver < 0 else angles[:, driver] - self._rest[driver]
            angles[:, driven] = self._rest[driven] + np.polyval(model.eq_data[index, 4::-1], moved)
        return angles

    def _carried(self, angles: Floats, joints: Indices, point: Floats) -> tuple[Floats, Floats]:
        moves = np.reshape(angles - self._rest, (-1, self.num_joints))
        moved = _carry(moves, joints, self.slides, self._anchors, self._axes, point, self._normal)
        points, normals = moved.reshape(2, *np.shape(angles)[:-1], 3)
        return points, normals


@compiled
def _carry(
    moves: Floats, joints: Indices, slides: mtt.Flags, anchors: Floats, axes: Floats, point: Floats, normal: Floats
) -> Floats:
    """Return (2, N, 3): a point and a direction of the resting model, after `joints` made these (N, joints) moves.

    This is the product of exponentials: the outermost joint moves first, so each axis is still where it rests.
    """
    result = np.empty((2, len(moves), 3))
    for row in range(len(moves)):
        place, direction = _vector(point), _vector(normal)
        for joint in joints[::-1]:
            move, anchor, axis = moves[row, joint], _vector(anchors[joint]), _vector(axes[joint])
            if slides[joint]:
                place = plus(place, move, axis)
            else:
                sin, cos = math.sin(move), math.cos(move)
                place = plus(anchor, 1.0, _turned(plus(place, -1.0, anchor), axis, sin, cos))
                direction = _turned(direction, axis, sin, cos)
        for column in range(3):
            result[0, row, column], result[1, row, column] = place[column], direction[column]
    return result


@inlined
def _vector(values: Floats) -> Vector:
    return values[0], values[1], values[2]


@inlined
def _turned(vector: Vector, axis: Vector, sin: float, cos: float) -> Vector:
    """Rodrigues' formula."""
    (x, y, z), (a, b, c) = vector, axis
    across = b * z - c * y, c * x - a * z, a * y - b * x
    return plus(plus(scaled(cos, vector), sin, across), (1.0 - cos) * (a * x + b * y + c * z), axis)


def _check_joints(model: mujoco.MjModel) -> None:
    for index, kind in enumerate(model.jnt_type):
        where = f"{name_of(model, 'joint', index)} in the body {name_of(model, 'body', model.jnt_bodyid[index])}"
        if kind == mujoco.mjtJoint.mjJNT_FREE:
            raise mtt.DataError(
                f"The model has a free joint, {where}. Delete that joint to fix the body in place. If it is a ball or "
                "another loose object, delete the body: mtt brings its own ball and table."
            )
        if kind == mujoco.mjtJoint.mjJNT_BALL:
            raise mtt.DataError(
                f"The model has a ball joint, {where}, and mtt takes one angle for each joint. "
                "Replace it with three hinge joints in that body."
            )


def _find_site(model: mujoco.MjModel, name: str) -> int:
    if (site := mujoco.mj_name2id(model, mujoco.mjtObj.mjOBJ_SITE, name)) >= 0:
        return site
    names = [known for index in range(model.nsite) if (known := model.site(index).name)]
    shown = ", ".join(names[-NAMES_SHOWN:]) + f" and {len(names) - NAMES_SHOWN} more" * (len(names) > NAMES_SHOWN)
    raise mtt.DataError(
        f'The model has no site named {name!r}. Add <site name="{name}" pos="X Y Z" zaxis="X Y Z"/> to the body that '
        "holds the racket: pos is the blade's centre, and zaxis its normal."
        + f" Or set robot.site to one of its sites: {shown}."
        * bool(names)
    )
