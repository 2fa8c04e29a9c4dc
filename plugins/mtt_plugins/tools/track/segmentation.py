"""Find the spots in one camera's frames that have the ball's colour and were not there before.

A pixel that the ball crossed during the exposure is a mix of the ball's colour and the background's. Dimmer light
or a shadow only scales the background's. So each pixel is measured along the part of the ball's colour that is
perpendicular to its own background colour: that responds to a blurred ball and ignores brightness.
"""

import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from mtt import Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.tools.track.camera import Image

MAX_SPOTS = 12  # per frame; those most like a flying ball are kept

NOWHERE = (math.inf, math.inf)

_ZERO = 64  # the 8-bit level that stands for no change, which leaves room for negative noise
_NOISE_MARGIN = 5.5  # standard deviations
_SMALLEST_SPOT_PX = 4
_WIDEST_SPOT = 0.1  # share of the picture's height
_MAX_OUTLINES = 200
_LEARN_EVERY = 16  # frames between updates of one row of the background
_LEARN_RATE, _LEARN_LIMIT = 0.3, 6.0  # the limit, in levels, keeps a passing object out of the background
_DUE_WITHIN = 0.03  # share of the picture's height; a spot this near to where the ball is due comes first
_RING_POINTS, _CLEAR_POINTS = 16, 15  # round a spot, and how many of them show the background round a ball
_ROUND = 1.2  # the length of a spot that is still round, in widths
_DARK = 6.0  # levels, below which a background's hue is noise
_ALIKE = 0.2  # sine of the angle between background and ball colour, below which the response fades


class Segmenter:
    """Keeps one camera's background.

    Args:
        colour: The ball's red, green and blue as the camera shows them.
        tolerance: The angle in RGB space by which a spot may differ from any mix of ball and background, rad.
        contrast: The least response that counts, in 8-bit levels. It is raised where the picture is noisy.
    """

    def __init__(self, size: tuple[int, int], colour: tuple[float, float, float], tolerance: float, contrast: float):
        width, height = size
        self._colour = (np.array(colour[::-1]) / np.linalg.norm(colour)).astype(np.float32)
        self._tolerance, self._contrast = math.tan(tolerance), contrast
        # Colour planes come first, so that the loops over a row use vector instructions.
        self._background = np.zeros((3, height, width), dtype=np.float32)
        self._axes = np.zeros((4, height, width), dtype=np.int8)  # each pixel's direction x 127, and its offset
        self._response = np.zeros((height, width), dtype=np.uint8)
        self._smooth, self._earlier, self._mask = self._response.copy(), self._response.copy(), self._response.copy()
        self._frames = 0

    def __call__(self, frame: Image, due: tuple[float, float] = NOWHERE) -> Floats:
        """Return up to `MAX_SPOTS` rows of u, v and width across the direction of blur, px, and likeness.

        Likeness is 1 for a spot that behaves like a flying ball, and falls to 0 for skin. `due` is the pixel at which
        the ball is expected, if it is being followed.
        """
        self._smooth, self._earlier = self._earlier, self._smooth
        rows = np.ascontiguousarray(frame).reshape(len(frame), -1)
        if self._frames == 0:
            self._background[:] = frame.transpose(2, 0, 1)
            _learn(rows, self._background, self._axes, self._colour, 0, 1)
        balance = _white_balance(rows, self._background)
        _respond(rows, self._axes, balance, self._response)
        _blur(self._response, self._smooth)
        threshold = max(self._contrast, _NOISE_MARGIN * _noise(self._smooth))
        _remove_broad_changes(self._smooth, min(int(_ZERO + threshold), 255))
        kept = _mask_rows(self._smooth, min(int(_ZERO + threshold), 255), self._mask)
        outlines, _ = cv2.findContours(self._mask[: len(kept)], cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        if len(outlines) > _MAX_OUTLINES:
            outlines = sorted(outlines, key=len)[-_MAX_OUTLINES:]
        boxes = np.array([cv2.boundingRect(outline) for outline in outlines], dtype=np.int64).reshape(-1, 4)
        boxes[:, 1] = kept[boxes[:, 1]]
        spots = _measure(boxes, self._smooth, threshold, rows, self._background, self._colour, balance, self._tolerance)
        ranks = _rate(spots, due, self._smooth, self._earlier, 2 * threshold, rows, self._background, balance)
        _learn(rows, self._background, self._axes, self._colour, self._frames % _LEARN_EVERY, _LEARN_EVERY)
        self._frames += 1
        return spots[np.argsort(-ranks)[:MAX_SPOTS], :4]


@compiled
def _remove_broad_changes(smooth: Image, threshold: int) -> None:
    """Subtract the local mean. A person, and the trace that one leaves in the background, then hardly respond.

    That only lowers the response, so it is done only at and beside the pixels above `threshold`.
    """
    height, width = smooth.shape
    step = max(height // 120, 1)
    marked = np.zeros(height + 2, dtype=np.bool_)
    for v in range(height):
        row, top = smooth[v], np.uint8(0)
        for u in range(width):
            top = max(top, row[u])
        marked[v + 1] = top > threshold
    if not marked.any():
        return
    excess = _local_excess(smooth, step)
    between = np.empty(excess.shape[1] + 1, dtype=np.float32)
    for v in range(height):
        if not (marked[v] or marked[v + 1] or marked[v + 2]):
            continue
        place = min(max((v + 0.5) / step - 0.5, 0.0), len(excess) - 1.0)
        above, below, share = excess[int(place)], excess[min(int(place) + 1, len(excess) - 1)], np.float32(place % 1.0)
        for cell in range(len(above)):
            between[cell] = above[cell] + share * (below[cell] - above[cell])
        between[-1], row = between[-2], smooth[v]
        for cell in range(len(above)):
            left, slope = between[cell], (between[cell + 1] - between[cell]) / step
            if max(left, between[cell + 1]) >= 0.5:
                start = cell * step + step // 2
                for u in range(start if cell else 0, min(start + step, width)):
                    row[u] = max(int(row[u]) - int(left + slope * (max(u - start, 0) + 0.5) + 0.5), 0)


@compiled
def _local_excess(smooth: Image, step: int) -> NDArray[Any]:
    """Return by how much the mean of the 7 x 7 nearest points of a grid is above zero, for each point of the grid."""
    height, width = (smooth.shape[0] - step // 2 - 1) // step + 1, (smooth.shape[1] - step // 2 - 1) // step + 1
    grid, sums = np.empty((height, width), dtype=np.int16), np.empty(width + 6, dtype=np.int16)
    for v in range(height):
        row, out = smooth[v * step + step // 2, step // 2 :], grid[v]
        for u in range(width):
            out[u] = row[u * step]
    excess, column = np.empty((height, width), dtype=np.float32), sums[3:-3]
    for v in range(height):
        column[:] = 0
        for other in range(v - 3, v + 4):
            row16 = grid[min(max(other, 0), height - 1)]
            for u in range(width):
                column[u] += row16[u]
        sums[:3], sums[-3:], line = column[0], column[-1], excess[v]
        a, b, c, d, e, f, g = sums[0:], sums[1:], sums[2:], sums[3:], sums[4:], sums[5:], sums[6:]
        for u in range(width):
            total = np.int32(a[u] + b[u] + c[u] + d[u] + e[u] + f[u] + g[u])
            line[u] = max(np.float32(total) * np.float32(1 / 49) - np.float32(_ZERO), np.float32(0))
    return excess


@compiled
def _learn(rows: Image, background: NDArray[Any], axes: NDArray[Any], colour: Floats, first: int, step: int) -> None:
    """Move every `step`th row of the background towards the frame, and renew its directions."""
    rate, limit, full = np.float32(_LEARN_RATE), np.float32(_LEARN_LIMIT), np.float32(127.0)
    ball_b, ball_g, ball_r = colour[0], colour[1], colour[2]
    for v in range(first, len(rows), step):
        row = rows[v]
        blue, green, red = background[0, v], background[1, v], background[2, v]
        for u in range(len(blue)):
            x, y, z = (
                np.float32(row[3 * u]) - blue[u],
                np.float32(row[3 * u + 1]) - green[u],
                np.float32(row[3 * u + 2]) - red[u],
            )
            # One share for all channels, or a step in brightness would pass through false hues.
            share = min(rate, limit / max(abs(x), abs(y), abs(z), limit))
            blue[u], green[u], red[u] = blue[u] + share * x, green[u] + share * y, red[u] + share * z
        for u in range(len(blue)):
            b, g, r = blue[u], green[u], red[u]
            shared = (b * ball_b + g * ball_g + r * ball_r) / (b * b + g * g + r * r + np.float32(_DARK**2))
            x, y, z = ball_b - shared * b, ball_g - shared * g, ball_r - shared * r
            scale = full / max(np.sqrt(x * x + y * y + z * z), np.float32(_ALIKE))
            x, y, z = np.rint(x * scale), np.rint(y * scale), np.rint(z * scale)
            axes[0, v, u], axes[1, v, u], axes[2, v, u] = x, y, z
            axes[3, v, u] = np.rint((x * b + y * g + z * r) / full)


@compiled
def _white_balance(rows: Image, background: NDArray[Any]) -> NDArray[Any]:
    """Return the gain per channel that gives the frame the background's tint, from the median over a grid."""
    height, width = background.shape[1:]
    ratios = np.empty((2, 15 * 20))
    for index in range(15 * 20):
        v, u = (2 * (index // 20) + 1) * height // 30, (2 * (index % 20) + 1) * width // 40
        green = (rows[v, 3 * u + 1] + 1.0) / (background[1, v, u] + 1.0)
        ratios[0, index] = green * (background[0, v, u] + 1.0) / (rows[v, 3 * u] + 1.0)
        ratios[1, index] = green * (background[2, v, u] + 1.0) / (rows[v, 3 * u + 2] + 1.0)
    return np.array([_middle(ratios[0]), 1.0, _middle(ratios[1])], dtype=np.float32)


@compiled
def _middle(values: Floats) -> float:
    """Return the median of values near 1, to about 0.0002. Bisection by counting uses vector instructions."""
    low, high = 0.25, 4.0
    for _ in range(14):
        middle, below = (low + high) / 2, 0
        for index in range(len(values)):
            below += values[index] < middle
        low, high = (middle, high) if 2 * below < len(values) else (low, middle)
    return (low + high) / 2


@compiled
def _respond(rows: Image, axes: NDArray[Any], balance: NDArray[Any], response: Image) -> None:
    gain_b, gain_g, gain_r = balance[0] / np.float32(127), balance[1] / np.float32(127), balance[2] / np.float32(127)
    for v in range(len(rows)):
        row, out, x, y, z, offset = rows[v], response[v], axes[0, v], axes[1, v], axes[2, v], axes[3, v]
        for u in range(len(out)):
            level = (
                gain_b * np.float32(row[3 * u]) * np.float32(x[u])
                + gain_g * np.float32(row[3 * u + 1]) * np.float32(y[u])
                + gain_r * np.float32(row[3 * u + 2]) * np.float32(z[u])
            )
            level += np.float32(_ZERO + 0.5) - np.float32(offset[u])
            out[u] = np.int32(min(max(level, np.float32(0)), np.float32(255)))


@compiled
def _blur(image: Image, smooth: Image) -> None:
    """Write each pixel's mean over 3 x 3 into `smooth`, in a third of OpenCV's time."""
    sums = np.empty(image.shape[1] + 2, dtype=np.uint16)  # of three rows, with each end repeated
    left, middle, right = sums[:-2], sums[1:-1], sums[2:]
    for v in range(len(image)):
        above, row, below, out = image[max(v - 1, 0)], image[v], image[min(v + 1, len(image) - 1)], smooth[v]
        for u in range(len(row)):
            middle[u] = above[u] + row[u] + below[u]
        sums[0], sums[-1] = sums[1], sums[-2]
        for u in range(len(row)):
            out[u] = np.uint16(left[u] + middle[u] + right[u] + 4) // np.uint16(9)


@compiled
def _mask_rows(smooth: Image, threshold: int, mask: Image) -> NDArray[Any]:
    """Mark the pixels above `threshold`, and return the rows of `smooth` that the first rows of `mask` stand for.

    Each run of empty rows shrinks to one, so that the search for outlines has less to scan.
    """
    kept, count, after_a_mark = np.empty(len(smooth), dtype=np.int64), 0, True
    for v in range(len(smooth)):
        row, out, marked = smooth[v], mask[count], np.uint8(0)
        for u in range(len(row)):
            mark = np.uint8(row[u] > np.uint8(threshold))
            out[u], marked = mark, np.uint8(marked | mark)
        if marked or after_a_mark:
            kept[count], count = v, count + 1
        after_a_mark = bool(marked)
    return kept[:count]


@compiled
def _noise(smooth: Image) -> float:
    """Return the response's standard deviation from steps between nearby pixels, clipped to ignore edges."""
    most = mean = 255.0
    for _ in range(2):
        total = count = 0.0
        for v in range(4, smooth.shape[0], 16):
            for u in range(4, smooth.shape[1], 16):
                total, count = total + min(abs(float(smooth[v, u]) - float(smooth[v, u - 4])), most), count + 1.0
        mean = total / count
        most = 3.0 * mean + 1.0
    return math.sqrt(math.pi) / 2 * mean


@compiled
def _measure(
    boxes: NDArray[Any],
    smooth: Image,
    threshold: float,
    rows: Image,
    background: NDArray[Any],
    colour: Floats,
    balance: NDArray[Any],
    tolerance: float,
) -> Floats:
    """Return u, v, width, peak response and length for those (left, top, width, height) boxes of the ball's colour."""
    spots = np.empty((len(boxes), 5))
    seen, behind, count = np.zeros(3), np.zeros(3), 0
    for left, top, width, height in boxes:
        if width * height < _SMALLEST_SPOT_PX or min(width, height) > _WIDEST_SPOT * len(smooth):
            continue
        peak = float(smooth[top : top + height, left : left + width].max()) - _ZERO
        floor = max(0.25 * peak, 0.5 * threshold)
        total = su = sv = suu = suv = svv = 0.0
        seen[:], behind[:] = 0.0, 0.0
        for v in range(max(top - 1, 0), min(top + height + 1, smooth.shape[0])):
            for u in range(max(left - 1, 0), min(left + width + 1, smooth.shape[1])):
                weight = float(smooth[v, u]) - _ZERO - floor
                if weight > 0.0:
                    total, su, sv = total + weight, su + weight * u, sv + weight * v
                    suu, suv, svv = suu + weight * u * u, suv + weight * u * v, svv + weight * v * v
                    for channel in range(3):
                        seen[channel] += weight * balance[channel] * rows[v, 3 * u + channel]
                        behind[channel] += weight * (background[channel, v, u] + 1.0)
        if not _is_mix(seen, behind, colour, tolerance):
            continue
        mean_u, mean_v = su / total, sv / total
        uu, uv, vv = suu / total - mean_u**2, suv / total - mean_u * mean_v, svv / total - mean_v**2
        narrow = (uu + vv) / 2 - math.hypot((uu - vv) / 2, uv)  # the variance across the blur
        spots[count, 0], spots[count, 1] = mean_u, mean_v
        spots[count, 2], spots[count, 3] = 4.0 * math.sqrt(max(narrow, 0.0)), peak  # a disc's diameter is 4 sigma
        spots[count, 4] = 4.0 * math.sqrt(max(uu + vv - narrow, 0.0))
        count += 1
    return spots[:count]


@compiled
def _rate(
    spots: Floats,
    due: tuple[float, float],
    smooth: Image,
    earlier: Image,
    changed: float,
    rows: Image,
    background: NDArray[Any],
    balance: NDArray[Any],
) -> Floats:
    """Replace each spot's peak by its likeness, and return how much each deserves to be kept.

    Skin has the colour of a blurred ball, but a flying ball has the background all round it. It is round, or else
    so fast that it was somewhere else in the `earlier` frame. A spot where the ball is `due` goes before all others.
    """
    height, width = smooth.shape
    ranks = np.empty(len(spots))
    for index, spot in enumerate(spots):
        free = 0
        for point in range(_RING_POINTS):
            angle, reach = 2 * math.pi * point / _RING_POINTS, max(spot[2], spot[4] / 2) + 3.0
            u = min(max(round(spot[0] + reach * math.cos(angle)), 0), width - 1)
            v = min(max(round(spot[1] + reach * math.sin(angle)), 0), height - 1)
            squares = shared = behind = 0.0
            for channel in range(3):
                seen, usual = balance[channel] * rows[v, 3 * u + channel], background[channel, v, u] + 1.0
                squares, shared, behind = squares + seen * seen, shared + seen * usual, behind + usual * usual
            free += squares - shared * shared / behind < changed * changed  # what a change of brightness leaves over
        u, v = round(spot[0]), round(spot[1])
        stayed = (float(earlier[v, u]) - _ZERO) / max(float(smooth[v, u]) - _ZERO, 1.0)
        stretch = spot[4] / (spot[2] + 0.5) - _ROUND
        likeness = min(free / _CLEAR_POINTS, 1.0) ** 2 * (
            1.0 - min(max(stayed, 0.0), 1.0) * min(max(stretch, 0.0), 0.9)
        )
        is_due = math.hypot(spot[0] - due[0], spot[1] - due[1]) < _DUE_WITHIN * height
        ranks[index], spot[3] = spot[3] * (likeness + 0.01) + 255.0 * is_due, likeness
    return ranks


@compiled
def _is_mix(seen: Floats, behind: Floats, colour: Floats, tolerance: float) -> bool:
    """Whether `seen` is close to a sum of `behind` and a positive amount of the unit vector `colour`."""
    off_plane = amount = area = 0.0
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):  # cross products, without allocating
        normal = behind[j] * colour[k] - behind[k] * colour[j]
        off_plane += normal * seen[i]
        amount += normal * (behind[j] * seen[k] - behind[k] * seen[j])
        area += normal * normal
    return abs(off_plane) * math.sqrt(area) < tolerance * amount
