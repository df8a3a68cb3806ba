"""The random numbers of each variable, realization and purpose, which depend on nothing else."""

import enum
import zlib
from dataclasses import dataclass, replace

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.kernels.simulation.noise import hash_coordinates


class Purpose(enum.IntEnum):
    """What a stream is for. Renumbering would change the field of every seed."""

    STRUCTURE = 0
    NUGGET = 1
    ERROR = 2
    REDRAW = 3
    PATH = 4
    NODES = 5
    DRIFT = 6
    SCALE = 7


@dataclass(frozen=True)
class Streams:
    """The random streams of some realizations of a variable."""

    seed: int
    variable: str
    numbers: range = range(1)
    #: The keys of some steps of a series. Each realization then has a stream for each.
    steps: tuple[int, ...] = ()
    #: The label of the domain that is simulated, if there are any.
    domain: str | None = None

    def __len__(self) -> int:
        return len(self.numbers) * max(len(self.steps), 1)

    def of(self, numbers: range) -> "Streams":
        """Return the streams of other realizations."""
        return replace(self, numbers=numbers)

    def generators(self, purpose: Purpose, index: int = 0) -> list[np.random.Generator]:
        """Start a stream per realization."""
        name = self.variable if self.domain is None else f"{self.variable}\0{self.domain}"
        variable = zlib.crc32(name.encode())
        steps: list[tuple[int, ...]] = [(step,) for step in self.steps] or [()]
        keys = [(variable, n, purpose.value, index, *step) for n in self.numbers for step in steps]
        return [np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=k)) for k in keys]


def uniforms_at(coordinates: Array, randoms: list[np.random.Generator]) -> Array:
    """Return a row per stream of numbers between 0 and 1 that follow from the location alone."""
    keys = [int(random.integers(2**63)) for random in randoms]
    return (
        np.array([(hash_coordinates(coordinates, key) >> 12) + (2**51 + 0.5) for key in keys])
        / 2**52
    )


def normals_at(coordinates: Array, randoms: list[np.random.Generator]) -> Array:
    """Return a row per stream of standard normal numbers that follow from the location alone."""
    return scipy.special.ndtri(uniforms_at(coordinates, randoms))
