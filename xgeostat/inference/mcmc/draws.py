"""The draws of the chains: as models, as a Dataset that ArviZ reads, and as one plug-in fit."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.data.results import squared_attributes
from xgeostat.data.samples import sample_coordinates
from xgeostat.data.variograms import distance_units
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.log_likelihood import GaussianLikelihood, LaplaceLikelihood, covariances_of
from xgeostat.inference.mcmc.chains import ChainSchedule
from xgeostat.inference.mcmc.mean_model import LagRange, mean_model
from xgeostat.inference.mcmc.priors import HEIGHTS
from xgeostat.inference.observations import Observations
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.problem import parameters_of, piece_area
from xgeostat.models import Flexible, Model, Nugget
from xgeostat.models.flexible import interpolation
from xgeostat.models.model import is_oriented

Variable = tuple[tuple[str, ...], Any, dict[str, Any]]

_LAGS = 40
_HALF = 0.5**0.5
_DIRECTIONS = {
    "north": (0, 1, 0),
    "north-east": (_HALF, _HALF, 0),
    "east": (1, 0, 0),
    "south-east": (_HALF, -_HALF, 0),
    "up": (0, 0, 1),
}


@dataclass(frozen=True)
class Draws:
    """Each property has the chains one after another."""

    parameterization: Parameterization
    #: On chain and draw.
    rows: Array

    @functools.cached_property
    def _parts(self) -> list[Array]:
        sizes = (
            len(self.parameterization.coordinates),
            len(self.parameterization.problem.observations.terms.names),
        )
        return np.split(np.concatenate(self.rows), np.cumsum(sizes), axis=1)

    @property
    def positions(self) -> Array:
        """Those on the chart."""
        return self._parts[0]

    @property
    def coefficients(self) -> Array:
        """Those of the drift."""
        return self._parts[1]

    @property
    def fields(self) -> Array:
        """For counts, the hidden field at each location."""
        return self._parts[2]

    def _values(self, number: int) -> dict[str, float]:
        return self.parameterization.values(self.positions[number]) or {}

    def model(self, number: int) -> Model:
        """Return one draw's variogram, in the units of its own scores."""
        return self.parameterization.model(self.positions[number])

    @functools.cached_property
    def _models(self) -> list[Model]:
        return [self.model(number) for number in range(len(self.positions))]

    @functools.cached_property
    def _transforms(self) -> dict[str, Array]:
        """The free parameters of the transform."""
        names = [own.name for own in self.parameterization.problem.scoring.coordinates]
        rows = [self._values(number) for number in range(len(self.positions))] if names else []
        return {name: np.array([row[name] for row in rows]) for name in names}

    @property
    def usual(self) -> dict[str, float]:
        """The mean of each parameter of the transform."""
        means = {name: float(own.mean()) for name, own in self._transforms.items()}
        return {**self.parameterization.problem.scoring.start, **means}

    @functools.cached_property
    def _factors(self) -> Array:
        """What takes each variogram to the units of the usual scores."""
        stretch, numbers = self.parameterization.problem.scoring.stretch, range(len(self.positions))
        return stretch(self.usual) / np.array([stretch(self._values(n)) for n in numbers])

    def parameters(self) -> dict[str, Array]:
        """Name those that are single numbers."""
        rows = [parameters_of(model) for model in self._models]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | self._transforms

    def semivariances(self, lags: Array) -> Array:
        """Return those of each draw, at lags with a component per row."""
        pairs = zip(self._factors, self._models, strict=True)
        return np.array([factor * model._semivariance(*lags) for factor, model in pairs])

    def mean_model(self) -> Model:
        """Return the mean variogram."""
        observations = self.parameterization.problem.observations
        shortest, dimensions = observations.spacing() / 4, observations.sites.dimensions
        reach = LagRange(shortest, observations.diameter, dimensions)
        return mean_model(self._models, self._factors, reach)

    def component(self, number: int) -> Component:
        """Return the field of one draw."""
        problem = self.parameterization.problem
        field = self.fields[number] if problem.observations.counts else None
        transform = problem.transform(self._values(number))
        return Component(self.model(number), transform, self.coefficients[number], field)


@dataclass(frozen=True)
class FlexibleDraws(Draws):
    """Their positions are the logarithms of any free nugget, and of each piece's own sill."""

    @property
    def _part(self) -> Flexible:
        part = self.parameterization.problem.flexible
        assert part is not None
        return part

    @functools.cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The nuggets, and a row of sills per draw."""
        weights = np.exp(self.positions) * [own.unit for own in self.parameterization.coordinates]
        held = self.parameterization.problem.shape.held.get("nugget")
        if held is None:
            return weights[:, 0], weights[:, 1:]
        return np.full(len(weights), held), weights

    @property
    def heights(self) -> Array:
        """Those of each draw."""
        return np.sqrt(self._weights[1] / piece_area(self._part)).reshape(
            -1, *self._part.heights.shape
        )

    def parameters(self) -> dict[str, Array]:
        """Name those that are single numbers."""
        return {"nugget": self._weights[0], "sill": self._weights[1].sum(axis=1)}

    def semivariances(self, lags: Array) -> Array:
        """Return those of each draw, at lags with a component per row."""
        heights, axes = self.heights, tuple(range(1, self.heights.ndim))
        products = scipy.signal.fftconvolve(heights, np.flip(heights, axes), axes=axes)
        nodes = np.pad(products, [(0, 0), *[(1, 1)] * len(axes)]).reshape(len(heights), -1)
        corners, shares = interpolation(self._part._distance(lags), heights.shape[1:])
        covariances = piece_area(self._part) * (nodes[:, corners] * shares).sum(axis=1)
        totals = self._weights[0] + self._weights[1].sum(axis=1)
        return np.asarray(np.expand_dims(totals, tuple(range(1, lags.ndim))) - covariances)

    def mean_model(self) -> Model:
        """Be exact: a covariance is linear in the heights' products, whose mean has a root."""
        part, heights = self._part, self.heights.reshape(len(self.positions), -1)
        sizes, directions = np.linalg.eigh(heights.T @ heights / len(heights))
        roots = (directions * np.sqrt(sizes.clip(0))).T[sizes > 1e-14 * sizes[-1]][::-1]
        roots *= np.where(roots.sum(axis=1, keepdims=True) < 0, -1, 1)
        found: list[Model] = [Flexible(r.reshape(part.heights.shape), part.support) for r in roots]
        if len(self.model(0).structures) > 1:
            found.insert(0, Nugget(self._weights[0].mean()))
        return sum(found[1:], found[0])


def label_draws(draws: Draws, schedule: ChainSchedule) -> xr.Dataset:
    """Name all that varies."""
    observations, shape = draws.parameterization.problem.observations, draws.rows.shape[:2]
    variables: dict[str, Variable] = {
        name: ((), own, {}) for name, own in _parameters(draws).items()
    }
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    if observations.design.size:
        variables["coefficients"] = ("term",), draws.coefficients, {}
        coords["term"] = list(observations.terms.names)
    if isinstance(draws, FlexibleDraws):
        variables[HEIGHTS] = ("piece_x", "piece_y")[: draws.heights.ndim - 1], draws.heights, {}
    if observations.counts:
        variables["latent"] = ("location",), draws.fields, {"long_name": "link less its drift"}
        coords |= _locations(observations)
    variables["semivariance"], lags = _semivariances(draws)
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), np.reshape(own, shape + np.shape(own)[1:]), attrs)
            for name, (dims, own, attrs) in variables.items()
        },
        coords | lags,
        {"seed": schedule.seed, "warmup": schedule.warmup},
    )


def _parameters(draws: Draws) -> dict[str, Array]:
    columns = draws.parameters()
    varying = {name: own for name, own in columns.items() if not np.allclose(own, own[0], 1e-12, 0)}
    return {
        name: _unwrap(own) if name.startswith("azimuth") else own for name, own in varying.items()
    }


def _unwrap(azimuths: Array) -> Array:
    """Keep them within 90° of their mean, so that 179° and 1° do not average to 90°."""
    mean = np.angle(np.exp(2j * np.radians(azimuths)).sum(), deg=True) / 2 % 180
    return np.asarray((azimuths - mean + 90) % 180 + mean - 90)


def _locations(observations: Observations) -> dict[str, Any]:
    sites = observations.sites
    pairs = zip(sites.axes.names.values(), sample_coordinates(sites), strict=True)
    coordinates = {str(name): ("location", own) for name, own in pairs}
    return {"location": np.arange(len(sites))} | coordinates


def _semivariances(draws: Draws) -> tuple[Variable, dict[str, Any]]:
    problem, sites = (
        draws.parameterization.problem,
        draws.parameterization.problem.observations.sites,
    )
    distances = np.linspace(0, problem.observations.diameter / 2, _LAGS + 1)[1:]
    coords: dict[str, Any] = {"lag": ("lag", distances, distance_units(sites))}
    lags = distances[None]
    if sites.dimensions > 1 and is_oriented(draws.model(0)):
        names = list(_DIRECTIONS)[: 2 + sites.dimensions]
        units = np.array([_DIRECTIONS[name] for name in names]).T[: sites.dimensions]
        lags = units[:, :, None] * distances
        coords = {"direction": names} | coords
    attrs = squared_attributes(sites, "semivariance")
    if problem.transform(draws.usual):
        scale = "the link" if problem.observations.counts else "the scores"
        attrs = {"long_name": f"semivariance of {scale} of {sites.name}"}
    return (tuple(coords), draws.semivariances(lags), attrs), coords


def plug_in(draws: Draws, model: Model, neighbors: int | None) -> FittedProcess | None:
    """Return the law of the mean variogram, or None if the samples cannot occur under it."""
    problem = draws.parameterization.problem
    observations, design = problem.observations, problem.observations.design
    covariances = covariances_of(problem, neighbors, model)
    if observations.counts:
        weights = design.weights(draws.coefficients.mean(axis=0))
        return LaplaceLikelihood(observations, covariances).process(model, weights)
    if (found := GaussianLikelihood(problem, covariances, True).at(model, draws.usual)) is None:
        return None
    coefficients = design.coefficients(found.weights, found.level)
    component = Component(model, problem.transform(draws.usual), coefficients)
    return observations.setting(model).of([component])
