"""What the learner and its driver say to each other: frames of a fixed size, on a pair of sockets.

They lie on the path from a state to its action, so a report is laid out for numpy to use where it arrives.
Like the driver, this module imports only the standard library.
"""

import struct

# Two kinds of move are special to the table's guard. A nudge tests the wiring that it relies on, and passes it by.
# Steering is a position controller's slow motion; see `TableGuard.steered`.
HOLD, MOVE, END, NUDGE, STEER = range(5)
ORDER = struct.Struct("=B9d")  # one of those five, the time at which to answer, and eight pressures

# A report's numbers: these arrays, then its `TRAILER`.
ANGLES, SPEEDS, PRESSURES, DESIRED, SET_POINTS = slice(0, 4), slice(4, 8), slice(8, 16), slice(16, 24), slice(24, 32)
# When the state was read; its age by then; when the order's pressures left; whether the arm is virtual; and the length
# of the text that follows in place of all that, once the driver has stopped. Times are `time.monotonic`.
TRAILER = struct.Struct("=3d?I3x")
REPORT = struct.Struct(f"={SET_POINTS.stop}d{TRAILER.format[1:]}")


def last_report(cause: str) -> bytes:
    text = (cause or "The learner has gone.").encode(errors="replace")
    return bytes(REPORT.size - TRAILER.size) + TRAILER.pack(0.0, 0.0, 0.0, False, len(text)) + text
