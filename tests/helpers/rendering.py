"""Synthetic camera footage of a table tennis room, with the truth. It shares no code with the tracker."""

from dataclasses import dataclass

import cv2
import numpy as np
import yaml

WIDTH, HEIGHT, FPS = 640, 480, 180
RADIUS, HALF_WIDTH, HALF_LENGTH, FLOOR = 0.02, 0.7625, 1.37, -0.76
LANDMARKS = {
    "robot_left": (-HALF_WIDTH, -HALF_LENGTH, 0),
    "robot_right": (HALF_WIDTH, -HALF_LENGTH, 0),
    "opponent_right": (HALF_WIDTH, HALF_LENGTH, 0),
    "opponent_left": (-HALF_WIDTH, HALF_LENGTH, 0),
    "net_left": (-0.915, 0, 0.1525),
    "net_right": (0.915, 0, 0.1525),
}
TICK_S = 0.0005


@dataclass
class Lens:
    """A pinhole camera with one radial distortion term."""

    position: np.ndarray
    aim: np.ndarray
    focal: float = 520.0
    centre: tuple = (319.5, 239.5)
    k1: float = 0.0

    def __post_init__(self):
        self.position = np.array(self.position, dtype=float)
        forward = unit(self.aim - self.position)
        right = unit(np.cross(forward, [0, 1e-6, 1]))
        self.axes = np.array([right, np.cross(forward, right), forward])

    def project(self, points):
        local = (np.asarray(points) - self.position) @ self.axes.T
        flat = local[..., :2] / local[..., 2:]
        return self.centre + self.focal * flat * (1 + self.k1 * np.minimum((flat**2).sum(-1, keepdims=True), 1.5))

    def rays(self):
        seen = (np.stack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)), -1) - self.centre) / self.focal
        scale, squared = 1.0, (seen**2).sum(-1, keepdims=True)
        for _ in range(6):
            scale = 1 / (1 + self.k1 * squared * scale**2)
        return np.dstack([seen * scale, np.ones((HEIGHT, WIDTH))]) @ self.axes

    def marks(self, names=LANDMARKS):
        """Its exact entry in a calibration file, without intrinsics."""
        return {"size": [WIDTH, HEIGHT]} | {name: self.project(LANDMARKS[name]).tolist() for name in names}

    def intrinsics(self):
        return {"focal": float(self.focal), "centre": list(map(float, self.centre)), "distortion": [self.k1, 0, 0, 0]}


def unit(vector):
    return vector / np.linalg.norm(vector)


def throw(rng):
    """(N, 3) positions every `TICK_S` of a spinning ball from the launcher; every second one is struck back."""
    position = rng.uniform([-0.4, 1.5, 0.3], [0.4, 1.7, 0.6])
    velocity, spin = rng.uniform([-0.4, -6.0, 0.8], [0.4, -4.5, 1.8]), rng.normal(0, 40, 3)
    struck_back, path = rng.random() < 0.5, []
    while abs(position[1]) < 1.8 and position[2] > 0 and len(path) < 2.5 / TICK_S:
        path.append(position)
        lift = 0.008 * (spin[[1, 2, 0]] * velocity[[2, 0, 1]] - spin[[2, 0, 1]] * velocity[[1, 2, 0]])
        velocity = velocity + TICK_S * (lift - 0.13 * np.linalg.norm(velocity) * velocity - [0, 0, 9.81])
        position = position + TICK_S * velocity
        if position[2] < RADIUS and velocity[2] < 0 and (abs(position[:2]) < [HALF_WIDTH, HALF_LENGTH]).all():
            velocity = velocity * [0.75, 0.75, -0.9]
        if struck_back and position[1] < -1.4 and velocity[1] < 0:
            speed = rng.uniform(5, 12)  # up to the paper's smashes
            velocity = np.array([rng.uniform(-0.8, 0.8), speed, 4.0 - 0.35 * speed])
    return np.array(path)


class Room:
    """Cameras, colours, light and motion, all drawn from `seed`.

    Beside the throws it holds an orange ball of the same size that is waved about, a larger orange object that
    swings, a still orange box, a person who walks through the view of camera 0, and a sheet that covers the last
    camera every other second (given four cameras). With `players`, bare arms and legs move at both ends of the table.
    """

    def __init__(self, seed, throws=6, cameras=4, players=False):
        rng = self.rng = np.random.default_rng(seed)
        self.limbs = np.random.default_rng([seed, 1]).uniform(-1, 1, (36 * players, 10))
        self.lenses = [
            Lens(
                position=np.array([x, y, 1]) * rng.uniform([1.5, 2.2, 1.6], [2.2, 2.9, 2.3]),
                aim=rng.normal([0, 0.2 * y, 0.1], 0.08),
                focal=rng.uniform(480, 600),
                centre=rng.normal([319.5, 239.5], 4),
                k1=rng.uniform(-0.1, 0),
            )
            for x, y in [(-1, -1), (1, -1), (1, 1), (-1, 1)][:cameras]
        ]
        self.exposure = rng.uniform(0.002, 0.004)
        self.delays = rng.uniform(-0.00025, 0.00025, cameras)  # of the shutters
        self.colour = np.array([20, 130, 255]) + rng.uniform([-15, -20, -30], [25, 20, 0])
        self.phases = rng.uniform(0, 2 * np.pi, 12)
        self.hand = rng.uniform([-0.6, -1.2, 0.3], [0.6, 1.2, 0.5])
        self.waving = rng.uniform(2.0, 4.0, 3)  # rad/s; peak speeds come to about 1.5 m/s
        gap = np.full((int(0.25 / TICK_S), 3), np.nan)
        self.path = np.concatenate([part for _ in range(throws) for part in (gap, throw(rng))] + [gap[:100]])
        self.frame_sets = int(len(self.path) * TICK_S * FPS) - 2
        table = [(140, 70, 25), (70, 105, 30)][rng.integers(2)]  # blue or green
        floor = [(75, 120, 165), (110, 110, 115), (60, 60, 140)][rng.integers(3)]  # wood, grey or red
        self.backgrounds = [self._background(lens, table, floor) for lens in self.lenses]
        # Drawing fresh noise would take most of the time, so each frame takes a window of this at a random place.
        self.noise = np.rint(rng.normal(0, rng.uniform(3, 6), 2 * HEIGHT * WIDTH * 3)).astype(np.int8)

    def calibration(self, net_posts=True, intrinsics=True):
        """A calibration file's content: marks 0.5 px off and rounded, and intrinsics as good as a checkerboard's."""
        rng, entries = np.random.default_rng(int(1e6 * self.phases[0])), []
        for lens in self.lenses:
            entry = {"size": [WIDTH, HEIGHT]}
            for name in list(LANDMARKS)[: 6 if net_posts else 4]:
                entry[name] = np.rint(rng.normal(lens.project(LANDMARKS[name]), 0.5)).tolist()
            if intrinsics:
                entry["focal"] = lens.focal * rng.normal(1, 0.003)
                entry["centre"] = rng.normal(lens.centre, 1.5).tolist()
                entry["distortion"] = [rng.normal(lens.k1, 0.005), 0, 0, 0]
            entries.append(entry)
        return {"format": 1, "cameras": entries}

    def ball(self, time):
        """The thrown ball's position; NaN between throws."""
        index, share = divmod(max(time, 0) / TICK_S, 1)
        return (1 - share) * self.path[int(index)] + share * self.path[int(index) + 1]

    def render(self, index):
        """Return frame set `index`, the ball's position, and how many cameras have a clear view of its centre."""
        time = index / FPS
        frames, clear = zip(*(self._frame(camera, time) for camera in range(len(self.lenses))), strict=True)
        return frames, self.ball(time), sum(clear)

    def write(self, folder):
        """Write Motion JPEG videos and calibration.yaml, and return the videos' paths."""
        paths = [folder / f"camera_{index}.avi" for index in range(len(self.lenses))]
        writers = [cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), FPS, (WIDTH, HEIGHT)) for path in paths]
        for index in range(self.frame_sets):
            for writer, frame in zip(writers, self.render(index)[0], strict=True):
                writer.write(frame)
        for writer in writers:
            writer.release()
        (folder / "calibration.yaml").write_text(yaml.safe_dump(self.calibration(), default_flow_style=None))
        return paths

    def _waved(self, time):
        return self.hand + np.array([0.35, 0.35, 0.2]) * np.sin(self.waving * time + self.phases[:3])

    def _swung(self, time):
        return np.array([0.5 * np.sin(4 * time + self.phases[3]), -1.55, 0.35 + 0.15 * np.cos(3 * time)])

    def _frame(self, camera, time):
        lens, frame = self.lenses[camera], self.backgrounds[camera].copy()
        moments = time + self.delays[camera] + self.exposure * np.linspace(-0.5, 0.5, 9)
        ball = self.ball(time)
        self._players(frame, lens, time)
        if (abs(ball[:2]) < [HALF_WIDTH, HALF_LENGTH]).all():
            self._sphere(frame, lens, np.array([ball * [1, 1, 0]]), 1.3 * RADIUS, np.zeros(3), 0.5 / (1 + 8 * ball[2]))
        spheres = [(self.ball, RADIUS), (self._waved, RADIUS), (self._swung, 0.06)]
        spheres = [(np.array([place(moment) for moment in moments]), radius) for place, radius in spheres]
        spheres = [(places[np.isfinite(places[:, 0])], radius) for places, radius in spheres]
        spheres = [(places, radius) for places, radius in spheres if len(places)]
        for places, radius in sorted(spheres, key=lambda sphere: -np.linalg.norm(sphere[0][0] - lens.position)):
            crossing = lens.position + (places[0] - lens.position) * lens.position[1] / (lens.position - places[0])[1]
            behind_net = places[0, 1] * lens.position[1] < 0 and crossing[2] < 0.1525 and abs(crossing[0]) < 0.915
            self._sphere(frame, lens, places, radius, self.colour, 0.65 if behind_net else 1.0)

        left = right = 0
        if camera == 0:
            left = int(250 + 220 * np.sin(0.9 * time + self.phases[4]))
            right = left + 150
            frame[:, left:right] = (70, 60, 55)
            cv2.ellipse(frame, (left + 75, 90), (40, 55), 0, 0, 360, (120, 150, 205), -1)  # a face
        elif camera == 3 and time % 2 > 1:
            frame[:], right = (45, 45, 50), WIDTH
        u, v = lens.project(ball)
        clear = 0 <= u < WIDTH and 0 <= v < HEIGHT and not left <= u < right
        for place, radius in [(self._waved(time), RADIUS), (self._swung(time), 0.06)]:
            sight, other = ball - lens.position, place - lens.position
            clear &= not (other @ other < sight @ sight and np.linalg.norm(np.cross(unit(sight), other)) < radius)

        # The light drifts, flickers with the mains and changes tint; every 1.3 s a warm lamp is switched.
        lamp = int(time / 1.3 + self.phases[5]) % 2
        gain = (0.8 + 0.2 * np.sin(1.7 * time + self.phases[6])) * (1 + 0.04 * np.sin(2 * np.pi * 100 * time))
        tint = 0.05 * np.sin(1.1 * time + self.phases[7]) + 0.06 * lamp
        gains = gain * (0.7 + 0.35 * lamp) * np.array([1 - tint, 1, 1 + tint])
        for band in range(HEIGHT // 16):  # and a shadow wanders up and down the picture
            shade = 1 - 0.3 * np.exp(-(((band - 15 - 15 * np.sin(time + self.phases[8 + camera])) / 5) ** 2))
            rows = frame[16 * band : 16 * band + 16]
            cv2.transform(rows, np.diag(shade * gains), dst=rows)
        start = self.rng.integers(frame.size)
        return cv2.add(frame, self.noise[start : start + frame.size].reshape(frame.shape), dtype=cv2.CV_8U), clear

    def _players(self, frame, lens, time):
        """Skin and patches of clothing, behind the ball. Each part sways about its own place."""
        for number, limb in enumerate(self.limbs):
            sway = np.sin((5 + 2 * limb[3:6]) * time + 3 * limb[6:9])
            start = (0.0, 2.0 * (-1) ** number, 0.15) + limb[:3] * (0.9, 0.25, 0.6) + 0.12 * sway
            ends = lens.project(np.array([start, start + 0.2 * unit(limb[3:6] + 0.4 * sway)]))
            thickness = lens.focal * (0.06 + 0.025 * limb[9]) / np.linalg.norm(start - lens.position)
            colour = np.array((110, 150, 220) if number % 6 < 5 else (90, 50, 40)) * (0.85 + 0.15 * limb[0])
            first, last = np.rint(16 * np.clip(ends, -2000, 2000)).astype(int).tolist()
            cv2.line(frame, first, last, colour.tolist(), max(round(thickness), 1), cv2.LINE_AA, 4)

    @staticmethod
    def _sphere(frame, lens, places, radius, colour, opacity):
        """Blend in a sphere, lit from above, averaged over its `places` during the exposure."""
        centres = lens.project(places)
        size = lens.focal * radius / ((places[0] - lens.position) @ lens.axes[2])
        low = np.maximum(np.floor(centres.min(0) - size - 2), 0).astype(int)
        high = np.minimum(np.ceil(centres.max(0) + size + 3), [WIDTH, HEIGHT]).astype(int)
        if size <= 0 or (high <= low).any():
            return
        du = np.arange(low[0], high[0]) - centres[:, 0, None, None]
        dv = np.arange(low[1], high[1])[:, None] - centres[:, 1, None, None]
        cover = opacity * np.clip(0.5 + (size - np.hypot(du, dv)) / 1.6, 0, 1)  # the edge is as soft as the lens
        lit = (cover * (0.8 - 0.2 * np.clip(dv / size, -1, 1))).mean(0)[..., None]
        patch = frame[low[1] : high[1], low[0] : high[0]]
        patch[:] = np.rint(patch * (1 - cover.mean(0)[..., None]) + lit * colour)

    def _background(self, lens, table, floor):
        rays, origin = lens.rays(), lens.position

        def meet(axis, level):
            return np.moveaxis(origin + rays * ((level - origin[axis]) / rays[..., axis, None]), -1, 0)

        x, y, _ = meet(2, FLOOR)
        image = np.array(floor) * (0.9 + 0.12 * np.sin(37 * np.floor(x / 0.15) + 11 * np.floor(y / 0.9)))[..., None]
        image[(abs(x) > 3) | (abs(y) > 3.6) | (rays[..., 2] > 0)] = (170, 175, 175)
        for colour in [self.colour, *self.rng.uniform(20, 230, (8, 3))]:  # clutter
            corner = self.rng.integers([HEIGHT - 40, WIDTH - 40])
            image[corner[0] : corner[0] + 30, corner[1] : corner[1] + 40] = 0.8 * colour
        x, y, _ = np.abs(meet(2, 0.0))
        top = (x < HALF_WIDTH) & (y < HALF_LENGTH)
        image[top] = table
        image[top & ((x > HALF_WIDTH - 0.02) | (y > HALF_LENGTH - 0.02) | (x < 0.003))] = 225
        x, _, z = meet(1, 0.0)
        net = (abs(x) < 0.915) & (z > 0) & (z < 0.1525)
        image[net] = 0.65 * image[net] + 10
        image[net & (z > 0.1375)] = 225
        return cv2.GaussianBlur(image, (0, 0), 0.7).astype(np.uint8)
