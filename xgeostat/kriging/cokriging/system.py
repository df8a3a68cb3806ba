"""The cokriging problem, with every variable in units of its own standard deviation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgeostat.arrays import Array, Indices
from xgeostat.covariance.neighborhood import Neighborhood
from xgeostat.covariance.search import SearchIndex, build_index
from xgeostat.covariance.system import locate
from xgeostat.data.samples import Samples
from xgeostat.errors import require_memory
from xgeostat.kernels.covariance import PackedModel
from xgeostat.kriging.plan import FEW_SAMPLES
from xgeostat.models import Coregionalization, Nugget, Structure
from xgeostat.models.nugget import Jump
from xgeostat.models.packing import pack
from xgeostat.models.scaling import with_sill


@dataclass(frozen=True)
class Layer:
    """The samples of one variable, one per location, in the order of their index."""

    variable: int
    index: SearchIndex
    coordinates: Array
    #: In the data's units.
    values: Array
    errors: Array


@dataclass(frozen=True)
class CoSystem:
    """Samples and model. The first variable is the one to estimate."""

    #: One for each variable that has samples, the first among them.
    layers: tuple[Layer, ...]
    #: The variables that are known at each target.
    collocated: tuple[int, ...]
    #: Per variable, what is subtracted from its values, and what then divides them.
    centres: Array
    spreads: Array
    #: Whether the centres are the means. Otherwise each layer has an unknown one.
    simple: bool
    #: With a sill of 1 each, and the nugget last.
    structures: tuple[Structure, ...]
    #: A matrix for each of them.
    sills: Array
    min_points: int

    @property
    def variables(self) -> Indices:
        """The variable of each sample, layer after layer."""
        return np.concatenate([np.full(len(own.values), own.variable) for own in self.layers])

    @property
    def coordinates(self) -> Array:
        """Their places, of shape (3, count)."""
        return np.hstack([own.coordinates for own in self.layers])

    @property
    def errors(self) -> Array:
        """Their error variances."""
        return np.concatenate([own.errors / self.spreads[own.variable] ** 2 for own in self.layers])

    @property
    def values(self) -> Array:
        """Their values."""
        return np.concatenate([self.standardized(own.variable, own.values) for own in self.layers])

    @property
    def is_global(self) -> bool:
        """Whether every target uses every sample, so that one factorisation serves them all."""
        indices = [own.index for own in self.layers]
        unlimited = all(own.radius == math.inf and own.rules is None for own in indices)
        enough = self.min_points <= len(self.layers[0].values)
        return unlimited and enough and FEW_SAMPLES < len(self.values) == self.most

    @property
    def most(self) -> int:
        """The most samples that a target uses."""
        return sum(own.index.most for own in self.layers)

    def standardized(self, variable: int, values: Array) -> Array:
        """Put a variable's values in the system's units."""
        return (values - self.centres[variable]) / self.spreads[variable]

    def indicators(self, variables: Indices) -> Array:
        """Return a column per unknown mean, with 1 for the samples that have it."""
        unknown = [] if self.simple else [own.variable for own in self.layers]
        return (variables[:, None] == np.array(unknown, np.intp)).astype(np.float64)

    def packed(self) -> tuple[PackedModel, PackedModel]:
        """Return the model in the solver's terms, and that of the first variable but its nugget."""
        parts = zip(self.structures[:-1], self.sills[:, 0, 0], strict=False)
        own = pack(sum((with_sill(part, sill) for part, sill in parts), Nugget(0)))
        # Not cached: the cache takes a sum in any order for the same, and here the order counts.
        whole = pack.__wrapped__(sum(self.structures, Nugget(0)))
        count = len(self.spreads)
        return whole._replace(sill=own.sill, variables=count, crossed=self.sills.ravel()), own


def assemble_variables(
    variables: Sequence[Samples | None],
    model: Coregionalization,
    neighborhood: Neighborhood,
    means: Array | None,
    collocated: tuple[int, ...],
) -> CoSystem:
    """Set up the cokriging of samples in curve order. None stands for a variable without any."""
    present = [(number, own) for number, own in enumerate(variables) if own is not None]
    layers = tuple(_make_layer(*pair, model, neighborhood) for pair in present)
    centres = np.array([0 if own is None else np.median(own.values) for own in variables])
    variances = model.total_sill.diagonal()
    spreads = np.sqrt(np.where(variances > 0, variances, 1))
    correlated = {part: own for part, own in model.sills.items() if not isinstance(part, Nugget)}
    tolerance = max(*(own.index.coincident_reach for own in layers), 1e-100)
    system = CoSystem(
        layers=layers,
        collocated=collocated,
        centres=centres if means is None else means,
        spreads=spreads,
        simple=means is not None,
        structures=(*correlated, Jump(1.0, (tolerance,))),
        sills=np.array([*correlated.values(), model.nugget]) / np.outer(spreads, spreads),
        min_points=neighborhood.min_points,
    )
    require_memory(
        (40.0 if system.is_global else 128.0) * system.most**2,
        f"Cokriging from {system.most:,} neighbours",
        "Use a moving neighbourhood, such as neighbors=32.",
    )
    return system


def _make_layer(
    variable: int, samples: Samples, model: Coregionalization, neighborhood: Neighborhood
) -> Layer:
    duplicates, coordinates, groups = locate(samples)
    index, order = build_index(
        coordinates, groups, samples, sum(model.sills, Nugget(0)), neighborhood
    )
    values = duplicates.average(samples.values)
    return Layer(variable, index, coordinates[:, order], values[order], duplicates.errors[order])
