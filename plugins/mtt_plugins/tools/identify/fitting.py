"""Fit a simulator to arm logs: first its physics, which must be able to stand alone, then corrections and noise."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import JOINTS, MUSCLES
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.sim.settings import JointSettings
from mtt_plugins.tools.identify.descent import descend
from mtt_plugins.tools.identify.learning import learn, left_out_by, usual_updates
from mtt_plugins.tools.identify.noise import with_noise
from mtt_plugins.tools.identify.parameters import Parameters
from mtt_plugins.tools.identify.prediction import Replay, Settings, Simulator, cut, evenly

COARSE_PULL, FINE_PULL, LAST_PULL = 0.2, 0.04, 0.01  # look 5, 25 and 100 steps ahead
FEWEST_TO_VALIDATE, MOST_TO_VALIDATE = 10, 1000  # pieces
STOP_DEPTH_DEG = 8.0  # how far a swinging joint is taken to press into its stop
RESTING_SPEED = 0.3  # rad/s
_ONLY_TWIN = ("default_gain", "corrections", "muscles", "noise")


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class FitSettings:
    residual: Literal["auto"] | bool
    iterations: Annotated[int, Field(ge=1, le=1000)]
    max_pieces: Annotated[int, Field(ge=1, le=2000)]
    members: Annotated[int, Field(ge=1, le=64)] = 8
    updates: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


class Fitter:
    """Fits `robot=twin` or `robot=sim_residual`. What the logs do not determine stays near `prior`."""

    def __init__(self, context: mtt.Context, prior: Settings, options: FitSettings) -> None:
        self._context, self._options = context, options
        if prior.get("name") not in ("twin", "sim_residual"):
            raise mtt.ConfigError(
                f"mode.simulator.name is {prior.get('name')!r}, but only twin and sim_residual can be fitted. "
                "Leave it as it is."
            )
        prior = _of_one_kind(prior)
        self.unfitted = Simulator(prior)
        self.unfitted.build(context, 1)  # checks the settings
        self._prior: Settings = prior | {"corrections": None} if self.unfitted.is_twin else prior

    def fit(self, logs: Sequence[ArmLog]) -> Simulator:
        """Fit from the prior. With `residual: auto`, corrections are kept if they help on motion left out."""
        check_shape(*logs[0].shape, logs[0].name or "The arm")
        pieces, wanted, twin = cut(logs), self._options.residual, self.unfitted.is_twin
        validation: list[ArmLog] = []
        if not twin and wanted == "auto" and len(pieces) >= FEWEST_TO_VALIDATE:
            validation = pieces[2::5]
            del pieces[2::5]
        some = evenly(pieces, self._options.max_pieces)
        settings = self._descend(evenly(some, len(some) // 2 + 4), self._stops_beyond(logs), COARSE_PULL, logs)
        settings = self._descend(some, settings, FINE_PULL, logs)
        if twin:
            return self._corrected(logs, self._descend(some, settings, LAST_PULL, logs))
        if wanted is True or validation:
            corrected = self._descend(some, settings, FINE_PULL, logs, residual=True)
            if not validation or self._error(validation, corrected) < self._error(validation, settings):
                settings = corrected
        return Simulator(settings | _start_of(logs, False))

    def refit(self, logs: Sequence[ArmLog], earlier: Simulator) -> Simulator:
        """Go on from an earlier fit, with logs that are oldest first. The newest show best where a policy goes."""
        pieces, newest = cut(logs), self._options.max_pieces // 2
        older, newer = pieces[: len(pieces) - newest], pieces[max(len(pieces) - newest, 0) :]
        chosen = pieces if len(pieces) <= self._options.max_pieces else evenly(older, max(newest, 1)) + newer
        if earlier.is_twin:
            return self._corrected(logs, self._descend(chosen, earlier.settings, FINE_PULL, logs), len(pieces) // 2)
        residual = self._options.residual is True or has_residual(earlier)
        return Simulator(self._descend(chosen, earlier.settings, FINE_PULL, logs, residual) | _start_of(logs, False))

    def extend(self, logs: Sequence[ArmLog], earlier: Simulator) -> Simulator:
        """Go on from a fit to most of these logs. A twin keeps its physics and its noise, which that fit measured."""
        if earlier.corrections is None:
            return self.refit(logs, earlier)
        pieces = cut(logs)
        updates = (self._options.updates or usual_updates(len(pieces))) // 2 + 1
        corrections = learn(pieces, earlier, self._context, self._options.members, updates)
        return Simulator(earlier.settings | _start_of(logs, True), corrections)

    def _descend(
        self, pieces: Sequence[ArmLog], start: Settings, pull: float, logs: Sequence[ArmLog], residual: bool = False
    ) -> Settings:
        parameters = Parameters(self._stops_beyond(logs), residual)
        return descend(pieces, start, parameters, self._context, pull, self._options.iterations)

    def _corrected(self, logs: Sequence[ArmLog], physics: Settings, first_typical: int = 0) -> Simulator:
        """Return a twin with this physics, and with corrections and noise, judged on the pieces from that one on."""
        options, pieces = self._options, cut(logs)
        plain = Simulator(physics | _start_of(logs, True))
        owners = left_out_by(len(pieces), options.members)
        unseen = np.flatnonzero(owners < options.members)
        unseen = unseen[min(np.searchsorted(unseen, first_typical), len(unseen) // 2) :]
        unseen = unseen[:: -(-len(unseen) // MOST_TO_VALIDATE)]
        replay = Replay([pieces[index] for index in unseen], self._context)
        if options.residual is True or (options.residual == "auto" and len(pieces) >= FEWEST_TO_VALIDATE):
            updates = options.updates or usual_updates(len(pieces))
            twin = Simulator(plain.settings, learn(pieces, plain, self._context, options.members, updates))
            with_them, without = (
                replay.mean_squares(motion.angles, replay.logged.angles).mean()
                for motion in (replay.predict(twin, member=owners[unseen]), replay.predict(plain))
            )
            if options.residual is True or with_them < without:
                return with_noise(twin, replay, owners[unseen], self._context)
        return with_noise(plain, replay, np.zeros_like(unseen), self._context)

    def _stops_beyond(self, logs: Sequence[ArmLog]) -> Settings:
        """Return the prior, with a twin's stops moved out to wherever the logs show that they are not."""
        if not self.unfitted.is_twin:
            return self._prior
        prior, angles = copy.deepcopy(self._prior), np.degrees(np.concatenate([log.angles for log in logs]))
        joints = prior["joints"]
        low = np.minimum(
            np.subtract(joints["stretch_centre_deg"], joints["stretch_deg"]), angles.min(0) + STOP_DEPTH_DEG
        )
        high = np.maximum(np.add(joints["stretch_centre_deg"], joints["stretch_deg"]), angles.max(0) - STOP_DEPTH_DEG)
        joints |= {"stretch_centre_deg": ((high + low) / 2).tolist(), "stretch_deg": ((high - low) / 2).tolist()}
        return prior

    def _error(self, pieces: Sequence[ArmLog], settings: Settings) -> float:
        return Replay(pieces, self._context).open_loop_errors(Simulator(settings))["angle_deg"]


def check_shape(joints: int, muscles: int, what: str) -> None:
    if (joints, muscles) != (JOINTS, MUSCLES):
        raise mtt.ConfigError(
            f"{what} has {joints} joints and {muscles} muscles, but only an arm that is built like the paper's, with "
            f"{JOINTS} and {MUSCLES}, can be fitted. Train on that arm, or on a simulator of your own."
        )


def has_residual(simulator: Simulator) -> bool:
    terms = (value for group in simulator.settings.get("residual", {}).values() for value in group.values())
    return simulator.corrections is not None or any(map(np.any, terms))


def _of_one_kind(prior: Settings) -> Settings:
    """`mode.simulator` has the keys of both kinds. Return those of the kind that it asks for."""
    if prior["name"] == "twin" and not has_residual(Simulator(prior)):
        return {key: value for key, value in prior.items() if key != "residual"}
    prior = {key: value for key, value in prior.items() if key not in _ONLY_TWIN} | {"name": "sim_residual"}
    joints = {key.name: prior["joints"][key.name] for key in fields(JointSettings)}
    return prior | {"joints": joints, "randomise": {key: prior["randomise"][key] for key in ("spread", "delay_s")}}


def _start_of(logs: Sequence[ArmLog], by_joint: bool) -> Settings:
    """Return the start posture and pressures that the logs' first rows show."""
    first = [log for log in logs if not log.spoiled]
    # A log that begins in mid-motion, as after a jump, shows no start. And an arm settles as it warms up.
    first = [log for log in first if np.abs(log.speeds[0]).max() < RESTING_SPEED] or first
    first = first[len(first) // 4 :]
    desired = np.clip([log.desired[0] for log in first], 0.0, 1.0)
    angles, imbalance = (
        np.clip(values, *np.quantile(values, [0.005, 0.995], axis=0))  # one stray start must not widen the spread
        for values in (np.degrees([log.angles[0] for log in first]), (desired[:, 0::2] - desired[:, 1::2]) / 2)
    )
    start = {
        "start_deg": angles.mean(axis=0).round(2).tolist(),
        "start_pressure": round(float(np.median(desired.mean(axis=1))), 4),
        "start_imbalance": np.median(imbalance, axis=0).round(4).tolist(),
    }
    spread = angles.std(axis=0)
    spreads = {
        "start_spread_deg": spread.round(2).tolist() if by_joint else round(float(spread.mean()), 3),
        "start_imbalance_spread": imbalance.std(axis=0).round(4).tolist(),
    }
    return start | spreads if len(first) > 2 else start
