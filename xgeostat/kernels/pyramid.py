"""Any stretch of an endless random process on a line, at a cost that follows its length alone.

Each level holds one octave of the spectrum, as filtered noise on nodes twice as far apart as those
of the level below. From the top down, a level is interpolated halfway and the next is added.
"""

from typing import NamedTuple

import numpy as np

from xgeostat.kernels.compilation import helper
from xgeostat.kernels.noise import STRIDE, add_filtered, clear, fill_noise, scramble
from xgeostat.kernels.pointer import Pointer

#: The nodes on each side that a level's filter reads, and that the interpolation does.
REACH, HALFWAY = 24, 6
TAPS = 2 * REACH + 1


class Pyramid(NamedTuple):
    """The filters of a process."""

    levels: int
    #: The lowest level's nodes are 2 to this power apart. An octave's noise depends on no more.
    finest: int
    #: `TAPS` weights per level, from the lowest up.
    filters: Pointer
    halfway: Pointer


class Stretch(NamedTuple):
    """Room for one stretch."""

    values: Pointer
    coarser: Pointer
    scratch: Pointer


def allocate_stretch(nodes: float) -> Stretch:
    """Make room for this many nodes."""
    return Stretch(*np.zeros((3, int(nodes) + TAPS + 4 * HALFWAY + 2 * STRIDE)))


@helper
def synthesize(pyramid: Pyramid, key: int, first: int, last: int, room: Stretch) -> Pointer:
    """Return the process at the nodes from `first` to `last`."""
    values, coarser, above = room.values, room.coarser, 0
    for level in range(pyramid.levels - 1, -1, -1):
        margin = 2 * HALFWAY if level else 0
        low = (first >> level) - margin
        count = (last >> level) + margin + 1 - low
        clear(values, count)
        if level < pyramid.levels - 1:
            _refine(pyramid, coarser + ((low >> 1) - above), low & 1, count, room.scratch, values)
        noise = scramble(key, pyramid.finest + level)
        fill_noise(noise, low - REACH, count + 2 * REACH, room.scratch)
        add_filtered(room.scratch, pyramid.filters + TAPS * level, TAPS, count, values)
        values, coarser, above = coarser, values, low
    return coarser


@helper
def _refine(
    pyramid: Pyramid, coarser: Pointer, odd: int, count: int, between: Pointer, out: Pointer
) -> None:
    """Interleave nodes with the values between them. If `odd`, skip the first node."""
    pairs = (count + 1) // 2
    clear(between, pairs)
    add_filtered(coarser + (1 - HALFWAY), pyramid.halfway, 2 * HALFWAY, pairs, between)
    even, uneven = (between, coarser + 1) if odd else (coarser, between)
    for pair in range(pairs):
        out[2 * pair], out[2 * pair + 1] = even[pair], uneven[pair]
