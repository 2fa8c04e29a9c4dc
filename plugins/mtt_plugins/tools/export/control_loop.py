"""One stroke with controller.onnx, on the sensor values in test_vectors.npz. It needs only numpy and onnxruntime."""

import time
from pathlib import Path

import numpy as np
import onnxruntime

folder = Path(__file__).parent
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1  # more threads only add jitter
controller = onnxruntime.InferenceSession(str(folder / "controller.onnx"), options)
sizes = {given.name: given.shape[1] for given in controller.get_inputs()}
for _ in range(3):  # the first calls are slow, so make them before the ball flies
    controller.run(None, {name: np.zeros((1, size), np.float32) for name, size in sizes.items()})
vectors, errors, seconds = dict(np.load(folder / "test_vectors.npz")), [], []

state = np.zeros((1, sizes.pop("state")), np.float32)  # zeros begin a stroke
for step, expected in enumerate(vectors["desired"]):  # on your arm: every 10 ms, while the ball flies
    sensors = {name: vectors[name][step : step + 1] for name in sizes}  # on your arm: read these
    began = time.perf_counter()
    desired, state = controller.run(["desired", "next_state"], {**sensors, "state": state})
    seconds.append(time.perf_counter() - began)
    errors.append(np.abs(desired[0] - expected).max())  # on your arm: send desired[0]

print(f"Largest difference from mtt: {np.max(errors):.1e}")
print(f"Time of a step: {1e3 * np.median(seconds):.2f} ms, 99th percentile {1e3 * np.percentile(seconds, 99):.2f} ms")
