"""The arm's rigid body, under `robot=sim` and `robot=twin`: Lagrange's equations for masses at elbow and racket."""

from typing import TypeAlias

from mtt import Floats
from mtt_plugins.compiling import inlined
from mtt_plugins.physics.contact import Vector
from mtt_plugins.physics.kinematics import FOREARM, UP, UPPER_ARM
from mtt_plugins.physics.records import Record
from mtt_plugins.physics.settings import GRAVITY

Turn: TypeAlias = tuple[float, float]  # a sine and a cosine


@inlined
def inertias_and_torques(
    base: Turn, upper_tilt: Turn, fore_tilt: Turn, speeds: Vector, body: Record, geometry: Floats
) -> tuple[float, ...]:
    """Return the inertias 11, 22, 23 and 33, kg·m², and the torques of gravity and motion on joints 1 to 3, N·m.

    Args:
        base, upper_tilt, fore_tilt: the first three turns of `kinematics.find_sines`.
        speeds: of joints 1 to 3, rad/s. Joint 4 moves neither mass.
        body: has `elbow_mass` and `racket_mass`, kg.
    """
    upper, fore, racket_mass = geometry[UPPER_ARM], geometry[FOREARM], body.racket_mass
    (sin1, cos1), (sin_upper, cos_upper), (sin_fore, cos_fore) = base, upper_tilt, fore_tilt
    v1, upper_rate, fore_rate = speeds[0], -speeds[1], -speeds[1] - speeds[2]
    elbow_radius = upper * sin_upper  # from joint 1's axis
    racket_radius = elbow_radius + fore * sin_fore
    moment = body.elbow_mass * elbow_radius + racket_mass * racket_radius
    # Half the change of the inertia about that axis with each tilt: the source of centrifugal and Coriolis terms.
    upper_lever, fore_lever = moment * upper * cos_upper, racket_mass * racket_radius * fore * cos_fore
    coupling = racket_mass * upper * fore
    sin_bend, cos_bend = sin_upper * cos_fore - cos_upper * sin_fore, cos_upper * cos_fore + sin_upper * sin_fore
    # The world's vertical along joint 1's axis, outwards from it, and against its turning: (1, 0, 0) if upright.
    up, up_outwards = geometry[UP + 2], geometry[UP] * cos1 - geometry[UP + 1] * sin1
    up_behind = geometry[UP] * sin1 + geometry[UP + 1] * cos1
    on_upper = upper_lever * v1**2 - coupling * sin_bend * fore_rate**2
    on_upper += (body.elbow_mass + racket_mass) * GRAVITY * upper * (up * sin_upper - up_outwards * cos_upper)
    on_fore = fore_lever * v1**2 + coupling * sin_bend * upper_rate**2
    on_fore += racket_mass * GRAVITY * fore * (up * sin_fore - up_outwards * cos_fore)
    on_base = GRAVITY * up_behind * moment - 2.0 * (upper_lever * upper_rate + fore_lever * fore_rate) * v1
    m11, m33 = body.elbow_mass * elbow_radius**2 + racket_mass * racket_radius**2, racket_mass * fore**2
    m23 = m33 + coupling * cos_bend
    m22 = (body.elbow_mass + racket_mass) * upper**2 + coupling * cos_bend + m23
    return m11, m22, m23, m33, on_base, -on_upper - on_fore, -on_fore
