"""Compare a run's verdicts with the virtual lab's own truth."""

import csv
import json
import math
from typing import NamedTuple

SAME_BALL_S = 0.3  # the tracker first sees a ball within this time of its launch


class Comparison(NamedTuple):
    hits: int  # by the truth, as are the next two
    misses: int
    returned: int
    judged_correctly: int  # hit or miss
    landing_errors: list[float]  # m, where both say that the ball was hit


def read_truth(folder, about):
    lines = map(json.loads, (folder / "lab_truth.jsonl").read_text().splitlines())
    return [line for line in lines if line["about"] == about]


def compare(folder):
    """Pair each row of `episodes.csv` with its ball, by the time in the throw's name."""
    balls = read_truth(folder, "ball")
    hits = returned = correct = 0
    errors = []
    with (folder / "episodes.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        seen_at = float(row["throw"].removeprefix("live/"))
        (ball,) = [ball for ball in balls if -0.01 < seen_at - ball["time_s"] < SAME_BALL_S]
        hits, returned = hits + ball["hit"], returned + ball["returned"]
        correct += ball["hit"] == (row["hit"] == "1")
        if ball["hit"] and row["hit"] == "1":
            errors.append(math.dist(ball["landing"], (float(row["land_x_m"]), float(row["land_y_m"]))))
    return Comparison(hits, len(rows) - hits, returned, correct, errors)
