"""Sums of squared differences by lag class, for many draws at the same pairs of samples."""

from xgeostat.kernels.compilation import kernel
from xgeostat.kernels.simd.pointer import Pointer, pointers
from xgeostat.kernels.simd.vector import multiply_add
from xgeostat.kernels.variogram.pairs import Pairs


@kernel
def add_squares(count: int, pairs: Pairs, width: int, draws: Pointer, sums: Pointer) -> None:
    """Add `count` pairs. A sample's draws, and a class's sums, are `width` vectors each."""
    pairs, draws, sums = pointers(pairs), pointers(draws), pointers(sums)
    for pair in range(count):
        first, second = draws + width * pairs.first[pair], draws + width * pairs.second[pair]
        row = sums + width * pairs.numbers[pair]
        for vector in range(width):
            difference = first[vector] - second[vector]
            row[vector] = multiply_add(difference, difference, row[vector])
