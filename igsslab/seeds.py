"""Seeds derived from a run's seed and a name, never from timing or from a worker."""

from __future__ import annotations

import hashlib
import secrets

from igsslab.errors import whole_number

# 31 bits suit every generator that a user's model may seed: NumPy, Mesa, R, NetLogo.
_MASK = 2**31 - 1


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a new one for the result to report."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed, least=0)


def derive_seed(seed: int, purpose: str) -> int:
    """A 64-bit seed for one purpose, unrelated to those for other purposes or seeds."""
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def evaluation_seed(seed: int, index: int) -> int:
    """The seed of a run's `index`-th evaluation. No two evaluations of a run share one."""
    key = derive_seed(seed, "evaluations")
    # This scrambles the index as an integer hash does. Adding, xor with a shift, and multiplying
    # by an odd number can each be undone, so two indices never give the same seed.
    bits = (index + key) & _MASK
    bits = ((bits ^ (bits >> 16)) * 0x45D9F3B + (key >> 32)) & _MASK
    bits = ((bits ^ (bits >> 15)) * 0x2C1B3C6D) & _MASK
    return bits ^ (bits >> 16)
