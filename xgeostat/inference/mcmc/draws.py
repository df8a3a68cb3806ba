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
from xgeostat.inference.log_likelihood import make_log_likelihood
from xgeostat.inference.mcmc.chains import ChainSchedule
from xgeostat.inference.mcmc.mean_model import mean_model
from xgeostat.inference.mcmc.priors import HEIGHTS
from xgeostat.inference.observations import Observations
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.problem import InferenceProblem, parameters_of, piece_area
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
    """The draws of all chains. Each property lists them chain after chain."""

    parameterization: Parameterization
    #: The samplers' rows, on chain and draw.
    rows: Array

    @property
    def problem(self) -> InferenceProblem:
        """The samples, and the family of processes for them."""
        return self.parameterization.problem

    @functools.cached_property
    def _parts(self) -> list[Array]:
        sizes = len(self.parameterization.coordinates), len(self.problem.observations.terms.names)
        return np.split(np.concatenate(self.rows), np.cumsum(sizes), axis=1)

    @property
    def positions(self) -> Array:
        """The vector of the parameterization in each draw."""
        return self._parts[0]

    @property
    def coefficients(self) -> Array:
        """The coefficients of the drift in each draw."""
        return self._parts[1]

    @property
    def fields(self) -> Array:
        """For counts, the latent field at each location in each draw."""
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
        names = [scale.name for scale in self.problem.transform.coordinates]
        rows = [self._values(number) for number in range(len(self.positions))] if names else []
        return {name: np.array([row[name] for row in rows]) for name in names}

    @property
    def mean_transform(self) -> dict[str, float]:
        """The mean of each parameter of the transform."""
        means = {name: float(values.mean()) for name, values in self._transforms.items()}
        return {**self.problem.transform.start, **means}

    @functools.cached_property
    def _factors(self) -> Array:
        """The factors that take each draw's variogram to the units of the mean transform."""
        variance_ratio, numbers = self.problem.transform.variance_ratio, range(len(self.positions))
        return variance_ratio(self.mean_transform) / np.array(
            [variance_ratio(self._values(n)) for n in numbers]
        )

    def parameters(self) -> dict[str, Array]:
        """Return the draws of each scalar parameter, by name."""
        rows = [parameters_of(model) for model in self._models]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | self._transforms

    def semivariances(self, lags: Array) -> Array:
        """Return each draw's semivariances, at lags with a row per axis."""
        pairs = zip(self._factors, self._models, strict=True)
        return np.array([factor * model._semivariance(*lags) for factor, model in pairs])

    def mean_model(self) -> Model:
        """Return the mean variogram."""
        return mean_model(self._models, self._factors, self.problem.observations)

    def component(self, number: int) -> Component:
        """Return the Gaussian process of one draw."""
        problem = self.problem
        field = self.fields[number] if problem.observations.counts else None
        transform = problem.transform_at(self._values(number))
        return Component(self.model(number), transform, self.coefficients[number], field)


@dataclass(frozen=True)
class FlexibleDraws(Draws):
    """Draws of a flexible model, whose positions are the log nugget and log partial sills."""

    @property
    def _part(self) -> Flexible:
        part = self.problem.flexible
        assert part is not None
        return part

    @functools.cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The nuggets, and a row of sills per draw."""
        weights = np.exp(self.positions) * [
            scale.unit for scale in self.parameterization.coordinates
        ]
        held = self.problem.variogram.held.get("nugget")
        if held is None:
            return weights[:, 0], weights[:, 1:]
        return np.full(len(weights), held), weights

    @property
    def heights(self) -> Array:
        """The heights of the pieces in each draw."""
        heights = np.sqrt(self._weights[1] / piece_area(self._part))
        return heights.reshape(-1, *self._part.heights.shape)

    def parameters(self) -> dict[str, Array]:
        """Return the draws of each scalar parameter, by name."""
        return {"nugget": self._weights[0], "sill": self._weights[1].sum(axis=1)}

    def semivariances(self, lags: Array) -> Array:
        """Return each draw's semivariances, at lags with a row per axis."""
        heights, axes = self.heights, tuple(range(1, self.heights.ndim))
        products = scipy.signal.fftconvolve(heights, np.flip(heights, axes), axes=axes)
        nodes = np.pad(products, [(0, 0), *[(1, 1)] * len(axes)]).reshape(len(heights), -1)
        corners, shares = interpolation(self._part._distance(lags), heights.shape[1:])
        covariances = piece_area(self._part) * (nodes[:, corners] * shares).sum(axis=1)
        totals = self._weights[0] + self._weights[1].sum(axis=1)
        return np.asarray(np.expand_dims(totals, tuple(range(1, lags.ndim))) - covariances)

    def mean_model(self) -> Model:
        """Return the exact mean variogram, from a root of the mean products of the heights."""
        part, heights = self._part, self.heights.reshape(len(self.positions), -1)
        sizes, directions = np.linalg.eigh(heights.T @ heights / len(heights))
        roots = (directions * np.sqrt(sizes.clip(0))).T[sizes > 1e-14 * sizes[-1]][::-1]
        roots *= np.where(roots.sum(axis=1, keepdims=True) < 0, -1, 1)
        found: list[Model] = [Flexible(r.reshape(part.heights.shape), part.support) for r in roots]
        if len(self.model(0).structures) > 1:
            found.insert(0, Nugget(self._weights[0].mean()))
        return sum(found[1:], found[0])


def label_draws(draws: Draws, schedule: ChainSchedule) -> xr.Dataset:
    """Return the draws of all that varies, as a Dataset on chain and draw."""
    observations, shape = draws.problem.observations, draws.rows.shape[:2]
    variables: dict[str, Variable] = {
        name: ((), values, {}) for name, values in _parameters(draws).items()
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
            name: (
                ("chain", "draw", *dims),
                np.reshape(values, shape + np.shape(values)[1:]),
                attrs,
            )
            for name, (dims, values, attrs) in variables.items()
        },
        coords | lags,
        {"seed": schedule.seed, "warmup": schedule.warmup},
    )


def _parameters(draws: Draws) -> dict[str, Array]:
    columns = draws.parameters()
    varying = {
        name: values
        for name, values in columns.items()
        if not np.allclose(values, values[0], 1e-12, 0)
    }
    return {
        name: _unwrap(values) if name.startswith("azimuth") else values
        for name, values in varying.items()
    }


def _unwrap(azimuths: Array) -> Array:
    """Keep azimuths within 90° of their mean, so that 179° and 1° do not average to 90°."""
    mean = np.angle(np.exp(2j * np.radians(azimuths)).sum(), deg=True) / 2 % 180
    return np.asarray((azimuths - mean + 90) % 180 + mean - 90)


def _locations(observations: Observations) -> dict[str, Any]:
    sites = observations.sites
    pairs = zip(sites.axes.names.values(), sample_coordinates(sites), strict=True)
    coordinates = {str(name): ("location", values) for name, values in pairs}
    return {"location": np.arange(len(sites))} | coordinates


def _semivariances(draws: Draws) -> tuple[Variable, dict[str, Any]]:
    problem, sites = draws.problem, draws.problem.observations.sites
    distances = np.linspace(0, problem.observations.diameter / 2, _LAGS + 1)[1:]
    coords: dict[str, Any] = {"lag": ("lag", distances, distance_units(sites))}
    lags = distances[None]
    if sites.dimensions > 1 and is_oriented(draws.model(0)):
        names = list(_DIRECTIONS)[: 2 + sites.dimensions]
        units = np.array([_DIRECTIONS[name] for name in names]).T[: sites.dimensions]
        lags = units[:, :, None] * distances
        coords = {"direction": names} | coords
    attrs = squared_attributes(sites, "semivariance")
    if problem.transform_at(draws.mean_transform):
        scale = "the link" if problem.observations.counts else "the scores"
        attrs = {"long_name": f"semivariance of {scale} of {sites.name}"}
    return (tuple(coords), draws.semivariances(lags), attrs), coords


def plug_in(draws: Draws, model: Model, neighbors: int | None) -> FittedProcess | None:
    """Return the process with the mean variogram, or None if the samples cannot occur under it."""
    log_likelihood = make_log_likelihood(draws.parameterization, neighbors, True, guide=model)
    observations, weights = draws.problem.observations, np.empty(0)
    if observations.counts:
        weights = observations.design.weights(draws.coefficients.mean(axis=0))
    point = log_likelihood.under(model, draws.mean_transform, weights)
    return point and log_likelihood.process(model, point)
