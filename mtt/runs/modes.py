"""The core's two modes, `train` and `eval`. They load through an entry point like any other."""

import logging
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from mtt.errors import ConfigError, DataError
from mtt.hookspecs import Factories, hookimpl
from mtt.interfaces import Agent
from mtt.play.evaluation import Evaluation, planned_episodes
from mtt.play.loop import StrokeLoop
from mtt.play.scores import flat
from mtt.play.training import Trainer, length_on_the_arm, robot_minutes
from mtt.runs import checkpoint
from mtt.runs.run import Run
from mtt.runs.stopping import uninterrupted

log = logging.getLogger("mtt")

CHECKPOINT_INTERVAL_S = 15.0


@hookimpl
def mtt_modes() -> Factories:
    return {"train": Train, "eval": Evaluate}


class Train:
    """Train a policy, then evaluate it on the throws that were set aside."""

    def __call__(self, run: Run) -> dict[str, Any]:
        if run.settings.run is not None:
            raise ConfigError(
                "run= names a saved run, which mode=train does not use. Add mode=eval to evaluate it, "
                "or write resume= to continue it, or init= to start a new run from its policy."
            )
        loop = StrokeLoop(run.context)
        held_out = loop.held_out()
        _warn_of_unseen_targets(loop)
        if loop.robot.realtime:
            if loop.evaluation.every is not None:
                raise ConfigError("eval.every needs a second arm, which a real-time robot lacks. Set eval.every=null.")
            with loop:  # finds a device that does not answer before the learner's slow imports
                pass
        trainer = Trainer(loop, loop.context.build("agent"), run.settings.steps)
        self._restore(run, trainer)
        if loop.robot.realtime:
            log.info(length_on_the_arm(loop, max(trainer.budget - trainer.steps, 0), planned_episodes(held_out)))
        self._train(run, trainer, held_out)
        results = evaluate(run, held_out, trainer.agent)
        spoiled = {"spoiled_strokes": trainer.spoiled} if loop.robot.realtime else {}
        return summarise(held_out, trainer.steps, trainer.episodes, results) | loop.statistics() | spoiled

    def _restore(self, run: Run, trainer: Trainer) -> None:
        if run.resuming and (run.folder / checkpoint.FILE_NAME).exists():
            saved = checkpoint.load_checkpoint(run.folder, run.context)
            if "trainer" not in saved:
                raise DataError(f"{run.folder} is no run of mode=train. Use init= to start from its policy.")
            trainer.agent.load_state_dict(saved["agent"])
            trainer.load_state_dict(saved["trainer"])
            checkpoint.restore_generators(run.context, saved)
            run.earlier_seconds = saved["wall_seconds"]
            log.info(f"Resuming at step {trainer.steps:,} of {trainer.budget:,}.")
        elif run.settings.init is not None:
            trainer.agent.load_policy(checkpoint.load_checkpoint(run.settings.init, run.context)["agent"])
        elif run.resuming:
            log.info("The run stopped before its first checkpoint, so it starts again.")

    def _train(self, run: Run, trainer: Trainer, held_out: StrokeLoop) -> None:
        def save() -> None:
            with uninterrupted():
                more = {"trainer": trainer.state_dict(), "wall_seconds": run.wall_seconds}
                checkpoint.save_checkpoint(
                    run.folder, run.context, trainer.agent, trainer.steps, trainer.episodes, **more
                )

        trainer.after_real_stroke = save
        every = held_out.evaluation.every
        saved_at = -CHECKPOINT_INTERVAL_S  # so that the first update is saved
        # A simulated stop waits for the update and its metrics; a real arm stops at once.
        one_round = nullcontext if trainer.loop.robot.realtime else uninterrupted
        try:
            with trainer.loop:
                run.begin(trainer.steps, simulated=trainer.loop.robot.simulated)
                while not trainer.done:
                    with one_round():
                        before, metrics = trainer.steps, trainer.advance()
                        if metrics and every is not None and before // every < trainer.steps // every:
                            with held_out:
                                metrics |= flat(Evaluation(held_out).play(trainer.agent), "eval")
                        if metrics:
                            run.log(metrics)
                    if run.wall_seconds - saved_at >= CHECKPOINT_INTERVAL_S:
                        save()
                        saved_at = run.wall_seconds
        finally:
            # By now the arm is safe, so saving may take its time.
            if run.begun and trainer.consistent:
                save()


class Evaluate:
    """Evaluate a saved policy on every throw that it is given."""

    def __call__(self, run: Run) -> dict[str, Any]:
        if run.settings.run is None:
            raise ConfigError("mode=eval needs a saved run. Add run=FOLDER.")
        saved = checkpoint.load_checkpoint(run.settings.run, run.context)
        loop = StrokeLoop(replace(run.context, purpose="eval"))
        agent: Agent = loop.context.build("agent")
        agent.load_policy(saved["agent"])
        _warn_of_unseen_targets(loop)
        if loop.robot.realtime:
            log.info(length_on_the_arm(loop, 0, planned_episodes(loop)))
        results = evaluate(run, loop, agent)
        run.log({"steps": saved["steps"], **flat(results, "eval")})
        return summarise(loop, saved["steps"], saved["episodes"], results)


def _warn_of_unseen_targets(loop: StrokeLoop) -> None:
    config = loop.context.config
    if loop.task.goal_count != 1 and "target" not in config["observation"]:
        log.warning(
            f"In task={config['task']['name']} the target changes from stroke to stroke, and the policy cannot see it: "
            "`observation` lacks `target`. Train a policy with that part, as task=place does, or fix task.target."
        )


def evaluate(run: Run, loop: StrokeLoop, agent: Agent) -> dict[str, Any]:
    """Connect `loop`, evaluate `agent`, and write the strokes into the run's folder, even if cut short."""
    evaluation = Evaluation(loop)
    try:
        with loop:
            run.begin(simulated=loop.robot.simulated)
            return evaluation.play(agent)
    finally:
        evaluation.write(run.folder)


def summarise(loop: StrokeLoop, steps: int, episodes: int, results: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of `summary.json` for a policy trained for `steps` and evaluated in `loop`."""
    return {
        "steps": steps,
        "episodes": episodes,
        "robot_minutes": robot_minutes(steps, episodes),
        "robot": loop.context.config["robot"]["name"],
        "simulated": loop.robot.simulated,
        "throws": loop.balls.origin,
        "eval": results,
        **loop.statistics(),
    }
