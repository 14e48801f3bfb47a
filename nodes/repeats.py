"""Lets a kernel skip a scenario that changes nothing that it reads."""

from .arrays import Floats
from .jit import kernel


@kernel
def repeats(table: Floats, first: int, last: int, scenario: int, earlier: int) -> bool:
    """Whether some rows are the same in a scenario as in an earlier one, as under most bumps of a cube."""
    same = earlier >= 0
    for row in range(first, last):
        same = same and table[row, scenario] == table[row, earlier]
    return same
