"""Reports, comparisons and videos of real runs, opened in a real browser."""

import csv
import json
import re
import shutil
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.run_page import _beyond_the_data
from tests.conftest import QUICK, QUIET
from tests.helpers.browser import chromium, opened

MARKUP, FORMULA = "<script>alert(1)<!--", "=1+1"
# With a racket this large an untrained policy hits, which gives every figure something to show.
HITTING = [*QUICK, "report.enabled=true", "scene.racket_radius=0.7", "ball_source.launcher.count=20"]
HITTING += ["agent.learning_rate=1e-5"]  # or two updates can teach the arm to swing away
LEARNING, LANDING = {"learning_curve", "rates"}, {"landing_points", "ball_speed"}
ALWAYS = {"joint_angles", "pressures", "throws_side", "throws_above"}
TABLE = {"training_touched_table_rate"}  # which so large a racket can reach


def run(folder, *overrides):
    return mtt.run_experiment([*overrides, f"hydra.run.dir='{folder}'"])


def look_at(source, mode, folder, *overrides):
    return run(folder, *QUIET, f"mode={mode}", f"run='{source}'", *overrides)


def figures(folder):
    return {path.stem for path in folder.glob("figures/*.png")}


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A run whose own name, and whose throws' names, a browser or a spreadsheet would like to run."""
    folder = tmp_path_factory.mktemp("report")
    context = mtt.Context(mtt.load_config(HITTING))
    throws = context.build("ball_source").throws
    (folder / "throws").mkdir()
    legacy_origin = [*context.config["ball_source"]["frames"]["legacy"]["origin"], 0, 0, 0]
    for name, throw in zip((MARKUP, FORMULA), throws, strict=False):
        rows = throw.states[:, :6] + legacy_origin
        (folder / "throws" / f"{name}.json").write_text(json.dumps({"ob": rows.tolist()}))
    return run(folder / MARKUP, *HITTING, f"ball_source.path={folder / 'throws'}")


@pytest.fixture(scope="module")
def comparison(trained, tmp_path_factory):
    """Two groups of three seeds with known results, and three jobs that went wrong."""
    sweep = tmp_path_factory.mktemp("comparison") / MARKUP
    names = [FORMULA, "1", "2", MARKUP, "4", "5", "failed", "damaged"]
    for index, name in enumerate(names):
        job = shutil.copytree(trained.folder, sweep / name)
        config, summary = mtt.read_config(job), json.loads((job / "summary.json").read_text())
        config["seed"], config["task"]["name"] = index % 3, FORMULA if index < 3 else f"{MARKUP} $x_$"
        summary["eval"]["hit_rate"] = 0.1 * (index + 1)
        (job / "config.yaml").write_text(yaml.safe_dump(config))
        mtt.write_json(job / "summary.json", summary)
    (sweep / "failed" / "summary.json").unlink()
    (sweep / "damaged" / "summary.json").write_text("{")
    (sweep / "never began").mkdir()
    (sweep / ".submitit").mkdir()
    return look_at(sweep, "report", sweep / "report")


def test_a_run_gets_all_the_papers_figures(trained):
    assert figures(trained.folder) - TABLE == LEARNING | LANDING | ALWAYS
    assert "2 recorded throws" in (trained.folder / "report.html").read_text()


@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.parametrize("which", ["trained", "comparison"])
def test_a_page_opens_offline_and_fits_the_screen(browser, request, which, width):
    folder = request.getfixturevalue(which).folder
    with opened(browser, folder / "report.html", width) as page:
        page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == width
        shown = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.width])")
        assert len(shown) == len(figures(folder)) >= 8
        assert all(natural > 0 and drawn >= 320 for natural, drawn in shown)
        assert page.inner_text("#name") == MARKUP
        assert page.inner_text(".badge") == "simulated arm"
        if which == "trained":  # the first screen says what was run and when, and shows it
            assert page.inner_text("h1") == "Return, trained with PPO"
            assert str(datetime.now().year) in page.inner_text("header")
            stage = page.locator("#stage").bounding_box()
            assert stage["y"] + stage["height"] < 600
        assert page.locator("script").count() == (2 if which == "trained" else 0)


def test_the_page_shows_the_summarys_results_and_names_as_text(browser, trained):
    with opened(browser, trained.folder / "report.html") as page:
        results = trained.summary["eval"]
        assert page.inner_text("#hit_rate").split("\n")[1:] == [f"{100 * results['hit_rate']:.1f} %"]
        assert f"{results['landing_error_m']:.3f} m" in page.inner_text("#landing_error_m")
        assert re.fullmatch("2 recorded throws, (all|of which 2 were) trained on", page.inner_text("#played-on"))
        assert all(words in page.inner_text("#terms") for words in ("The task is", "a hit if", "a return if"))
        for text in (page.inner_text("#stroke"), page.inner_text("#hardest")):
            assert MARKUP in text and FORMULA in text and f"'{FORMULA}" not in text
    names = {row["throw"].removesuffix(".json") for row in table(trained.folder / "episodes.csv")}
    assert names == {MARKUP, f"'{FORMULA}"}


def test_a_stroke_can_be_scrubbed_and_played(browser, trained):
    with opened(browser, trained.folder / "report.html") as page:

        def after(action, *arguments):
            action(*arguments)
            return page.evaluate("document.getElementById('stage').toDataURL()")

        pictures = [after(page.fill, "#time", "0"), after(page.fill, "#time", "49")]
        assert page.inner_text("#clock") == "0.50 s"
        pictures += [after(page.select_option, "#view", "top"), after(lambda: page.select_option("#stroke", index=7))]
        assert len(set(pictures)) == 4
        page.fill("#time", "0")
        page.select_option("#speed", "1")
        page.click("#play")
        page.locator("#clock", has_text=f"{(int(page.get_attribute('#time', 'max')) + 1) / 100:.2f} s").wait_for()
        assert page.inner_text("#play") == "Play"


def test_after_back_the_menus_and_the_picture_agree(browser, trained):
    with opened(browser, trained.folder / "report.html") as page:
        page.select_option("#stroke", index=5)
        page.select_option("#view", "top")
        page.goto("data:text/html,elsewhere")
        page.go_back()
        page.wait_for_timeout(200)  # the browser restores controls after loading
        picture = "document.getElementById('stage').toDataURL()"
        shown = page.evaluate(picture)
        page.dispatch_event("#stroke", "change")  # which draws what the menus say
        assert page.evaluate(picture) == shown


@pytest.mark.parametrize(
    ("rate", "racket", "words", "warns"),
    [(0.004, 5.0, "", False), (0.03, 5.0, "In 3% of", False), (0.0, 8.0, "8.0 m/s, against 5.5", True)],
)
def test_the_page_warns_only_of_motion_well_beyond_the_simulators_data(trained, rate, racket, words, warns):
    record = Record(trained.folder)
    record.summary["beyond_data"] = {"steps_rate": rate, "angles_deg": [0.1], "speed_ratios": [0.5]}
    record.summary["beyond_data"] |= {"racket_speed_mps": racket, "logged_racket_speed_mps": 5.5}
    text, warning = _beyond_the_data(record)
    assert words in text and bool(text) == bool(words) and "0%" not in text and warning == warns


def test_a_shown_stroke_ends_where_it_was_scored(trained):
    record = Record(trained.folder)
    strokes = record.strokes
    assert any(stroke.landed is not None for stroke in strokes)
    for stroke, landing in zip(strokes, record.episodes.landing, strict=False):
        (arm,), scene = stroke.arms, record.context.scene
        shoulder, elbow, racket = arm.links.transpose(1, 0, 2)
        np.testing.assert_allclose(np.linalg.norm(elbow - shoulder, axis=1), scene.upper_arm, atol=1e-3)
        np.testing.assert_allclose(racket - elbow, arm.along * scene.forearm / scene.racket_radius, atol=3e-3)
        np.testing.assert_allclose(np.linalg.norm(arm.across, axis=1), scene.racket_radius, atol=1e-3)
        if np.isfinite(landing).all():
            np.testing.assert_allclose(stroke.ball[stroke.landed, :2], landing, atol=1e-4)
            assert np.linalg.norm(np.diff(stroke.ball[stroke.contact :], axis=0), axis=1).max(initial=0) < 0.2
            # The arm swings on from where it was, and the ball is shown for as long.
            moves = np.linalg.norm(np.diff(racket[stroke.contact :], axis=0), axis=1)
            assert len(stroke.ball) >= len(racket) > stroke.played + 20 and 0 < moves.max() < 0.1


@pytest.mark.parametrize(
    ("overrides", "expected", "words"),
    [
        (["scene.racket_radius=0.001", "steps=2048"], LEARNING | ALWAYS, "The racket touched no ball"),
        (["ball_source=replay", "steps=0"], ALWAYS, "only hitting is scored"),
        (["task=place", "eval.every=2048"], LEARNING | LANDING | ALWAYS, "to their own targets"),
    ],
    ids=["no hits and one update", "no flight and no training", "a target for each stroke"],
)
def test_unusual_runs_get_a_report(browser, tmp_path, overrides, expected, words):
    folder = run(tmp_path / "run", *HITTING, *overrides).folder
    assert figures(folder) - TABLE == expected
    with opened(browser, folder / "report.html") as page:
        assert words in page.inner_text("main")


def test_an_evaluation_gets_a_report_unless_it_is_switched_off(trained, tmp_path):
    assert not (look_at(trained.folder, "eval", tmp_path / "off").folder / "report.html").exists()
    folder = look_at(trained.folder, "eval", tmp_path / "on", "report.enabled=true", "eval.grid=[1,1]").folder
    assert figures(folder) - TABLE == LANDING | ALWAYS
    np.testing.assert_allclose(Record(folder).episodes.target[0], [0.0, 0.685])


def test_figures_come_as_svg_and_pdf_too(trained, tmp_path):
    folder = look_at(trained.folder, "report", tmp_path / "out", "report.formats=[svg,pdf]").folder
    for name in LEARNING | LANDING | ALWAYS:
        assert ElementTree.parse(folder / "figures" / f"{name}.svg").getroot().tag.endswith("svg")
        pdf = (folder / "figures" / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    assert "simulated arm" in (folder / "figures" / "rates.svg").read_text()
    with pytest.raises(mtt.ConfigError, match=r"report\.formats"):
        look_at(trained.folder, "report", tmp_path / "refused", "report.formats=jpeg")


def with_own_figures(source, folder, clearance):
    """Copy a run, and give it what a task with figures of its own, on an arm of 3 joints and 5 muscles, would write."""
    shutil.copytree(source, folder)
    summary, traces = (json.loads((folder / name).read_text()) for name in ("summary.json", "strokes.json"))
    sides = {MARKUP: {"episodes": 9, "legal_rate": clearance}, "right": {"episodes": 7, "legal_rate": None}}
    summary["eval"] |= {"net_clearance_m": clearance, "a/b": 12.345, "ball_speed_mps": None, "by": {"side": sides}}
    summary["beyond_data"] = {"steps_rate": 0.25, "angles_deg": [0, 12.2, 3], "speed_ratios": [0.5, 1.4, 1]}
    summary["beyond_data"] |= {"racket_speed_mps": 8.0, "logged_racket_speed_mps": 5.5}
    traces["strokes"][2]["whole_flight"] = True
    for stroke in traces["strokes"]:
        for arm in (stroke, stroke.pop("follow_through")):
            arm.pop("links", None)
            arm |= {
                key: np.array(arm[key])[:, :size] for key, size in (("angles", 3), ("pressures", 5), ("desired", 5))
            }
    mtt.write_json(folder / "summary.json", summary)
    mtt.write_json(folder / "strokes.json", traces)
    lines = ({"steps": steps, "train/net_clearance_m": 0.1, "train/a/b": steps} for steps in (5000, 6000))
    with (folder / "metrics.jsonl").open("a") as file:
        file.writelines(json.dumps(line) + "\n" for line in lines)
    rows = [row | {"hits": index % 3, "side": "left"} for index, row in enumerate(table(folder / "episodes.csv"))]
    with (folder / "episodes.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    return folder


def test_a_tasks_own_figures_and_an_odd_arm_are_shown(browser, trained, tmp_path):
    folder = look_at(with_own_figures(trained.folder, tmp_path / "run", 0.25), "report", tmp_path / "out").folder
    assert figures(folder) - TABLE == LEARNING | LANDING | ALWAYS | {
        "training_net_clearance_m",
        "training_a_b",
        "spread_hits",
    }
    with opened(browser, folder / "report.html", 360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.inner_text("#net_clearance_m").split("\n") == ["Net clearance", "0.250 m"]
        assert "12.3" in page.inner_text(".tiles") and page.locator("#ball_speed_mps").count() == 0
        assert page.inner_text(".by").split()[-6:] == [MARKUP, "9", "25.0", "right", "7", "–"]
        assert page.locator(".muscles .bar").count() == 5 and "agonist" not in page.inner_text(".muscles")
        assert re.findall(r"\d+(?:\.\d)?", page.inner_text("#beyond")) == ["25", "12", "1.4", "8.0", "5.5"]
        page.select_option("#stroke", index=2)
        assert page.inner_text("#outcome") == "Hits 2, left."


def test_a_comparison_takes_in_figures_that_only_some_runs_have(trained, tmp_path):
    shutil.copytree(trained.folder, tmp_path / "sweep" / "plain")
    for seed, clearance in ((1, 0.25), (2, 0.75)):
        job = with_own_figures(trained.folder, tmp_path / "sweep" / str(seed), clearance)
        (job / "config.yaml").write_text(yaml.safe_dump(mtt.read_config(job) | {"seed": seed}))
    folder = look_at(tmp_path / "sweep", "report", tmp_path / "out").folder
    (row,) = table(folder / "comparison.csv")
    assert (row["net_clearance_m_mean"], row["net_clearance_m_seeds"], row["hit_rate_seeds"]) == ("0.5", "2", "3")
    assert row[f"by.side.{MARKUP}.legal_rate_mean"] == "0.5"
    assert {"final_net_clearance_m", "training_net_clearance_m"} <= figures(folder)
    assert "By side" in (folder / "report.html").read_text()


def test_a_failing_report_costs_the_run_nothing(tmp_path, monkeypatch, caplog):
    def fail(record):
        raise MemoryError("no room for a figure")

    monkeypatch.setattr("mtt_plugins.tools.report.run_figures.learning", fail)
    result = run(tmp_path, *HITTING, "steps=0")
    assert json.loads((tmp_path / "summary.json").read_text())["eval"] == result.summary["eval"]
    assert (tmp_path / "checkpoint.pt").exists() and not (tmp_path / "report.html").exists()
    assert "no room for a figure" in caplog.text


def test_a_stopped_run_whose_throws_are_gone_is_reported_into_another_folder(trained, tmp_path, caplog):
    source = shutil.copytree(trained.folder, tmp_path / "stopped")
    (source / "summary.json").unlink()
    with (source / "metrics.jsonl").open("a") as file:
        file.write('{"steps": 61')
    before = {path: path.read_bytes() for path in source.rglob("*") if path.is_file()}
    folder = look_at(source, "report", tmp_path / "out", f"ball_source.path={tmp_path / 'gone'}").folder
    page = (folder / "report.html").read_text()
    assert "has not finished" in page and "as observed" in page
    assert "throws cannot be loaded" in caplog.text
    assert before == {path: path.read_bytes() for path in source.rglob("*") if path.is_file()}


def test_a_comparison_gives_intervals_and_names_what_it_left_out(browser, comparison):
    assert comparison.summary["left_out"] == ["damaged", "failed", "never began"]
    rows = {row["task.name"]: row for row in table(comparison.folder / "comparison.csv")}
    assert rows.keys() == {f"'{FORMULA}", f"{MARKUP} $x_$"}
    row = rows[f"'{FORMULA}"]
    assert (row["runs"], row["arm"], row["hit_rate_seeds"]) == (f"1 2 {FORMULA}", "simulated arm", "3")
    margin = 4.302653 * 0.1 / 3**0.5  # Student's t for two degrees of freedom, from a table
    found = [float(row[f"hit_rate_{name}"]) for name in ("low", "mean", "high")]
    assert found == pytest.approx([0.0, 0.2, 0.2 + margin])
    with opened(browser, comparison.folder / "report.html") as page:
        groups = page.inner_text("#groups")
        assert "20.0\n[0.0, 44.8]" in groups and "50.0\n[25.2, 74.8]" in groups
        assert f"task={FORMULA}" in groups and f"task={MARKUP}" in groups
        assert all(name in page.inner_text("#left-out") for name in comparison.summary["left_out"])
        assert "training steps" in page.inner_text("header") and page.locator("#runs a").count() == 6
        page.click("#groups tr:last-child a >> nth=-1")
        assert page.locator("#stage").count() == 1


@pytest.mark.parametrize("mode", ["report", "render"])
def test_mistakes_are_refused_before_anything_is_written(tmp_path, mode):
    (tmp_path / "empty").mkdir()
    with pytest.raises(mtt.ConfigError, match="Add run=FOLDER"):
        run(tmp_path / "out", *QUIET, f"mode={mode}")
    with pytest.raises(mtt.DataError, match="Give the folder of a run"):
        look_at(tmp_path / "empty", mode, tmp_path / "out")
    with pytest.raises(mtt.ConfigError, match=r"Choose another hydra\.run\.dir"):
        look_at(tmp_path / "empty", mode, tmp_path / "empty")
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("strokes.json", '{"format": 2, "strokes": []}', "Upgrade mtt"),
        ("strokes.json", '{"format": 1, "strokes": [{"angles": [[0, 0, null, 0]]}]}', "gaps in its angles"),
        ("summary.json", '{"format": 1, "eval": {"hit_rate": "high"}}', r"summary\.json is damaged"),
        ("metrics.jsonl", "steps\n{}", r"metrics\.jsonl is damaged"),
        ("episodes.csv", "throw;hit\r\na;1\r\n", "it lacks 'hit'"),
        ("episodes.csv", "throw,hit\r\na,1\r\nb,1\r\nTotal,2\r\n", "neither 0 nor 1"),
    ],
)
def test_a_damaged_file_is_named(trained, tmp_path, name, content, message):
    source = shutil.copytree(trained.folder, tmp_path / "run")
    (source / name).write_text(content)
    with pytest.raises(mtt.DataError, match=message):
        look_at(source, "report", tmp_path / "out")
    assert not any((tmp_path / "out").glob("*"))
