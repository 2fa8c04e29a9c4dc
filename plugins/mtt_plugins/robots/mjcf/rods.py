"""A model's geoms and tendons as round rods, which the report, the video and the live view can all draw."""

import mujoco
import numpy as np

import mtt
from mtt import Floats, Indices

MOST_GEOMS, MOST_TENDON_PIECES = 64, 192  # every rod adds to a report's size
SHOWN_GROUPS = 3  # as in MuJoCo's viewer
# A fixed geom of a greater half-width, or further from the racket, is a floor or a wall, and mtt draws its own scene.
WIDEST_M, FARTHEST_M = 0.3, 3.0
THINNEST_M = 0.004
_PLAIN_GREY = (0.5, 0.5, 0.5, 1.0)  # a geom of this colour takes its material's


def model_rods(model: mujoco.MjModel, site: int, racket_radius: float, angles: Floats) -> mtt.Rods | None:
    """Return the rods for (T, joints) angles, in the model's frame, or None if it shows no geom that moves."""
    data = mujoco.MjData(model)
    geoms, colours = _shown_geoms(model, data, site, racket_radius)
    if not model.body_weldid[model.geom_bodyid[geoms]].any():
        return None
    # A rod lies along the longest side of its geom's bounding box.
    centres, sizes = model.geom_aabb[geoms, :3], model.geom_aabb[geoms, 3:]
    radii = np.sqrt(np.sort(sizes)[:, :2].prod(axis=1))
    radii[model.geom_type[geoms] == mujoco.mjtGeom.mjGEOM_MESH] *= 0.7  # few meshes fill their box
    halves = np.eye(3)[sizes.argmax(axis=1)] * (sizes.max(axis=1) - radii)[:, None]
    local = np.stack([centres - halves, centres + halves], axis=1)

    tendons, pieces = _shown_tendons(model)
    owners = np.repeat(tendons, pieces)
    shares = np.concatenate([np.empty((0, 2)), *(np.add.outer(np.arange(n), (0, 1)) / n for n in pieces)])
    ends = np.empty((len(angles), len(geoms) + len(owners), 2, 3))
    for row, posture in zip(ends, angles, strict=True):
        data.qpos = posture
        for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_tendon):
            stage(model, data)
        row[: len(geoms)] = data.geom_xpos[geoms, None] + local @ data.geom_xmat[geoms].reshape(-1, 3, 3).mT
        # A tendon has more points while it wraps around a geom.
        points = data.ten_wrapadr[owners, None] + np.rint(shares * (data.ten_wrapnum[owners, None] - 1)).astype(int)
        row[len(geoms) :] = data.wrap_xpos.reshape(-1, 3)[points]

    pulling = np.flatnonzero(model.actuator_trntype == mujoco.mjtTrn.mjTRN_TENDON)
    muscles = np.full(model.ntendon, -1)
    muscles[model.actuator_trnid[pulling, 0]] = pulling
    return {
        "ends": ends,
        "widths": np.maximum(2 * np.append(radii, model.tendon_width[owners]), THINNEST_M),
        "colours": np.vstack([colours, model.tendon_rgba[owners, :3]]).clip(0.0, 1.0),
        "muscles": np.append(np.full(len(geoms), -1), muscles[owners]),
    }


def _shown_geoms(model: mujoco.MjModel, data: mujoco.MjData, site: int, racket_radius: float) -> tuple[Indices, Floats]:
    """Return the largest of the geoms that belong to the arm and are not its blade, and their (G, 3) colours."""
    mujoco.mj_kinematics(model, data)
    colours = model.geom_rgba.copy()
    by_material = (model.geom_matid >= 0) & (colours == _PLAIN_GREY).all(axis=1)
    colours[by_material] = model.mat_rgba[model.geom_matid[by_material]]
    _, half_width, half_length = np.sort(model.geom_aabb[:, 3:]).T
    welds = model.body_weldid[model.geom_bodyid]
    distance = np.linalg.norm(data.geom_xpos - data.site_xpos[site], axis=1)
    with_the_site = (welds == model.body_weldid[model.site_bodyid[site]]) & (distance < racket_radius)
    blade = with_the_site & (half_width > racket_radius / 2)
    scenery = (welds == 0) & ((half_width > WIDEST_M) | (distance + half_length > FARTHEST_M))  # a plane's box is vast
    geoms = np.flatnonzero((model.geom_group < SHOWN_GROUPS) & (colours[:, 3] > 0) & ~blade & ~scenery)
    geoms = geoms[np.argsort(-half_length[geoms], kind="stable")[:MOST_GEOMS]]
    return geoms, colours[geoms, :3]


def _shown_tendons(model: mujoco.MjModel) -> tuple[Indices, Indices]:
    """Return the tendons that run along one path through space, and the number of straight pieces for each."""
    tendons, pieces = [], []
    for tendon, (first, count) in enumerate(zip(model.tendon_adr, model.tendon_num, strict=True)):
        kinds = model.wrap_type[first : first + count]
        if not ((kinds == mujoco.mjtWrap.mjWRAP_JOINT) | (kinds == mujoco.mjtWrap.mjWRAP_PULLEY)).any():
            tendons.append(tendon)
            pieces.append(2 * count - (kinds == mujoco.mjtWrap.mjWRAP_SITE).sum() - 1)
    most = max(MOST_TENDON_PIECES // max(len(tendons), 1), 1)
    return np.array(tendons[:MOST_TENDON_PIECES], int), np.array(pieces[:MOST_TENDON_PIECES], int).clip(1, most)
