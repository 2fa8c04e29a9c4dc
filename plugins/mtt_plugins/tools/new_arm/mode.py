"""`mode=new_arm`: learn on an unknown arm in few robot minutes, through a simulator that is fitted to it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PositiveFloat

import mtt
from mtt_plugins.tools.identify.diagnostics import warn_if_misplaced, warn_if_poor, warn_if_too_little, warn_of_faults
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter
from mtt_plugins.tools.identify.picture import draw_predictions
from mtt_plugins.tools.identify.prediction import Replay, Settings, Simulator, cut
from mtt_plugins.tools.identify.robot_config import write_robot_config
from mtt_plugins.tools.new_arm import adapting
from mtt_plugins.tools.new_arm.arm_use import ArmUse
from mtt_plugins.tools.record.exploring import STROKE_STEPS

CHECKPOINT_INTERVAL_S = 15.0
PROGRESS_INTERVAL_S = 15.0
STATE_FORMAT = 1
SPEND_MORE = "Raise mode.robot_minutes."


@dataclass(frozen=True)
class NewArm:
    """See conf/mode/new_arm.yaml for the settings."""

    robot_minutes: Annotated[float, Field(ge=0.1, le=600.0)]
    exploring_share: Annotated[float, Field(gt=0.0, le=1.0)]
    rounds: Annotated[int, Field(ge=0, le=100)]
    first_training_share: Annotated[float, Field(gt=0.0, le=1.0)]
    throws: mtt.UserPath | list[mtt.UserPath] | None
    fit: FitSettings
    simulator: dict[str, Any]
    last_training_share: Annotated[float, Field(gt=0.0, lt=1.0)] | None = None
    default_rate: PositiveFloat | None = None  # for `agent.learning_rate` to read

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if run.settings.run is not None:
            raise mtt.ConfigError(
                "run= names a saved run, which new_arm does not use. Write resume= to continue it, "
                "or init= to start a new run from its policy."
            )
        return _Campaign(self, run).carry_out()

    def minutes_by(self, round_: int, with_old_policy: bool = False) -> float:
        """Return the robot minutes that may be spent up to the fit of this round; round 0 fits the exploring."""
        enough = min(adapting.FIRST_TRY_MINUTES / self.robot_minutes, adapting.MOST_FOR_FIRST_TRY)
        share = max(self.exploring_share, enough * with_old_policy)
        rounds_left = 1 - round_ / self.rounds if self.rounds else 0.0
        return max(self.robot_minutes * share**rounds_left, mtt.robot_minutes(STROKE_STEPS, 1))

    def training_share_by(self, round_: int) -> float:
        """Return the share of the simulated steps that is spent by the end of this round."""
        if round_ == self.rounds:
            return 1.0
        first, rest = self.first_training_share, 1.0 - self.first_training_share
        last = rest / self.rounds if self.last_training_share is None else min(self.last_training_share, rest)
        return first + (rest - last) * round_ / max(self.rounds - 1, 1)


class _Campaign:
    """Each round has three stages: use the arm, fit, train. A checkpoint says which stage is under way."""

    def __init__(self, plan: NewArm, run: mtt.Run) -> None:
        self._plan, self._run = plan, run
        self._stage = 0
        self._fitted_logs = 0  # how many of the arm's logs the simulator has been fitted to
        self._metrics: dict[str, Any] = {}  # of this round, so far
        self._rounds: list[dict[str, Any]] = []
        self._old_policy: mtt.State | None = None  # only a run that adapts to a changed arm has one
        self._kept_old_policy = False
        self._saved_at = -CHECKPOINT_INTERVAL_S
        # Everything is built before the arm moves, so that no mistake in the settings costs robot time.
        self._arm = ArmUse(run.context, lambda: self._save(now=self._arm.robot.realtime))
        robot = self._arm.robot
        self._fitter = Fitter(run.context, plan.simulator, plan.fit, (robot.num_joints, robot.num_muscles))
        self._simulator, self._corrections = self._fitter.unfitted.settings, self._fitter.unfitted.corrections
        self._held_out = self._arm.loop.held_out()
        if robot.realtime and self._held_out.evaluation.every is not None:
            raise mtt.ConfigError("eval.every needs a second arm, which a real-time robot lacks. Set eval.every=null.")
        self._virtual_balls = self._choose_virtual_balls()
        loop = self._simulated_loop()
        # One trainer for all rounds: the learning rate falls once, and each round refines the same policy.
        self._trainer = mtt.Trainer(loop, loop.context.build("agent"), run.settings.steps)

    def carry_out(self) -> dict[str, Any]:
        run, arm, stages = self._run, self._arm, (self._use_arm, self._fit, self._train)
        self._restore()
        end = len(stages) * (self._plan.rounds + 1)
        if self._stage >= end:
            mtt.log.info("All rounds are done. To learn more, raise mode.rounds with mode.robot_minutes and steps.")
        try:
            while self._stage < end:
                round_, stage = divmod(self._stage, len(stages))
                stages[stage](round_)
        finally:
            # By now the arm is safe, so saving may take its time.
            if run.begun and self._trainer.consistent:
                with mtt.uninterrupted():
                    arm.write_logs(run.folder)
                    self._save()
        results = mtt.evaluate(run, self._held_out, self._trainer.agent)
        summary = mtt.summarise(self._held_out, arm.steps, arm.episodes, results) | arm.loop.statistics()
        if arm.robot.realtime:
            summary["spoiled_strokes"] = sum(log.spoiled for log in arm.logs)
        if self._old_policy is not None:
            summary["kept_old_policy"] = self._kept_old_policy
        return summary | {"simulator_steps": self._trainer.steps, "rounds": self._rounds}

    def _use_arm(self, round_: int) -> None:
        arm, until = self._arm, self._plan.minutes_by(round_, self._old_policy is not None)
        exploring = round_ == 0 and self._old_policy is None
        with arm.loop:
            self._run.begin(simulated=arm.robot.simulated)
            doing = "exploring the arm" if exploring else "trying the policy on the arm"
            self._say(round_, f"{doing}, until {until:.1f} of {self._plan.robot_minutes:g} robot minutes are spent")
            if exploring:
                arm.explore(until)
                rates = {}
            else:
                rates = arm.try_policy(self._trainer.agent, until)
                if rates["episodes"]:
                    warn_if_misplaced(arm.loop.arm, self._fitter.unfitted, self._run.context)
            self._end_stage({f"train/{name}": value for name, value in rates.items()})
        if rates.get("return_rate") is not None:
            label = " (simulated arm)" if arm.robot.simulated else ""
            self._say(round_, f"it returned {rates['return_rate']:.0%} of {rates['episodes']} training throws{label}")

    def _fit(self, round_: int) -> None:
        logs, context = self._arm.logs, self._run.context
        fresh, metrics = cut(logs[self._fitted_logs :]), {}
        simulator, adapts = Simulator(self._simulator, self._corrections), self._old_policy is not None
        if fresh:
            # Measured before the simulator sees these strokes.
            errors = Replay(fresh, context).open_loop_errors(simulator)
            metrics = {"fit/angle_error_deg": errors["angle_deg"], "fit/racket_error_m": errors["racket_m"]}
            self._say(round_, f"the simulator was {errors['angle_deg']:.1f}° off on these strokes; fitting it")
            if self._fitted_logs or adapts:
                if self._fitted_logs and round_ == self._plan.rounds:
                    warn_if_poor(errors, SPEND_MORE)
                draw_predictions(self._run.folder, fresh, context, self._fitter.unfitted, simulator)
                simulator = (self._fitter.adapt if adapts else self._fitter.refit)(logs, simulator)
            else:
                warn_of_faults(logs, None, paired=not simulator.is_learned)
                simulator = self._fitter.fit(logs)
        if round_ == self._plan.rounds and not adapts:
            warn_if_too_little(cut(logs), SPEND_MORE)
        with mtt.uninterrupted():
            if fresh or adapts:
                self._adopt(simulator)
                self._fitted_logs = len(logs)
                self._trainer.loop = self._simulated_loop()
            self._end_stage(metrics)

    def _adopt(self, simulator: Simulator) -> None:
        """The config of the simulated loop names the file of corrections, so that is written first."""
        self._simulator, self._corrections = write_robot_config(self._run.folder, simulator)[1], simulator.corrections

    def _train(self, round_: int) -> None:
        trainer, arm = self._trainer, self._arm
        until = round(trainer.budget * self._plan.training_share_by(round_))
        self._say(round_, f"training in the simulator, up to step {until:,} of {trainer.budget:,}")
        said_at = self._run.wall_seconds
        with trainer.loop:
            while trainer.steps < until:
                with mtt.uninterrupted():
                    for name, value in (trainer.advance() or {}).items():
                        if name.startswith(("train/", "agent/")):
                            self._metrics[name.replace("train/", "simulator/")] = value
                self._save(now=False)
                if self._run.wall_seconds - said_at >= PROGRESS_INTERVAL_S:
                    said_at, rate = self._run.wall_seconds, self._metrics.get("simulator/return_rate")
                    returned = "" if rate is None else f"; {rate:.0%} returned in the simulator"
                    self._say(round_, f"step {trainer.steps:,}{returned}")
        if round_ == self._plan.rounds and self._old_policy is not None:
            self._choose_policy(self._old_policy)
        results = {}
        if self._held_out.evaluation.every is not None:
            with self._held_out:
                results = mtt.Evaluation(self._held_out).play(trainer.agent)
        counts = {"steps": arm.steps, "episodes": arm.episodes, "robot_minutes": arm.minutes}
        row = counts | {"simulator/steps": trainer.steps} | self._metrics
        row |= {f"eval/{name}": value for name, value in results.items()}
        with mtt.uninterrupted():
            self._rounds.append({name: value for name, value in row.items() if not name.startswith("agent/")})
            self._metrics = {}
            self._run.log(row)
            self._end_stage({})

    def _choose_policy(self, old: mtt.State) -> None:
        agent, rounds = self._trainer.agent, [*self._rounds, self._metrics]
        self._kept_old_policy = not adapting.has_gained(rounds, self._trainer.loop.context, agent, old)
        if self._kept_old_policy:
            agent.load_policy(old)
        mtt.log.info(
            "That is no gain, so the old policy is kept." if self._kept_old_policy else "The new policy is kept."
        )

    def _end_stage(self, metrics: dict[str, Any]) -> None:
        with mtt.uninterrupted():
            self._metrics |= metrics
            self._stage += 1
            self._arm.write_logs(self._run.folder)  # first: a checkpoint must tell of no stroke that the log lacks
            self._save()

    def _say(self, round_: int, text: str) -> None:
        mtt.log.info(f"Round {round_} of {self._plan.rounds}: {text}.")

    def _choose_virtual_balls(self) -> dict[str, Any]:
        throws = self._plan.throws
        if not self._arm.loop.balls.realtime:
            if throws is not None:
                raise mtt.ConfigError("mode.throws is only for live balls. Give these throws as ball_source.path.")
            return self._run.config["ball_source"]
        paths = [str(path) for path in throws] if isinstance(throws, list) else throws and str(throws)
        self._run.config["mode"]["throws"] = paths
        return mtt.load_config(["ball_source=hysr"])["ball_source"] | {"path": paths, "holdout": 0.0}

    def _simulated_loop(self) -> mtt.StrokeLoop:
        config = self._run.config | {"robot": _with_centred_delay(self._simulator), "ball_source": self._virtual_balls}
        return mtt.StrokeLoop(replace(self._run.context, config=config))

    def _save(self, now: bool = True) -> None:
        run, arm = self._run, self._arm
        if not now and run.wall_seconds - self._saved_at < CHECKPOINT_INTERVAL_S:
            return
        with mtt.uninterrupted():
            logged = run.folder / "metrics.jsonl"
            state = {
                "format": STATE_FORMAT,
                "own": {name: getattr(self, name) for name in _SAVED},
                "corrections": None if self._corrections is None else vars(self._corrections),
                "arm": arm.state_dict(),
                "trainer": self._trainer.state_dict(),
                "logged": logged.read_text(encoding="utf-8") if logged.exists() else "",
                "wall_seconds": run.wall_seconds,
            }
            mtt.save_checkpoint(run.folder, run.context, self._trainer.agent, arm.steps, arm.episodes, new_arm=state)
            self._saved_at = run.wall_seconds

    def _start_from(self, folder: Path) -> None:
        agent, context = self._trainer.agent, self._run.context
        saved = mtt.load_checkpoint(folder, context)
        agent.load_policy(saved["agent"])
        if (earlier := adapting.inherited_simulator(folder, saved, self._fitter.unfitted, context)) is not None:
            self._simulator, self._corrections = earlier.settings, earlier.corrections
            self._old_policy = agent.state_dict()

    def _restore(self) -> None:
        run, agent, path = self._run, self._trainer.agent, self._run.folder / "checkpoint.pt"
        if not (run.resuming and path.exists()):
            if run.settings.init is not None:
                self._start_from(run.settings.init)
            return
        saved = mtt.load_checkpoint(run.folder, run.context)
        if "new_arm" not in saved:
            raise mtt.DataError(f"{run.folder} is no run of new_arm. Use init= to start from its policy.")
        state = saved["new_arm"]
        mtt.check_format(state, STATE_FORMAT, path)
        run.earlier_seconds = state["wall_seconds"]
        # No first step is given, because observers would measure the arm's steps against the simulator's budget.
        # That empties the metrics, so they are put back as they were at the checkpoint.
        with mtt.uninterrupted():
            run.begin(simulated=self._arm.robot.simulated)
            with mtt.atomic_write(run.folder / "metrics.jsonl") as file:
                file.write(state["logged"].encode())
        vars(self).update(state["own"])
        if state.get("corrections") is not None:  # the folder may have moved, or hold a later fit than the checkpoint
            self._adopt(adapting.saved_simulator(self._simulator, state["corrections"]))
        agent.load_state_dict(saved["agent"])
        self._arm.load_state_dict(state["arm"])
        self._trainer = mtt.Trainer(self._simulated_loop(), agent, run.settings.steps)
        self._trainer.load_state_dict(state["trainer"])
        mtt.restore_generators(run.context, saved)
        mtt.log.info(f"Resuming after {self._arm.minutes:.1f} of {self._plan.robot_minutes:g} robot minutes.")


_SAVED = ("_stage", "_fitted_logs", "_metrics", "_rounds", "_simulator", "_old_policy", "_kept_old_policy")


def _with_centred_delay(simulator: Settings) -> Settings:
    """Randomisation only adds delay, so half of it is taken off first, where it is a setting."""
    if "arm" not in simulator:
        return simulator
    delay = max(simulator["arm"]["delay_s"] - simulator["randomise"]["delay_s"] / 2, 0.0)
    return simulator | {"arm": simulator["arm"] | {"delay_s": delay}}
