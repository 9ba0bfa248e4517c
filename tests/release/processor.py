"""Whether this machine rounds as the one that made the snapshots. Running this module records it.

The probe uses nothing of igsslab, so a change in igsslab can never switch a test off.
"""

import zlib
from pathlib import Path

import numpy as np

RECORD = Path(__file__).parent / "snapshots" / "rounding.txt"


def rounding():
    """A checksum of the operations that NumPy and BLAS carry out differently on each processor."""
    matrix = np.random.default_rng(0).random((40, 40))
    results = np.exp(matrix), np.tanh(matrix), matrix @ matrix, np.linalg.solve(matrix, matrix.T)
    return f"{zlib.crc32(np.array(results).tobytes()):08x}"


def rounds_as_recorded():
    return rounding() == RECORD.read_text("utf-8").strip()


if __name__ == "__main__":
    RECORD.write_text(rounding() + "\n", "utf-8")
