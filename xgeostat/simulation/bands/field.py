"""The sum of a model's structures, each made in the way that suits it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgeostat.models import Flexible, GeneralizedCovariance, Linear, Model, Structure
from xgeostat.models.nugget import Jump
from xgeostat.simulation.bands.averages import MovingAverages, plan_averages
from xgeostat.simulation.bands.domain import Domain
from xgeostat.simulation.bands.jumps import Jumps
from xgeostat.simulation.bands.lines import LineProcesses, plan_lines
from xgeostat.simulation.bands.spectra import roughness
from xgeostat.simulation.bands.waves import Waves, plan_waves
from xgeostat.simulation.bands.windows import cut_windows
from xgeostat.simulation.rising import rising
from xgeostat.simulation.streams import Purpose, Streams
from xgeostat.spatial.space import Coordinates

Array = NDArray[np.float64]
Term = LineProcesses | Waves | MovingAverages | Jumps


@dataclass(frozen=True)
class Bands:
    """Makes the fields of a model without its nugget."""

    terms: tuple[Term, ...]
    domain: Domain
    #: Whether the model leaves the level open, which is then set to 0 at the domain's centre.
    floating: bool

    def realize(self, streams: Streams) -> "BandFields":
        """Return some realizations."""
        fields = BandFields(self, streams, np.zeros((len(streams), 1)))
        if not self.floating:
            return fields
        return BandFields(self, streams, fields.at(self.domain.center[:, None]))


@dataclass(frozen=True)
class BandFields:
    """Some realizations, which hold no more than their seeds."""

    bands: Bands
    streams: Streams
    levels: Array

    @property
    def gridded(self) -> bool:
        """Whether `over` can be used."""
        return bool(self.bands.domain.steps.any())

    def at(self, places: Array) -> Array:
        """Return a row per realization, at places of shape (3, count)."""
        out = np.zeros((len(self.streams), places.shape[1])) - self.levels
        for term, randoms in self._terms():
            out += term.at(places, randoms)
        return out

    def over(self, coordinates: Coordinates, offset: Array) -> Array:
        """Return a grid per realization, for a chunk of the domain's grid moved by `offset`."""
        shape = np.broadcast_shapes(*(axis.shape for axis in coordinates))
        out = np.zeros((len(self.streams), *shape))
        axes, view = rising(coordinates, out)
        for box, window in cut_windows(self.bands.domain, axes, offset):
            for term, randoms in self._terms():
                view[:, *box] += term.over(window, randoms)
        if self.bands.floating:
            view -= self.levels[..., None, None]
        return out

    def _terms(self) -> Iterator[tuple[Term, list[np.random.Generator]]]:
        for number, term in enumerate(self.bands.terms):
            yield term, self.streams.generators(Purpose.STRUCTURE, number)


def plan_bands(model: Model, domain: Domain, count: int | None) -> Bands:
    """Plan each structure with so many lines, or by default with enough."""
    parts = [piece for part in model.structures for piece in _pieces(part) if piece._weight]
    parts.sort(key=lambda part: (part.family, part.to_json()))  # so that a + b is b + a
    terms = tuple(_plan(part, domain, count) for part in parts if part.family != "nugget")
    return Bands(terms, domain, model.total_sill == np.inf)


def _pieces(part: Structure) -> list[Structure]:
    """Part a generalized covariance's rough term from its smooth ones, if they are valid alone."""
    if not isinstance(part, GeneralizedCovariance) or part.cubic < 0:
        return [part]
    return [Linear(part.linear), GeneralizedCovariance(cubic=part.cubic, quintic=part.quintic)]


def _plan(part: Structure, domain: Domain, count: int | None) -> Term:
    if isinstance(part, Jump):
        return Jumps(part)
    if isinstance(part, Flexible):
        return plan_averages(part, domain, count)
    lines = plan_lines(part, domain, count) if roughness(part) < 2 else None
    return lines or plan_waves(part, domain, count)
