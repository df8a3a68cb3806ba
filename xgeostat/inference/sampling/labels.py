"""The draws as a Dataset that ArviZ reads."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.inference.observations import Observations
from xgeostat.inference.sampling.chains import Schedule
from xgeostat.inference.sampling.draws import Draws
from xgeostat.inference.sampling.flexible import FlexibleDraws
from xgeostat.inference.sampling.given_priors import HEIGHTS
from xgeostat.models.model import is_oriented
from xgeostat.spatial.results import squared_attributes
from xgeostat.spatial.samples import sample_coordinates
from xgeostat.spatial.variograms import distance_units

Array = NDArray[np.float64]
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


def label_draws(draws: Draws, schedule: Schedule) -> xr.Dataset:
    """Name all that varies."""
    observations, shape = draws.chart.problem.observations, draws.rows.shape[:2]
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
    places = {str(name): ("location", own) for name, own in pairs}
    return {"location": np.arange(len(sites))} | places


def _semivariances(draws: Draws) -> tuple[Variable, dict[str, Any]]:
    problem, sites = draws.chart.problem, draws.chart.problem.observations.sites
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
