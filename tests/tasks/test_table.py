"""A blade that touches the table loses the stroke, in every task."""

import copy
import pickle

import numpy as np
import pytest

import mtt

SCENE = mtt.Context(mtt.load_config()).scene
FEW = ["robot.num_arms=2", "ball_source.launcher.count=5"]


def blade_at(centre, normal):
    path, normals = np.tile(centre, (1, 2, 1)).astype(float), np.tile(normal, (1, 2, 1)).astype(float)
    return mtt.ArmState(*np.zeros((2, 1, 4)), *np.zeros((2, 1, 8)), path, normals)


@pytest.mark.parametrize(
    ("centre", "normal", "touches"),
    [
        ((0, -1, 0.074), (0, 1, 0), True),
        ((0, -1, 0.076), (0, 1, 0), False),
        ((0, -1, 0.001), (0, 0, -1), False),  # lying flat
        ((0, -1, 0.044), (0, 0.6, 0.8), True),  # tilted: the rim hangs 45 mm low
        ((0, -1, 0.046), (0, -0.6, -0.8), False),
        ((0, -1.38, -0.1), (0, 1, 0), False),  # facing the table's end, 1 cm behind it
        ((0, -1.43, 0.0), (1, 0, 0), True),  # edge on, its lowest point behind the table
        ((0.84, -1, 0.0), (0, 1, 0), False),
    ],
)
def test_the_rim_decides(centre, normal, touches):
    assert (mtt.touches_table(blade_at(centre, normal), SCENE) is not None) == touches


class Dipping:
    """Takes the place of a robot's `step`, and puts one arm's blade into the table from its third step on."""

    def __init__(self, robot, arm):
        self._step, self._arm, self._steps, robot.step = robot.step, arm, 0, self

    def __call__(self, desired):
        state, self._steps = self._step(desired).copy(), self._steps + 1
        if self._steps >= 3:
            state.racket_path[self._arm] = (0.5, -1.2, -0.01)
        return state


def third_step(loop):
    with loop:
        return [loop.step(np.zeros((2, 8))) for _ in range(3)][-1]


@pytest.mark.parametrize("purpose", ["train", "eval"])
@pytest.mark.parametrize("task", ["return", "sides", "serve", "rally"])
def test_a_touch_ends_the_episode_and_pays_less_than_any_miss(task, purpose):
    steady = ["robot.start_spread_deg=0", "task.max_steps=3"]  # nor does running out of time excuse it
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config([f"task={task}", *FEW, *steady]), purpose))
    Dipping(loop.robot, 1)
    transition, strokes = third_step(loop)
    assert strokes.outcome.touched_table.tolist() == [False, True] and not strokes.outcome.returned.any()
    assert transition.terminated[1] and transition.reward[1] <= -1.0 and strokes.scores[1] < strokes.scores[0]
    if task in ("serve", "rally"):
        assert strokes.columns["verdict"][1] == "touched the table"


def test_a_partners_touch_ends_the_rally_at_no_cost_to_the_arm():
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(["task=rally", *FEW]), "eval"))
    Dipping(loop.task._partner.player.robot, 0)
    _, strokes = third_step(loop)
    assert (strokes.outcome.arms.tolist(), strokes.scores.tolist()) == ([0], [0.0])
    assert (loop.task.court.umpires[0].verdict, loop.task.court.umpires[0].loser) == ("touched the table", 1)


@pytest.mark.parametrize(("task", "ends"), [("return", False), ("serve", False), ("sides", True)])
def test_runs_from_before_the_rule_keep_theirs(task, ends):
    overrides = [f"task={task}", *FEW, "robot.start_spread_deg=0", "scene.table_faults=false"]
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides), "eval"))
    Dipping(loop.robot, 1)
    assert third_step(loop)[0].terminated.tolist() == [False, ends]


@pytest.mark.parametrize("task", ["sides", "serve", "rally"])
def test_a_copy_plays_on_as_the_original_does(task):
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config([f"task={task}", *FEW]), "eval"))
    actions = np.random.default_rng(0).normal(size=(160, 2, 8))
    with loop:
        for action in actions[:10]:
            loop.step(action)
        loops = [loop, copy.deepcopy(loop), pickle.loads(pickle.dumps(loop))]
        played = [[one.step(action)[0] for action in actions[10:]] for one in loops]
    assert any(step.terminated.any() for step in played[0])
    for other in played[1:]:
        np.testing.assert_array_equal([step.observation for step in other], [step.observation for step in played[0]])
        np.testing.assert_array_equal([step.reward for step in other], [step.reward for step in played[0]])
    assert loop.balls.true_states().shape == (2, 9)
