"""How much input is accepted. docs/guides/recordings.md states the same figures."""

import mtt

TEXT_BYTES = 256 * 2**20
FILE_BYTES = 4 * 2**30
LINE_CHARACTERS = 100_000  # of a log
ROW_CHARACTERS = 4_000_000  # of a table of markers; Motive's row of IDs takes 280 for each rigid body
FILES = 100_000  # in all folders, sub-folders counted
THROWS = 100_000
SAMPLES = 20_000_000
CELLS = 100_000_000  # read from one table
CANDIDATES = 10_000  # markers, rigid bodies or topics in one file
NESTING = 8  # levels of folders, of HDF5 groups, and of JSON


def check(count: int, limit: int, what: str, where: object) -> None:
    if count > limit:
        raise mtt.DataError(f"{where} has more than {limit:,} {what}, which is mtt's limit. Give it a smaller part.")
