"""The pressure limits file, as users save it."""

import json

import pytest

import mtt
from mtt_plugins.devices.limits import Limits, read_limits
from mtt_plugins.robots.real.pamy2 import NOMINAL_RANGE
from tests.helpers.mock_lab import LIMITS

TEXT = json.dumps(LIMITS, indent=2)
EXPECTED = Limits(
    [15000, 16000, 15000, 16000, 13000, 13000, 13000, 13000], [25000, 25000, 21500, 25000, 21000, 21000, 19000, 21900]
)


def read(tmp_path, content):
    path = tmp_path / "limits.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_limits(path, NOMINAL_RANGE)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n") + "\r\n\r\n",
        TEXT.upper(),
        TEXT.replace("15000", "1.5e4"),
        json.dumps({"arm": "Tübingen", **LIMITS}, ensure_ascii=False).encode("cp1252"),
        json.dumps(EXPECTED.as_json()),
    ],
    ids=["plain", "bom", "utf-16", "windows", "upper case", "exponent", "code page", "mtt's own"],
)
def test_every_way_of_saving_gives_the_same_limits(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "cannot be read as JSON"),
        ("[" * 100_000, "cannot be read as JSON"),
        ("[]", "no JSON object"),
        (" " * 2**21, "up to 1 MiB"),
        (TEXT.replace("max_pressures_ago", "max_pressure_ago"), "max_pressures_ago is missing"),
        (TEXT.replace("control_period", "Max_Pressures_Ago"), "appears twice"),
        (TEXT.replace("21500", "21,500"), "list of 4 numbers"),
        (TEXT.replace("21500", "21.500"), "not in bar"),
        (TEXT.replace("21500", "NaN"), "whole numbers"),
        (TEXT.replace("21500", "215000"), "from 9944 to 28944"),
        (TEXT.replace("21500", "15000"), "joint 2 is 15000, which is not below"),
        (json.dumps(LIMITS | {"nb_dofs": 6}), "nb_dofs"),
    ],
    ids=lambda value: value[:24],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(mtt.DataError, match=message):
        read(tmp_path, content)
