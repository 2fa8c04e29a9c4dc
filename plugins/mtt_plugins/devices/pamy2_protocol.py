"""The datagrams of the PAMY2 arm: raw little-endian C structs over UDP. Pressures are in bar, angles in degrees.

Eight-muscle lists are interleaved as everywhere in mtt. Like the driver, this module imports only the standard library.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

COMMAND = struct.Struct("<4HI20f")
STATE = struct.Struct("<9I4H20f" + "Ii6f" * 4 + "48f2f2I")
# The same bytes, less all that mtt does not read: the clock, the mode words and stop button, the set points, each
# joint's error word, angle, speed and pressures, and the two last error words.
_READ_STATE = struct.Struct("<16xI16xH2x2H" + "8xf4xf" * 4 + "I4x3f4xf4x" * 4 + "200x2I")
CLOCK_PERIOD_US = 2**32  # 71.6 minutes

_KEEP_RUNNING, _PRESSURE_CONTROL = 1, 1
_VIRTUAL_MARK = (0x744D, 0x4C56)  # "MtVL" in two mode words, by which the virtual lab tells itself from a real arm


class State(NamedTuple):
    clock_us: int
    angles: Sequence[float]
    speeds: Sequence[float]
    pressures: Sequence[float]
    set_points: Sequence[float]  # the pressures that the robot says it is aiming at
    stop_button: int = 0
    joint_errors: Sequence[int] = (0, 0, 0, 0)
    system_errors: int = 0
    hardware_errors: int = 0
    virtual: bool = False


def to_bar(units: float) -> float:
    """Convert from the lab's pressure units, in which its limit files are written."""
    return 0.0002 * units - 1.7888


def encode_command(counter: int, unix_time_us: int, pressures: Sequence[float]) -> bytes:
    joints = [0.0] * 20
    joints[2::5], joints[4::5] = pressures[0::2], pressures[1::2]
    return COMMAND.pack(counter % 2**16, _KEEP_RUNNING, _PRESSURE_CONTROL, 0, unix_time_us % CLOCK_PERIOD_US, *joints)


def decode_command(datagram: bytes) -> tuple[int, list[float]] | None:
    """Return the counter and the pressures, or None unless this is a command for pressure control."""
    if len(datagram) != COMMAND.size:
        return None
    values = COMMAND.unpack(datagram)
    if values[1:3] != (_KEEP_RUNNING, _PRESSURE_CONTROL):
        return None
    return values[0], _interleaved(values[7::5], values[9::5])


def decode_state(datagram: bytes) -> State | None:
    """Return None for a datagram of the wrong length."""
    if len(datagram) != STATE.size:
        return None
    values = _READ_STATE.unpack(datagram)
    return State(
        clock_us=values[0],
        angles=values[13:32:5],
        speeds=values[14:32:5],
        pressures=_interleaved(values[15:32:5], values[16:32:5]),
        set_points=[*values[4:12]],
        stop_button=values[3],
        joint_errors=values[12:32:5],
        system_errors=values[32],
        hardware_errors=values[33],
        virtual=values[1:3] == _VIRTUAL_MARK,
    )


def encode_state(state: State, counter: int) -> bytes:
    values: list[float] = [0] * 117
    values[0:4] = [counter % 2**32] * 3 + [1]
    values[4:9] = [state.clock_us % CLOCK_PERIOD_US] * 5
    values[9], values[11] = _VIRTUAL_MARK if state.virtual else (0, 0)
    values[10], values[12] = _PRESSURE_CONTROL, state.stop_button
    values[15:33:5], values[17:33:5] = state.set_points[0::2], state.set_points[1::2]
    values[33:65:8], values[35:65:8], values[36:65:8] = state.joint_errors, state.angles, state.speeds
    values[37:65:8], values[39:65:8] = state.pressures[0::2], state.pressures[1::2]
    values[115], values[116] = state.system_errors, state.hardware_errors
    return STATE.pack(*values)


def ahead(new: int, old: int, period: int) -> int:
    """Return by how much a counter that wraps at `period` has advanced; negative if it went back."""
    return (new - old + period // 2) % period - period // 2


def _interleaved(agonists: Sequence[float], antagonists: Sequence[float]) -> list[float]:
    muscles = [0.0] * 8
    muscles[0::2], muscles[1::2] = agonists, antagonists
    return muscles
