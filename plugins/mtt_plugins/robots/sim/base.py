"""What `robot=sim` and `robot=twin` share: the geometry, the sampled parameters, and how they are saved."""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, ArmState, Floats
from mtt_plugins.physics.kinematics import arm_geometry, link_points
from mtt_plugins.physics.records import restore
from mtt_plugins.robots.sim.migration import migrated
from mtt_plugins.robots.sim.sampling import SampledParameters


class MuscleArms(mtt.Robot):
    """No attribute may be a view into another: a copy or a pickle of the robot would part the two."""

    parameters: SampledParameters

    def __init__(self, context: mtt.Context, num_arms: int, path_samples: int) -> None:
        self.num_arms, self._rng, self._scene = num_arms, context.rng, context.scene
        self._geometry, self._training = arm_geometry(context.scene), context.purpose == "train"
        self._widest = np.zeros(JOINTS)
        angles, speeds = np.zeros((2, num_arms, JOINTS))
        pressures, desired = np.zeros((2, num_arms, MUSCLES))
        path, normals = np.zeros((2, num_arms, path_samples, 3))
        self._state = ArmState(angles, speeds, pressures, desired, path, normals)

    def connect(self) -> None:
        """Each evaluation connects anew, and its figures leave out the earlier ones."""
        if not self._training:
            self._widest[:] = 0.0

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._scene)

    def drawn_parameters(self) -> Floats:
        return self.parameters.deviations()

    def statistics(self) -> dict[str, Any]:
        name = "widest_joint_in_training_deg" if self._training else "widest_joint_deg"
        return {name: np.degrees(self._widest).round(1)}

    def state_dict(self) -> mtt.State:
        return copy.deepcopy(self._views())

    def load_state_dict(self, state: mtt.State) -> None:
        restore(self._views(), migrated(state))

    def _views(self) -> mtt.State:
        names = ("angles", "speeds", "pressures", "desired", "racket_path", "racket_normals")
        shown = {name: getattr(self._state, name) for name in names}
        return shown | {"widest": self._widest} | self.parameters.views() | self._hidden_state()

    @abstractmethod
    def _hidden_state(self) -> mtt.State:
        """Return views, by name, of what else a stroke needs to go on."""
