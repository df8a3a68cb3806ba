"""The draws of the chains: as models, as a Dataset that ArviZ reads, and as one plug-in fit."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xgeostat.arrays import Array
from xgeostat.covariance.vecchia import coarse_to_fine
from xgeostat.data.results import squared_attributes
from xgeostat.data.samples import sample_coordinates
from xgeostat.data.variograms import distance_units
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.log_likelihood import LogLikelihood
from xgeostat.inference.mcmc.chains import ChainSchedule
from xgeostat.inference.mcmc.priors import HEIGHTS
from xgeostat.inference.observations import Observations
from xgeostat.inference.parameterization import Parameterization
from xgeostat.inference.variogram import parameters_of, piece_area
from xgeostat.models import Flexible, Model, Nugget, ShapiroBotha, Structure
from xgeostat.models.flexible import interpolation
from xgeostat.models.model import is_oriented
from xgeostat.models.scaling import with_total_sill

_PIECES = "piece_x", "piece_y"
_LAGS = 40
_HALF = 0.5**0.5
_DIRECTIONS = {
    "north": (0, 1, 0),
    "north-east": (_HALF, _HALF, 0),
    "east": (1, 0, 0),
    "south-east": (_HALF, -_HALF, 0),
    "up": (0, 0, 1),
}

#: Structures are added until the mean is met to this share at every lag, but no more than so many.
_CLOSE, _MOST_STRUCTURES = 2e-3, 16
_CANDIDATES, _DISTANCES = 400, 40


class Draws(Sequence[Component]):
    """The draws of all chains, one chain after another, each as its Gaussian process."""

    def __init__(self, parameterization: Parameterization, rows: Array) -> None:
        """Take the samplers' rows, on chain and draw."""
        self.parameterization, self.observations = parameterization, parameterization.observations
        sizes = len(parameterization.coordinates), len(self.observations.terms.names)
        #: A row per draw: its vector, its drift's coefficients, and any latent field of counts.
        self._positions, self.coefficients, self.fields = np.split(
            np.concatenate(rows), np.cumsum(sizes), axis=1
        )
        names = [scale.name for scale in parameterization.transform.coordinates]
        values = [self._values(number) for number in range(len(self))] if names else []
        #: The draws of the transform's free parameters, and the mean of each of its parameters.
        self._transforms = {name: np.array([row[name] for row in values]) for name in names}
        means = {name: float(drawn.mean()) for name, drawn in self._transforms.items()}
        self.mean_values = parameterization.transform.start | means
        self.transform = parameterization.transform.transform(self.mean_values)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, number: int) -> Component:  # type: ignore[override]
        field = self.fields[number] if self.observations.counts else None
        transform = self.parameterization.transform.transform(self._values(number))
        return Component(self.model(number), transform, self.coefficients[number], field)

    def _values(self, number: int) -> dict[str, float]:
        return self.parameterization.values(self._positions[number]) or {}

    def model(self, number: int) -> Model:
        """Return one draw's variogram, in the units of its own scores."""
        return self.parameterization.model(self._positions[number])

    @functools.cached_property
    def _models(self) -> list[Model]:
        return [self.model(number) for number in range(len(self))]

    @functools.cached_property
    def _factors(self) -> Array:
        """The factors that take each draw's variogram to the units of the mean transform."""
        ratio = self.parameterization.transform.variance_ratio
        drawn = np.array([ratio(self._values(number)) for number in range(len(self))])
        return ratio(self.mean_values) / drawn

    def parameters(self) -> dict[str, Array]:
        """Return the draws of each scalar parameter, by name."""
        rows = [parameters_of(model) for model in self._models]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | self._transforms

    def semivariances(self, lags: Array) -> Array:
        """Return each draw's semivariances, at lags with a row per axis."""
        pairs = zip(self._factors, self._models, strict=True)
        return np.array([factor * model._semivariance(*lags) for factor, model in pairs])

    def mean_model(self) -> Model:
        """Return the mean variogram, as one model that is cheap to krige with."""
        models, shares = self._models, self._factors / len(self)
        parts = [[part for part in model.structures if part.family != "nugget"] for model in models]
        nugget = float(shares @ [model.nugget for model in models])
        found: list[Model] = [Nugget(nugget)] * (len(parts[0]) < len(models[0].structures))
        firsts = [structures[0] for structures in parts if structures]
        if spectral := [part for part in firsts if isinstance(part, ShapiroBotha)]:
            sills, first = shares @ np.array([part.sills for part in spectral]), spectral[0]
            found.append(ShapiroBotha(sills, first.frequencies, dimensions=first.dimensions))
        elif firsts:
            found += _mean_parametric(parts, shares, nugget, self.observations)
        return sum(found[1:], found[0])


class FlexibleDraws(Draws):
    """Draws of a flexible model, whose positions are the log nugget and log partial sills."""

    def __init__(self, parameterization: Parameterization, rows: Array, part: Flexible) -> None:
        super().__init__(parameterization, rows)
        weights = np.exp(self._positions) * [scale.unit for scale in parameterization.coordinates]
        held = parameterization.variogram.held.get("nugget")
        sills = weights[:, -part.heights.size :]
        self._nuggets = weights[:, 0] if held is None else np.full(len(self), held)
        self._part, self._sills = part, sills.sum(axis=1)
        self.heights = np.sqrt(sills / piece_area(part)).reshape(-1, *part.heights.shape)

    def parameters(self) -> dict[str, Array]:
        """Return the draws of each scalar parameter, by name."""
        return {"nugget": self._nuggets, "sill": self._sills}

    def semivariances(self, lags: Array) -> Array:
        """Return each draw's semivariances, at lags with a row per axis."""
        heights, axes = self.heights, tuple(range(1, self.heights.ndim))
        products = scipy.signal.fftconvolve(heights, np.flip(heights, axes), axes=axes)
        nodes = np.pad(products, [(0, 0), *[(1, 1)] * len(axes)]).reshape(len(heights), -1)
        corners, shares = interpolation(self._part._distance(lags), heights.shape[1:])
        covariances = piece_area(self._part) * (nodes[:, corners] * shares).sum(axis=1)
        totals = self._nuggets + self._sills
        return np.asarray(np.expand_dims(totals, tuple(range(1, lags.ndim))) - covariances)

    def mean_model(self) -> Model:
        """Return the exact mean variogram, from a root of the mean products of the heights."""
        part, heights = self._part, self.heights.reshape(len(self), -1)
        sizes, directions = np.linalg.eigh(heights.T @ heights / len(heights))
        roots = (directions * np.sqrt(sizes.clip(0))).T[sizes > 1e-14 * sizes[-1]][::-1]
        roots *= np.where(roots.sum(axis=1, keepdims=True) < 0, -1, 1)
        found: list[Model] = [Flexible(r.reshape(part.heights.shape), part.support) for r in roots]
        if len(self.model(0).structures) > 1:
            found.insert(0, Nugget(self._nuggets.mean()))
        return sum(found[1:], found[0])


def _mean_parametric(
    parts: list[list[Structure]], shares: Array, nugget: float, observations: Observations
) -> list[Model]:
    """Pick a few of the drawn structures, with new partial sills that match the mean."""
    lags = _matched_lags(observations, any(map(is_oriented, parts[0])))

    def curve(part: Model) -> Array:
        return np.append(part._semivariance(*lags), part.total_sill)

    mean = shares @ np.array([sum(map(curve, structures)) for structures in parts])
    spread = (part for number in coarse_to_fine(len(parts))[:_CANDIDATES] for part in parts[number])
    candidates = [with_total_sill(part, 1.0) for part in spread if part.total_sill]
    if not candidates:
        return list(parts[0])
    scale = np.maximum(mean + nugget, 1e-3 * mean[-1])
    chosen, sills = _choose(np.array([curve(part) / scale for part in candidates]).T, mean / scale)
    sills *= mean[-1] / math.fsum(sills)
    return [with_total_sill(candidates[n], sill) for n, sill in zip(chosen, sills, strict=True)]


def _choose(columns: Array, wanted: Array) -> tuple[list[int], Array]:
    """Select columns greedily by non-negative least squares; return them and their weights."""
    chosen, sills, rest = list[int](), np.empty(0), wanted
    for _ in range(4 * _MOST_STRUCTURES):
        basis = np.linalg.qr(columns[:, chosen])[0]
        lengths = np.linalg.norm(columns - basis @ (basis.T @ columns), axis=0)
        chosen.append(int((rest @ columns / (lengths + 1e-6)).argmax()))
        sills = scipy.optimize.nnls(columns[:, chosen], wanted)[0]
        chosen, sills = [n for n, sill in zip(chosen, sills, strict=True) if sill], sills[sills > 0]
        rest = wanted - columns[:, chosen] @ sills
        if np.abs(rest).max() < _CLOSE or len(chosen) == _MOST_STRUCTURES:
            break
    return chosen, sills


def _matched_lags(observations: Observations, oriented: bool) -> Array:
    """Return the lags that matter for these samples, as columns."""
    distances = np.geomspace(observations.spacing() / 4, observations.diameter, _DISTANCES)
    if not oriented:
        return distances[None]
    turns = np.linspace(0, np.pi, 12, endpoint=False)
    units = np.array([np.sin(turns), np.cos(turns)])
    if observations.sites.dimensions == 3:
        tilted = [np.vstack([units[:, ::2], np.full(6, rise)]) for rise in (0, -1, 1)]
        units = np.hstack([*tilted, [[0], [0], [1]]])
    return (units[:, :, None] * distances).reshape(len(units), -1)


def label_draws(draws: Draws, schedule: ChainSchedule) -> xr.Dataset:
    """Return the draws of all that varies, as a Dataset on chain and draw."""
    observations, shape = draws.observations, (schedule.chains, schedule.draws)

    def by_chain(values: Array, *dims: str, **attrs: Any) -> xr.Variable:
        stacked = values.reshape(shape + values.shape[1:])
        return xr.Variable(("chain", "draw", *dims), stacked, attrs)

    variables = {
        name: by_chain(_unwrap(values) if name.startswith("azimuth") else values)
        for name, values in draws.parameters().items()
        if not np.allclose(values, values[0], 1e-12, 0)
    }
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    if observations.design.size:
        variables["coefficients"] = by_chain(draws.coefficients, "term")
        coords["term"] = list(observations.terms.names)
    if isinstance(draws, FlexibleDraws):
        variables[HEIGHTS] = by_chain(draws.heights, *_PIECES[: draws.heights.ndim - 1])
    sites = observations.sites
    if observations.counts:
        variables["latent"] = by_chain(draws.fields, "location", long_name="link less its drift")
        coords["location"] = np.arange(len(sites))
        pairs = zip(sites.axes.names.values(), sample_coordinates(sites), strict=True)
        coords |= {str(name): ("location", values) for name, values in pairs}
    attrs = squared_attributes(sites, "semivariance")
    if draws.transform:
        scale = "the link" if observations.counts else "the scores"
        attrs = {"long_name": f"semivariance of {scale} of {sites.name}"}
    lags, labels = _labelled_lags(observations, is_oriented(draws.model(0)))
    variables["semivariance"] = by_chain(draws.semivariances(lags), *labels, **attrs)
    settings = {"seed": schedule.seed, "warmup": schedule.warmup}
    return xr.Dataset(variables, coords | labels, settings)


def _unwrap(azimuths: Array) -> Array:
    """Keep azimuths within 90° of their mean, so that 179° and 1° do not average to 90°."""
    mean = np.angle(np.exp(2j * np.radians(azimuths)).sum(), deg=True) / 2 % 180
    return np.asarray((azimuths - mean + 90) % 180 + mean - 90)


def _labelled_lags(observations: Observations, oriented: bool) -> tuple[Array, dict[str, Any]]:
    """Return the lags at which the draws' semivariances are reported, and their coordinates."""
    sites, distances = observations.sites, np.linspace(0, observations.diameter / 2, _LAGS + 1)[1:]
    coords: dict[str, Any] = {"lag": ("lag", distances, distance_units(sites))}
    if sites.dimensions == 1 or not oriented:
        return distances[None], coords
    names = list(_DIRECTIONS)[: 2 + sites.dimensions]
    units = np.array([_DIRECTIONS[name] for name in names]).T[: sites.dimensions]
    return units[:, :, None] * distances, {"direction": names} | coords


def plug_in(draws: Draws, model: Model, neighbors: int | None) -> FittedProcess | None:
    """Return the process with the mean variogram, or None if the samples cannot occur under it."""
    log_likelihood = LogLikelihood(draws.parameterization, neighbors, guide=model)
    observations, weights = draws.observations, np.empty(0)
    if observations.counts:
        weights = observations.design.weights(draws.coefficients.mean(axis=0))
    point = log_likelihood.under(model, draws.mean_values, weights)
    return point and log_likelihood.process(model, point)
