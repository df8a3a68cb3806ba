"""Awkward layouts of samples, and how far a neighbourhood's map lies from global kriging there."""

import functools
from dataclasses import dataclass, field

import numpy as np

import xgeostat as xg
from tests.oracles.covariances import covariance
from tests.oracles.kriging import monomials
from tests.support.samples import as_points

ROUGH = xg.Nugget(0.1) + xg.Exponential(sill=0.9, scale=15)
SMOOTH = xg.Nugget(0.001) + xg.Matern(scale=6, nu=1.5)
SCATTERED, ALONG = 300, 2500
RADIUS = 6371008.8


def uniform(random):
    return random.uniform(0, 100, (1200, 2))


def clouds(random):
    cells = np.indices((48, 48)).reshape(2, -1).T * 2.1
    holes = (32, 38, 23), (76, 72, 16), (82, 14, 9)
    return cells[np.all([np.hypot(*(cells - (x, y)).T) > size for x, y, size in holes], axis=0)]


def tracks(random):
    along, bends = np.linspace(0, 100, 240), random.uniform(-0.15, 0.15, 6)
    return np.vstack([np.c_[along, 9 + 16 * n + b * (along - 50)] for n, b in enumerate(bends)])


def clusters(random):
    crowds = random.uniform(10, 90, (6, 1, 2)) + random.normal(0, 2, (6, 200, 2))
    return np.vstack([*crowds, random.uniform(0, 100, (100, 2))])


def tight_clusters(random):
    return np.vstack(random.uniform(0, 100, (8, 1, 2)) + random.normal(0, 0.3, (8, 150, 2)))


def drill_holes(random):
    collars, slants = random.uniform(0, 100, (30, 1, 2)), random.normal(0, 0.1, (30, 1, 2))
    depths = np.broadcast_to(np.arange(50.0)[:, None], (30, 50, 1))
    return np.concatenate([collars + slants * depths, depths], axis=-1).reshape(-1, 3)


def line(random):
    return np.r_[random.uniform(0, 35, 500), random.uniform(50, 100, 300)][:, None]


def globe(random):
    """Return longitudes and latitudes all over the world, but for an ocean."""
    lon, lat = random.uniform(-180, 180, 1600), np.degrees(np.arcsin(random.uniform(-1, 1, 1600)))
    return np.c_[lon, lat][np.hypot(abs(lon) - 170, lat) > 50]


@dataclass(frozen=True)
class Problem:
    layout: object
    model: xg.Model
    #: Of the drift, and the same as arguments of `krige`.
    degree: int | None = 0
    options: dict = field(default_factory=dict, hash=False)

    @property
    def spherical(self):
        return self.layout is globe

    @functools.cached_property
    def places(self):
        return self.layout(np.random.default_rng(1))

    @functools.cached_property
    def among(self):
        return covariance(self.model, *[self.cartesian(self.places)] * 2)

    @functools.cached_property
    def values(self):
        noise = np.random.default_rng(2).standard_normal(len(self.places))
        return np.linalg.cholesky(self.among) @ noise

    def cartesian(self, places):
        if not self.spherical:
            return places
        lon, lat = np.radians(places.T)
        return RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]

    def points(self, places, values=None):
        if not self.spherical:
            return as_points(places, values)
        columns = {} if values is None else {"value": values}
        return xg.points({"lon": places[:, 0], "lat": places[:, 1]} | columns, crs="EPSG:4326")

    def targets(self, along=ALONG):
        """Return scattered targets, and then a transect."""
        low, high = self.places.min(axis=0), self.places.max(axis=0)
        scattered = np.random.default_rng(3).uniform(low, high, (SCATTERED, len(low)))
        shares = np.linspace([0.03, 0.11, 0.2], [0.97, 0.88, 0.9], along)[:, : len(low)]
        return np.vstack([scattered, low + shares * (high - low)])

    def krige(self, targets, neighbors, **options):
        options |= {"model": self.model, "neighbors": neighbors} | self.options
        data = self.points(self.places, self.values)
        return data.geo.krige(target=self.points(targets), **options)

    def towards(self, targets):
        return covariance(self.model, self.cartesian(self.places), self.cartesian(targets))

    def globally(self, targets):
        """Return the estimates and variances of one dense system."""
        drift, wanted = (monomials(each / 100, self.degree) for each in (self.places, targets))
        matrix = np.block([[self.among, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
        right = np.vstack([self.towards(targets), wanted.T])
        weights = np.linalg.solve(matrix, right)
        estimates = self.values @ weights[: len(self.places)]
        return estimates, self.model.total_sill - (weights * right).sum(axis=0)

    def measure(self, *neighborhoods):
        """Return for each the distance, the largest jump, and the mean ratio of the variances.

        The first two are in standard deviations of global kriging.
        """
        estimates, variances = self.globally(targets := self.targets())
        figures = []
        for neighbors in neighborhoods:
            result, deviations = self.krige(targets, neighbors), np.sqrt(variances)
            errors, ratios = result.estimate.values - estimates, result.variance.values / variances
            distance = np.sqrt(np.mean((errors / deviations)[:SCATTERED] ** 2))
            jump = (np.abs(np.diff(errors)) / deviations[1:])[SCATTERED:].max()
            figures.append((distance, jump, ratios[:SCATTERED].mean()))
        return figures


PROBLEMS = {
    **{
        f"{layout.__name__}, {name}": Problem(layout, model)
        for layout in (uniform, clouds, tracks, clusters)
        for name, model in (("exponential", ROUGH), ("Matérn", SMOOTH))
    },
    "tight clusters": Problem(tight_clusters, ROUGH),
    "line": Problem(line, ROUGH),
    "uniform, spherical": Problem(uniform, xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=30)),
    "drill holes": Problem(drill_holes, xg.Nugget(0.1) + xg.Exponential(range=(60, 60, 20))),
    "drill holes, spherical": Problem(
        drill_holes, xg.Nugget(0.1) + xg.Spherical(range=(60, 60, 20))
    ),
    "globe": Problem(globe, xg.Nugget(0.05) + xg.Exponential(scale=3e6)),
    "known mean": Problem(clouds, ROUGH, None, {"mean": 0}),
    "linear drift": Problem(tracks, ROUGH, 1, {"drift": "linear"}),
    "quadratic drift": Problem(clusters, ROUGH, 2, {"drift": "quadratic"}),
    "anisotropy of 10": Problem(
        clouds, xg.Nugget(0.02) + xg.Exponential(scale=(40, 4), azimuth=35)
    ),
    "zonal anisotropy": Problem(
        uniform, xg.Nugget(0.1) + xg.Exponential(scale=(np.inf, 7), azimuth=70)
    ),
}
