"""`robot=mjcf`, held against MuJoCo stepped plainly, with the model placed by MuJoCo's own means."""

import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.virtual.reach import tell_reach
from mtt_plugins.recordings.loading import load_throws
from tests.conftest import QUICK

mujoco = pytest.importorskip("mujoco")

EXAMPLE = Path(__file__).parents[2] / "plugins/mtt_plugins/robots/mjcf/example.xml"
RAIL = Path(__file__).parents[1] / "helpers/rail_arm.xml"
ASKEW = ["scene.shoulder=[0.1,-1.7,0.6]", "scene.mount_deg=[10,20,30]"]
EXACT = ["robot.start_spread_deg=0", "robot.num_arms=2"]
PYRAMID = "v 0 0 0\nv 0.1 0 0\nv 0 0.1 0\nv 0 0 0.1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"


def context_of(path, *overrides, **more):
    return mtt.Context(mtt.load_config(["robot=mjcf", f"robot.path={path}", *overrides]), **more)


def started(path, *overrides, **more):
    robot = context_of(path, *overrides, **more).build("robot")
    return robot, robot.reset(np.arange(robot.num_arms)).copy()


def changed(folder, source, *replacements):
    text = source.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    (folder / "arm.xml").write_text(text)
    return folder / "arm.xml"


def driven(robot, steps=30):
    commands = np.random.default_rng(0).uniform(0.2, 0.8, (steps, robot.num_muscles))
    return commands, [robot.step(np.tile(command, (robot.num_arms, 1))).copy() for command in commands]


@pytest.mark.parametrize("path", [EXAMPLE, RAIL])
def test_it_moves_and_is_drawn_as_mujoco_has_the_model_in_its_place(path):
    robot, start = started(path, *ASKEW, *EXACT)
    commands, states = driven(robot)
    frame = '<worldbody><frame pos="0.1 -1.7 0.6" euler="10 20 30">'
    text = path.read_text().replace("<worldbody>", frame).replace("</worldbody>", "</frame></worldbody>")
    model = mujoco.MjModel.from_xml_string(text.replace("<default>", '<compiler eulerseq="XYZ"/><default>', 1))
    data, (low, high) = mujoco.MjData(model), model.actuator_ctrlrange.T
    data.qpos, data.act = model.key_qpos[0] if model.nkey else model.qpos0, start.pressures[0, : model.na]
    for command, state in zip(commands, states, strict=True):
        data.ctrl = low + (high - low) * command
        for substep in range(1, 6):
            mujoco.mj_step(model, data)
            mujoco.mj_fwdPosition(model, data)
            np.testing.assert_allclose(state.racket_path[1, substep], data.site("racket").xpos, atol=1e-4)
        np.testing.assert_allclose(state.racket_normals[1, -1], data.site("racket").xmat[2::3], atol=1e-4)
        np.testing.assert_allclose([state.angles[1], state.speeds[1]], [data.qpos, data.qvel], atol=1e-3)
        np.testing.assert_allclose(state.pressures[1], data.act if model.na else command, atol=1e-9)
    assert abs(state.angles - start.angles).max() > 0.1

    rods = robot.rods(state.angles[:1])
    ends, muscles = rods["ends"][0], rods["muscles"]
    for geom in np.flatnonzero(model.geom_type == mujoco.mjtGeom.mjGEOM_CAPSULE):
        rod = np.linalg.norm(ends.mean(axis=1) - data.geom_xpos[geom], axis=1).argmin()
        sizes = [rods["widths"][rod], np.linalg.norm(ends[rod, 0] - ends[rod, 1])]
        np.testing.assert_allclose(sizes, 2 * model.geom_size[geom, :2], atol=1e-4)
    assert set(muscles) == ({-1, 2, 3, 4, 5} if path == EXAMPLE else {-1})
    for muscle in set(muscles) - {-1}:  # a piece cuts across the arc around a pulley
        length = np.linalg.norm(np.diff(ends[muscles == muscle], axis=1), axis=2).sum()
        assert length == pytest.approx(data.ten_length[muscle], abs=0.003)


def test_threads_and_copies_change_nothing():
    varied = ["robot.num_arms=24", "robot.randomise.spread=0.2", "robot.randomise.delay_s=0.02"]
    one, three = (started(RAIL, *varied, f"threads={threads}")[0] for threads in (1, 3))
    for robot in (one, three):
        driven(robot, 2)
    others = three, pickle.loads(pickle.dumps(three))
    expected = driven(one, 8)[1][-1].angles
    assert all(np.array_equal(driven(robot, 8)[1][-1].angles, expected) for robot in others)


def test_a_stroke_starts_at_rest_with_the_keyframes_controls_or_those_that_hold_the_posture(tmp_path):
    robot, start = started(EXAMPLE, *ASKEW, *EXACT)
    held = [robot.step(start.desired) for _ in range(10)][-1]
    assert abs(held.angles - start.angles).max() < 1e-3 and abs(start.desired - 0.5).max() > 0.1
    key = '<keyframe><key name="start" qpos="0.1 0.5 -0.5 0 0" ctrl="20 -10 0 0"/></keyframe></mujoco>'
    _, start = started(changed(tmp_path, RAIL, ("</mujoco>", key)), "robot.num_arms=400")
    np.testing.assert_allclose(start.desired[0], [0.75, 0.0, 0.5, 0.5])
    np.testing.assert_allclose(start.angles.mean(axis=0), [0.1, 0.5, -0.5, 0, 0], atol=0.003)
    np.testing.assert_allclose(start.angles.std(axis=0)[[0, 3]], [0.005, np.radians(1)], rtol=0.15)
    np.testing.assert_allclose(start.angles[:, 1], -start.angles[:, 2], atol=1e-9)  # the equality holds


def test_training_alone_varies_mass_friction_strength_and_delay(tmp_path):
    (path := tmp_path / "slide.xml").write_text(
        """<mujoco><option timestep="0.003"/><worldbody><body><joint name="x" type="slide" axis="1 0 0" damping="3"/>
        <geom size="0.1" mass="2"/><site name="racket"/></body></worldbody>
        <actuator><motor joint="x" ctrlrange="-8 8"/></actuator></mujoco>"""
    )
    varied = ["robot.num_arms=64", "robot.randomise.spread=0.3", "robot.randomise.delay_s=0.03"]
    for purpose, least in (("train", 0.01), ("eval", 0.0)):
        robot, _ = started(path, *varied, purpose=purpose)
        speeds = [robot.step(np.ones((64, 1))) for _ in range(50)][-1].speeds[:, 0]
        drawn = robot.drawn_parameters()
        (mass, damping, force), delay = ((1 + drawn[:, :3]) * (2, 3, 8)).T, mtt.STEP_S * drawn[:, 3]
        np.testing.assert_allclose(speeds, force / damping * -np.expm1(-damping / mass * (0.5 - delay)), rtol=0.003)
        assert drawn.std(axis=0).min() >= least and drawn.any() == bool(least)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('name="racket"', 'name="tip"', "no site named 'racket'. Add <site .* one of its sites: tip"),
        (
            "</worldbody>",
            '<body name="ball"><freejoint/><geom size="1 1"/></body></worldbody>',
            "free joint.*'ball'. Delete",
        ),
        (
            "</worldbody>",
            '<body><joint type="ball"/><geom size="1 1"/></body></worldbody>',
            "ball joint.* three hinge joints",
        ),
        (' ctrlrange="-10 10"', "", "actuator number 2 has no control range. Add ctrlrange"),
        ("<worldbody>", '<asset><mesh file="gone.stl"/></asset><worldbody>', "gone.stl.* Put that file"),
        ("<worldbody>", '<include file="gone.xml"/><worldbody>', "gone.xml.* Put that file"),
        ("</mujoco>", "", "cannot load .*arm.xml.* Correct the file"),
        ('kp="4"', 'kp="4e6"', 'unstable: it blew up after 0.0.* timestep="0.0005"'),
    ],
)
def test_a_model_that_cannot_play_is_refused_with_the_remedy(old, new, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mtt.DataError, match=message):
        context_of(changed(tmp_path, RAIL, (old, new))).build("robot")
    assert [path.name for path in tmp_path.iterdir()] == ["arm.xml"]


def test_a_rare_blow_up_stops_that_arm_and_frequent_ones_the_run():
    robot, start = started(RAIL, *EXACT)

    def blow_up():
        robot.place(start.angles, start.speeds + np.array([[0.0], [1e12]]), start.pressures, start.desired)
        return robot.step(start.desired + 0.1)

    state = blow_up()
    assert state.speeds[0].any() and not state.speeds[1].any() and np.array_equal(state.angles[1], start.angles[1])
    assert robot.statistics() == {"unstable_steps_in_training": 1}
    with pytest.raises(mtt.DataError, match="blew up in 21 of 42 steps"):
        [blow_up() for _ in range(20)]


def test_the_share_within_reach_is_told_with_a_place_that_reaches_more(caplog, tmp_path):
    def told(*overrides):
        context = context_of(RAIL, "ball_source.launcher.count=40", *overrides)
        throws = load_throws(context)
        with caplog.at_level("INFO", "mtt"):
            tell_reach(throws, *context.build("robot").workspace(), context.scene)
        return caplog.messages[-1], throws

    text, throws = told("scene.shoulder=[-0.88,-1.58,0.53]")
    # The rail ends 1.1 m from the origin, and nothing else moves the racket's centre across the table.
    across = np.array([np.interp(1.5, -throw.states[:, 1], throw.states[:, 0]) for throw in throws])
    share, place = re.search(r"reach (\d+)% of the throws.* '(scene.shoulder=.*)' it reaches 100%", text).groups()
    assert 20 < int(share) < 80 and int(share) / 100 == pytest.approx(np.mean(across < -0.88 + 1.1 + 0.075), abs=0.12)
    assert told(place)[0] == "The racket can reach 100% of the throws."
    edge_on = changed(tmp_path, RAIL, ('zaxis="0 1 0"/>', 'zaxis="1 0 0"/>'), ("-45 45", "-30 30"))
    assert re.search("100% of the throws, but only 0% with its blade facing.* z axis", told(f"robot.path={edge_on}")[0])
    far = changed(tmp_path, RAIL, ('pos="0.65 -0.3 -0.38"', 'pos="0.3 -1.9 0.15"'))  # in the table's frame
    assert "Set scene.forearm=1." in told(f"robot.path={far}", "scene.shoulder=[0,0,0]")[0]
    assert "Set scene.contact_ahead=-1.7" in told(f"robot.path={far}", "scene.shoulder=[0,0,0]", "scene.forearm=2")[0]


def test_a_run_keeps_the_model_with_its_includes_and_meshes_and_draws_it(tmp_path):
    (models := tmp_path / "my models" / "parts").mkdir(parents=True)
    (models / "pyramid.obj").write_text(PYRAMID)
    assets = f'<mujoco><compiler meshdir="{models}"/><asset><mesh file="pyramid.obj"/></asset></mujoco>'
    (models / "assets.xml").write_text(assets)
    include = "<worldbody>", '<include file="parts/assets.xml"/><worldbody>'
    path = changed(models.parent, RAIL, include, ('<body name="boom">', '<geom type="mesh" mesh="pyramid"/><body>'))
    quick = [*QUICK, "robot=mjcf", f"robot.path='{path}'", "ball_source.launcher.count=10", "steps=2048"]
    run = mtt.run_experiment([*quick, "robot.num_arms=8", f"hydra.run.dir={tmp_path / 'run'}"]).folder
    before = mtt.run_experiment(["mode=eval", f"run={run}", f"hydra.run.dir={tmp_path / 'before'}"])
    shutil.rmtree(models.parent)
    run = run.rename(tmp_path / "moved")
    after = mtt.run_experiment(["mode=eval", f"run={run}", f"hydra.run.dir={tmp_path / 'after'}"])
    assert after.summary["eval"] == before.summary["eval"]
    assert mtt.run_experiment([f"resume={run}", "steps=2200"]).summary["steps"] == 2200

    from mtt_plugins.tools.report.record import Record
    from mtt_plugins.tools.stage.cameras import cameras, project
    from mtt_plugins.tools.stage.painter import Painter

    record = Record(run)
    stroke, scene = record.strokes[0], record.context.scene
    arm, camera = stroke.arms[0], cameras(scene, stroke.arms, [stroke.ball])["arm"]
    assert arm.mount is None and stroke.slides == (0,) and len(arm.rods["widths"]) == 5
    column, row = (640 * project(camera, arm.links[0, 1:3].mean(axis=0))).astype(int)
    red, green, blue = Painter(scene, camera, 640, "").frame(stroke, 0)[row, column]
    assert red > 220 and 140 < green < 190 and blue < 100  # the boom's own orange
