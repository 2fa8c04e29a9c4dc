"""Sort the interleaved steps of N arms into whole strokes."""

from typing import TypeAlias

import numpy as np

import mtt
from mtt import Floats, Indices

ARM_FIELDS = ("angles", "speeds", "pressures", "desired", "racket_path", "racket_normals")
_STEP_FIELDS = ("observation", "action", "reward", "next_observation", "terminated")

# The fields of `mtt.Transition`, and any arm states as "before/angles" or "after/angles", with time as the first axis.
Stroke: TypeAlias = dict[str, Floats]


class StrokeCollector:
    """Holds the steps of the strokes under way, and hands over each stroke once it has ended."""

    finished: list[Stroke]  # since the last `take`
    finished_steps: int  # their total length
    _steps: list[dict[str, Floats]]  # of all arms, since the oldest unfinished stroke began
    _lengths: Indices  # (N,) how many of those belong to each arm's stroke

    def __init__(self) -> None:
        self.load_state_dict({"finished": [], "steps": {}, "lengths": np.zeros(0, dtype=np.int64)})

    def add(self, transition: mtt.Transition) -> None:
        step = {name: getattr(transition, name) for name in _STEP_FIELDS}
        for when, arm in (("before", transition.arm_before), ("after", transition.arm_after)):
            if arm is not None:
                step |= {f"{when}/{name}": getattr(arm, name) for name in ARM_FIELDS}
        if transition.uncertainty is not None:
            step["uncertainty"] = transition.uncertainty
        if self._steps and len(self._lengths) == len(transition.reward):
            # A stroke that does not go on from its last step was abandoned, as on resuming with another robot.
            self._lengths *= (self._steps[-1]["next_observation"] == transition.observation).all(axis=1)
        else:
            self._steps, self._lengths = [], np.zeros(len(transition.reward), dtype=np.int64)
        self._steps.append(step)
        self._lengths += 1
        for index in np.flatnonzero(transition.terminated | transition.truncated):
            steps = self._steps[-self._lengths[index] :]
            self.finished.append({name: np.array([each[name][index] for each in steps]) for name in _shared(steps)})
            self.finished_steps += len(steps)
            self._lengths[index] = 0
        del self._steps[: len(self._steps) - self._lengths.max()]

    def take(self) -> list[Stroke]:
        strokes, self.finished, self.finished_steps = self.finished, [], 0
        return strokes

    def state_dict(self) -> mtt.State:
        names = _shared(self._steps) if self._steps else ()
        steps = {name: np.array([step[name] for step in self._steps]) for name in names}
        return {"finished": list(self.finished), "steps": steps, "lengths": self._lengths.copy()}

    def load_state_dict(self, state: mtt.State) -> None:
        self.finished = list(state["finished"])
        self.finished_steps = sum(len(stroke["reward"]) for stroke in self.finished)
        columns = state["steps"]
        self._steps = [dict(zip(columns, step, strict=True)) for step in zip(*columns.values(), strict=True)]
        self._lengths = state["lengths"].copy()


def _shared(steps: list[dict[str, Floats]]) -> list[str]:
    """Return the names that all steps have. Those from before a resume may lack "uncertainty"."""
    return [name for name in steps[0] if name in steps[-1]]
