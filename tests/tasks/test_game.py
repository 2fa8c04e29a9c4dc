"""Serves and rallies on the simulated court."""

import csv
import itertools
import json
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import mtt
from mtt_plugins.physics.flight import advance, ball_physics
from mtt_plugins.recordings.throw import Throw
from mtt_plugins.tasks.game.court import Court, turned
from mtt_plugins.tasks.game.serve import topspin
from mtt_plugins.tasks.sides import Sides, incoming
from tests.conftest import QUIET
from tests.helpers.sweeping import assert_same_results

SMALL = ["robot.num_arms=8", "agent.batch_steps=1024", "agent.hidden=[16,16]", "eval.episodes=8", *QUIET]
SMALL += ["ball_source.launcher.count=20"]
VACUUM = ["ball.drag=0", "ball.magnus=0"]


def run(folder, *overrides):
    return mtt.run_experiment([*SMALL, *overrides, f"hydra.run.dir={folder}"])


def points_of(folder):
    with (folder / "events.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["point", "t_s", "event", "player", "x_m", "y_m", "z_m"]
    return [list(events) for _, events in itertools.groupby(rows, lambda row: row["point"])]


def played(balls, racket, normal, *overrides, steps=200):
    """Return a court after fed balls met two still rackets, each at this place in its own player's frame."""
    court = Court(mtt.Context(mtt.load_config(["task=rally", *overrides]), purpose="eval"), len(balls))
    court.begin(np.arange(len(balls)), np.array(balls), tossed=False)
    paths, normals = (np.tile(values, (len(balls), 2, 2, 1)).astype(float) for values in (racket, normal))
    errors = []
    for _ in range(steps):
        court.step(paths, normals)
        errors.append((court.seen - court.balls.states)[:, :6])
    return court, np.array(errors)


def test_a_ball_meets_either_racket_when_and_where_a_parabola_says():
    ball = np.array([0.0, 1.0, 0.5105, 0.0, -4.0, 1.4715, 0.0, 0.0, 0.0])  # lands 0.5 s later, at y = -1
    rising = 0.9 * (9.81 * 0.5 - 1.4715)
    height = 0.02 + rising * 0.125 - 9.81 * 0.125**2 / 2
    table = ["ball.table_restitution=0.9", "ball.table_speed_kept=1"]
    court, _ = played([ball, turned(ball)], [0.0, -1.52, height], [0.0, 1.0, 0.0], *VACUUM, *table)
    for player, (bounce, hit, *_) in enumerate(court.events):
        side = 1 - 2 * player
        assert (bounce.kind, hit.kind, hit.player) == ("bounce", "hit", player)
        np.testing.assert_allclose([bounce.t_s, bounce.y_m], [0.5, -side], atol=2e-3)
        np.testing.assert_allclose([hit.t_s, hit.y_m, hit.z_m], [0.625, -1.5 * side, height], atol=3e-3)
    np.testing.assert_allclose(court.balls.states[1], turned(court.balls.states[0]), atol=1e-9)


def test_the_policy_sees_the_trackers_estimate_and_not_the_truth():
    _, errors = played([[0.0, 1.5, 0.5, 0.0, -4.0, 2.5, 0.0, 0.0, 0.0]] * 50, [0, -2, 3], [0, 1, 0], steps=50)
    position, velocity = errors[30:, :, :3].std(), errors[30:, :, 3:].std()
    assert 0.0005 < position < 0.01 and 0.005 < velocity < 0.15


def test_topspin_is_the_spin_that_makes_a_ball_dip():
    flag, number = np.full(2, True), np.ones(2)
    struck = np.array([[0, 0, 0, 0, 5, 1, -90, 0, 7], [0, 0, 0, 3, 0, 0, 0, -40, 0]], dtype=float)
    outcome = mtt.Outcome(np.arange(2), ["a", "b"], flag, flag, np.ones((2, 2)), number, number, struck)
    assert topspin(outcome).tolist() == [90, -40]
    assert np.sign(np.cross(outcome.struck_spin, outcome.struck_velocity)[:, 2]).tolist() == [-1, 1]


def test_spin_earns_nothing_on_a_ball_that_is_served_backwards(monkeypatch):
    monkeypatch.setattr("mtt_plugins.tasks.game.serve.serve_progress", lambda *_: 0.2)
    task = mtt.StrokeLoop(mtt.Context(mtt.load_config([*SMALL, "task=serve", "task.style=backspin"]))).task
    task.ball_source(None).last = dict.fromkeys(range(3))
    struck = np.array([[0, 0, 0, 0, 4, 0, 120, 0, 0], [0, 0, 0, 0, 4, 0, 0, 0, 0], [0, 0, 0, 0, -4, 0, -120, 0, 0.0]])
    hit, number, place = np.full(3, True), np.ones(3), np.ones((3, 2))
    outcome = mtt.Outcome(np.arange(3), ["toss"] * 3, hit, ~hit, place, number, number, struck)
    assert topspin(outcome).tolist() == [-120, 0, -120]
    assert task.score(outcome, mtt.Goal(place, np.zeros((3, 3)))) == pytest.approx([1.2, 0.55, 0.0])


def test_tosses_are_legal_and_scatter_by_a_centimetre(tmp_path):
    summary = run(tmp_path, "task=serve", "steps=0", "eval.episodes=200", "task.toss.from_m=[0.9,-1.6,0.3]").summary
    points = points_of(tmp_path)
    assert len(points) == 200 and summary["eval"]["legal_rate"] == 0.0
    assert {tuple((row["event"], row["player"]) for row in rows) for rows in points} == {
        (("toss", "0"), ("top", ""), ("end", ""))
    }
    tosses, tops = (np.array([[float(rows[i][f"{axis}_m"]) for axis in "xyz"] for rows in points]) for i in (0, 1))
    np.testing.assert_allclose(tosses.std(axis=0), 0.01, rtol=0.2)
    assert (tops - tosses)[:, 2].min() > 0.16 and np.abs(tops - tosses)[:, :2].max() < 1e-4


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["task=serve", "task.toss.rise_m=0.15"], "a legal toss rises 0.16 m"),
        (["task=serve", "task.toss.from_m=[0,-1.2,0.3]"], "behind the end line"),
        (["task=serve", "rebound=normal"], "task=serve needs .* Add rebound=spin"),
        (["task=rally", "ball_source=replay"], "simulates its ball from start to end"),
        (["task=rally", "task.partner=/no/such/run"], "/no/such/run does not exist"),
    ],
)
def test_bad_settings_are_refused(overrides, message, tmp_path):
    with pytest.raises(mtt.MttError, match=message):
        run(tmp_path, *overrides)


@pytest.mark.parametrize("task", [["task=serve"], ["task=rally"], ["task=rally", "task.partner_spread=0.1"]], ids=str)
def test_it_resumes_exactly(task, tmp_path):
    class Interrupter:
        @mtt.hookimpl
        def mtt_metrics(self, metrics):
            if metrics["steps"] == 2048:
                raise KeyboardInterrupt

    whole = run(tmp_path / "whole", *task, "steps=4096").folder
    with pytest.raises(KeyboardInterrupt):
        mtt.run_experiment([*SMALL, *task, "steps=4096", f"hydra.run.dir={tmp_path}/cut"], plugins=[Interrupter()])
    assert_same_results(whole, mtt.run_experiment([f"resume={tmp_path}/cut"]).folder)
    assert points_of(whole) == points_of(tmp_path / "cut")


def test_paired_arms_see_one_ball_from_opposite_ends_and_finish_together():
    with mtt.StrokeLoop(mtt.Context(mtt.load_config([*SMALL, "task=rally"]))) as loop:
        ended = None
        while ended is None:
            _, ended = loop.step(np.zeros((8, 8)))
            np.testing.assert_array_equal(loop.ball[1::2], loop.ball[0::2] * ([-1, -1, 1] * 3))
    first, second = ended.outcome.arms[:2]
    assert (first % 2, second) == (0, first + 1)
    assert ended.columns["verdict"][0] == "missed" and ended.scores[0] < 0 == ended.scores[1]


def test_a_saved_run_is_a_partner_with_its_own_observation_and_both_arms_are_drawn(tmp_path):
    partner = run(tmp_path / "partner", "task=return", "steps=1024").folder
    result = run(tmp_path / "rally", "task=rally", "task.opening=serve", f"task.partner={partner}", "steps=1024")
    assert {"rally_hits", "rally_hits_best"} <= result.summary["eval"].keys()
    assert all(rows[0]["event"] == "toss" and rows[-1]["event"] == "end" for rows in points_of(result.folder))
    stroke = json.loads((result.folder / "strokes.json").read_text())["strokes"][0]
    shoulder = mtt.read_config(result.folder)["scene"]["shoulder"]
    assert stroke["whole_flight"] and stroke["links"][0][0] == shoulder
    assert stroke["partner"]["links"][0][0] == [0.365, 1.5825, 0.5275]  # on its own, upright mount
    assert np.ptp(stroke["partner"]["desired"]) > 0  # its policy moved it


def test_on_the_virtual_lab_the_partner_is_simulated(tmp_path):
    patient = ["robot.safety.deadline_s=5", "robot.safety.silence_s=5", "ball_source.launcher.count=20", *QUIET]
    overrides = ["experiment=virtual_lab", "task=rally", "scene=default", "steps=0", "eval.episodes=1", *patient]
    overrides += ["robot.start.check_directions=false"]
    summary = mtt.run_experiment([*overrides, f"hydra.run.dir={tmp_path}"]).summary
    assert summary["robot"] == "pamy2" and "partner_widest_joint_deg" in summary
    assert points_of(tmp_path)[0][0]["event"] == "bounce"


def test_both_sides_counts_each_ball_on_one_side(tmp_path):
    results = run(tmp_path, "experiment=both_sides", "steps=0", "ball_source.launcher.count=200", "eval.episodes=40")
    figures = results.summary["eval"]
    assert figures["by"]["side"].keys() == {"forehand", "backhand"}
    for table in figures["by"].values():
        assert sum(row["episodes"] for row in table.values()) + figures["out_of_reach"] == 40


def hopping_throw(x=0.0):
    """A ball at 1 m/s along -y that bounces at y = -0.9 and -1.3, and is 0.2 m high between them."""
    times = np.arange(100) / 100
    hop = (times - 0.395) % 0.4
    states = np.zeros((100, 9))
    states[:, 0], states[:, 1], states[:, 4] = x, -0.505 - times, -1.0
    states[:, 2], states[:, 5] = 0.02 + 1.962 * hop - 4.905 * hop**2, 1.962 - 9.81 * hop
    return Throw("hopping", states[:, :6], states, True)


def test_a_ball_is_playable_and_within_reach_only_between_its_bounces():
    scene = mtt.Context(mtt.load_config(["experiment=both_sides"])).scene
    ball = incoming(hopping_throw(0.1), scene)
    assert ball.playable_y == pytest.approx((-1.3, -0.9)) and ball.reachable and ball.side == "forehand"
    assert not incoming(hopping_throw(-0.7), scene).reachable
    # From further back, the arm could get at it only after its second bounce.
    assert not incoming(hopping_throw(), replace(scene, shoulder=(0.0, -2.2, 0.3))).reachable


def test_both_sides_counts_no_volley_and_no_stroke_after_a_second_bounce():
    context = mtt.Context(mtt.load_config(["experiment=both_sides"]), "eval")
    task = Sides(context, (0.0, 0.8), 0.0)
    task._incoming = {"hopping": incoming(hopping_throw(0.1), context.scene)}
    flags, struck = np.full(3, True), np.zeros((3, 9))
    struck[:, 1] = -0.8, -1.1, -1.35
    outcome = mtt.Outcome(np.arange(3), ["hopping"] * 3, flags, flags, np.ones((3, 2)), *np.ones((2, 3)), struck)
    columns = task.columns(outcome, None)
    assert columns["legal"].tolist() == [False, True, False]
    assert task.figures(columns)["forehand_return_rate"] == pytest.approx(1 / 3)


def test_the_spin_of_a_recorded_ball_is_shown_as_the_filter_finds_it(tmp_path):
    rows = [f"{number},{number / 100},1.2,0.4,0,-5.2,1.5,-40,0,0" for number in range(6)]
    (tmp_path / "launches.csv").write_text("\n".join(["name,x,y,z,vx,vy,vz,wx,wy,wz", *rows]))
    overrides = ["experiment=both_sides", "robot.num_arms=6", f"ball_source.path={tmp_path}/launches.csv"]
    with mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides), "eval")) as loop:
        loop.observe()
        assert loop.ball[0, 6] > -10  # the first detection says nothing of it
        for _ in range(35):
            loop.step(np.zeros((6, 8)))
        np.testing.assert_allclose(loop.ball[:, 6], -40, atol=15)


@pytest.mark.parametrize(("purpose", "steps"), [("train", 800), ("eval", 40_000)])
def test_only_training_cuts_a_rally_short(purpose, steps):
    assert mtt.StrokeLoop(mtt.Context(mtt.load_config([*SMALL, "task=rally"]), purpose)).task.max_steps == steps


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", ["Serve", "Rally", "BothSides"])
def test_gymnasiums_checker_passes(name):
    env = gymnasium.make(f"mtt/{name}-v0", overrides=["ball_source.launcher.count=20"])
    check_env(env.unwrapped, skip_render_check=True)
    assert type(env.unwrapped._strokes.loop.task).__name__ == name.removeprefix("Both")


def test_the_forecast_follows_the_flight_model_through_a_spinning_bounce():
    context, rng = mtt.Context(mtt.load_config(["task=rally", "observation=[arrival]"])), np.random.default_rng(0)
    balls = [0, 0.5, 0.45, 0, -4.5, 0.3, 40, 0, 0] + rng.normal(size=(30, 9)) * [0.1, 0, 0, 0.2, 0.2, 0.1, 30, 20, 20]
    rackets = np.zeros((30, 2, 3))
    arm = mtt.ArmState(*np.zeros((4, 30, 4)), rackets, rackets)
    forecasts = context.observation_parts[0].read(arm, balls, None)
    for ball, forecast in zip(balls.copy(), forecasts, strict=True):
        while ball[1] > -1.52:
            advance(ball, 0.001, ball_physics(context))
        np.testing.assert_allclose(forecast[1:3], ball[[0, 2]], atol=0.04)
        np.testing.assert_allclose(forecast[3:6], ball[3:6], atol=0.3)
    assert not context.observation_parts[0].read(arm, turned(balls), None).any()
