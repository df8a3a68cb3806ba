"""Every method as a small callable, so that one hard input can be put to all that it touches."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from sklearn.linear_model import LinearRegression

import xgeostat as xg
from tests.support.models import MODEL

CRS = "EPSG:32631"
COUNT = 60
THRESHOLDS = [4.5, 5.5]
GIBBS = xg.Gibbs(draws=16)
#: So small that the survey is cut into patches.
PATCHES = xg.ContinuousNeighborhood(max_points=32)
TILTED = xg.Nugget(0.1) + xg.Exponential(0.9, range=(60, 20), azimuth=35)
EXTENDED = xg.Extended(xg.Nugget(0.1) + xg.Exponential(0.9, range=40), {"height": 30})
LEARNED = xg.Regression(LinearRegression(), covariates=["height"])

#: Whether a fit to a few samples is a good one is not what these tests are about.
any_fit = pytest.mark.filterwarnings("ignore:The (fit|variogram) .*(on a bound|no spatial)")


def elevation(data):
    return 50 + 20 * np.sin(data.y / 9) * np.cos(data.x / 13)


def survey(count=COUNT):
    """Return a variable of each sort that a method takes, on whole coordinates.

    No two samples share one of the usual `cells`, and the first five lie on their centres.
    """
    random = np.random.default_rng(3)
    offsets = random.integers(-2, 3, (2, count)) * (np.arange(count) >= 5)
    x, y = 5.0 * np.array(np.divmod(random.choice(256, count, replace=False), 16)) + 5 + offsets
    value = 5 + np.sin(x / 7) + np.cos(y / 6) + 0.3 * random.standard_normal(count)
    columns = {
        "value": value,
        "other": value + 0.5 * random.standard_normal(count),
        "rock": 1.0 + 2 * (value > 5),
        "events": 1.0 * random.poisson(np.exp(value - 2.5)),
    }
    data = xg.points({"x": x, "y": y} | columns, crs=CRS)
    return data.assign(height=elevation(data))


def cells(bounds=(2.5, 2.5, 82.5, 87.5), resolution=5):
    grid = xg.grid(bounds=bounds, resolution=resolution, crs=CRS)
    return grid.assign(height=elevation(grid))


def raster():
    """Return whole numbers on a grid, with gaps."""
    grid, random = cells((2.5, 2.5, 62.5, 52.5)), np.random.default_rng(1)
    noise = xr.DataArray(random.standard_normal((2, 10, 12)), dims=("draw", "y", "x"))
    value = 6 + 0.6 * noise[0] + 2 * np.cos(grid.y / 7) + 2 * np.sin(grid.x / 6)
    columns = {"value": value, "other": value + noise[1], "rock": 1 + 2 * (value > 6)}
    grid = grid.assign(columns | {"events": value**2}).round()
    return grid.where(xr.DataArray(random.random((10, 12)) > 0.3, dims=("y", "x")))


def moved(data):
    """Return the data at eastings and northings as large as UTM's."""
    return data.assign_coords(x=data.x + 500_000, y=data.y + 5_000_000)


def edited(data, name, rows, values):
    """Return a copy in which some items of a variable or a coordinate are replaced."""
    data = data.copy(deep=True)
    data[name].values[rows] = values
    return data


@dataclass(frozen=True)
class Method:
    name: str
    #: Takes the data, the variable and options, and returns a Dataset.
    run: Callable
    var: str = "value"
    #: What it reads besides.
    others: tuple[str, ...] = ()

    def usual(self):
        """Return its result for the survey as it is."""
        return _usual(self)

    def __call__(self, data, var=None, **options):
        return self.plan(data, var, **options).compute()

    def plan(self, data, var=None, **options):
        if self.name in MAPS and "target" not in options:
            options["target"] = cells()
        with warnings.catch_warnings():
            # The samplers' runs are cut short.
            warnings.filterwarnings("ignore", "The chains for|The Gibbs sampler .*(settle|effect)")
            warnings.filterwarnings("ignore", ".* have no value, and were left out. If they lie")
            return self.run(data, var or self.var, **options)


@functools.cache
def _usual(method):
    return method(survey())


def _krige(**usual):
    return lambda data, var, **options: data.geo.krige(var, **{"model": MODEL} | usual | options)


def _krige_in_passes(data, var, **options):
    """Leave the survey to a second pass, whose samples are in another order than the first's."""
    too_many = xg.Neighborhood(max_points=2 * COUNT, min_points=2 * COUNT, isotropic=True)
    result = _krige(neighbors=[too_many, 16])(data, var, **options)
    return result.drop_vars("search_pass", errors="ignore")


def _cokrige(data, var, model=MODEL, **options):
    if isinstance(model, xg.Model) and not isinstance(model, xg.Coregionalization):
        sills = np.array([[1, 0.7], [0.7, 1.2]])
        shares = dict.fromkeys(model.structures, sills)
        model = xg.Coregionalization(["value", "other"], shares)
    return data.geo.krige([var, "other"], model=model, **options)


def _krige_twice_over(data, var, model=MODEL, **options):
    """Give the variable two equal steps, and return the first of the result."""
    steps = data.assign(value=data.value.expand_dims(time=[0, 1]))
    return steps.geo.krige(var, model=model, **options).isel(time=0)


def _krige_in_time(data, var, model=MODEL, **options):
    timed = xg.Metric(model, time_range=2) if isinstance(model, xg.Model) else model
    return _krige_twice_over(data, var, timed, **options)


@functools.cache
def log_fit():
    return survey().geo.fit_likelihood("value", transform="log", fixed={"nugget": 0.002})


@functools.cache
def posterior():
    options = {"draws": 10, "warmup": 10, "chains": 1, "seed": 1}
    return survey().geo.fit_bayes("value", fixed={"nugget": 0.1}, **options)


@functools.cache
def automatic_fit():
    return (survey().value - 5).geo.autofit()


def _krige_with(fitted):
    return lambda data, var, **options: data.geo.krige(var, **{"model": fitted()} | options)


def _censoring(run):
    """Know of the values up to 4 only that they are so, also in units a million times larger."""

    def censored(data, var, **options):
        values = data.get(var, data.value).values
        small = values.dtype.kind == "f" and (abs(values) < 1e-3).all()
        return run(data, var, censored=xg.Interval(upper=4e-6 if small else 4), **options)

    return censored


def _simulate(method):
    def run(data, var, **options):
        usual = {"model": MODEL, "realizations": 2, "seed": 1, "method": method}
        return data.geo.simulate(var, **usual | options).to_dataset(name="estimate")

    return run


def _cross_validate(**usual):
    def run(data, var, **options):
        return data.geo.cross_validate(var, **{"model": MODEL} | usual | options)

    return run


def _decluster(method):
    def run(data, var, **options):
        return data.geo.decluster(var, **{"method": method} | options).to_dataset(name="weight")

    return run


def _transform(verb, **usual):
    return lambda data, var, **options: verb(data, var, **usual | options)[[var]]


def _there_and_back(data, var, **options):
    return data.geo.nscore(var, **options).geo.back_transform(var)[[var]]


def _fit(data, var, model="spherical", fixed=None, **options):
    fitted = data.geo.variogram(var, **options).geo.fit(model, fixed=fixed)
    own = [each.range for each in fitted.structures if not isinstance(each, xg.Nugget)]
    sill = fitted.total_sill - fitted.nugget
    return xr.Dataset({"nugget": fitted.nugget, "sill": sill, "range": max(own, default=0)})


def _fit_likelihood(**usual):
    def run(data, var, **options):
        found = data.geo.fit_likelihood(var, **usual | options).parameters
        return xr.Dataset({name: found[name] for name in ("nugget", "sill", "range")})

    return run


def _fit_bayes(data, var, **options):
    usual = {"draws": 10, "warmup": 10, "chains": 1, "seed": 1}
    return data.geo.fit_bayes(var, **usual | options).draws[["nugget", "sill", "range"]]


def _table(*methods):
    return {method.name: method for method in methods}


KRIGING = _table(
    Method("moving", _krige(neighbors=16)),
    Method("global", _krige(neighbors="all")),
    Method("continuous", _krige(neighbors=PATCHES)),
    Method("passes", _krige_in_passes),
    Method("diagnostics", _krige(extras=["negative_weight_sum", "mean_distance"])),
    Method("simple", _krige(mean=5)),
    Method("universal", _krige(drift="quadratic")),
    Method("external", _krige(drift="height"), others=("height",)),
    Method("regression", _krige(mean=LEARNED), others=("height",)),
    Method("block", _krige(block=True)),
    Method("indicator", _krige(indicator=THRESHOLDS)),
    Method("categories", _krige(indicator="categories"), "rock"),
    Method("extended", _krige(model=EXTENDED), others=("height",)),
    Method("cokriging", _cokrige, others=("other",)),
    Method("series", _krige_twice_over),
    Method("space_time", _krige_in_time),
    Method("with_fit", _krige_with(log_fit)),
    Method("with_intervals", _censoring(_krige_with(log_fit))),
    Method("with_autofit", _krige_with(automatic_fit)),
    Method("with_posterior", _krige_with(posterior)),
)
GAUSSIAN = _table(
    *(Method(own, _simulate(own)) for own in ("turning_bands", "cholesky", "sequential_gaussian"))
)
CATEGORICAL = _table(
    *(Method(own, _simulate(own), "rock") for own in ("truncated_gaussian", "sequential_indicator"))
)
ANNEALING = _table(Method("annealing", _simulate(xg.Annealing(sweeps=20))))
SIMULATION = GAUSSIAN | CATEGORICAL | ANNEALING
#: These take a target.
MAPS = KRIGING | SIMULATION

VALIDATION = _table(
    Method("cross_validate", _cross_validate()),
    Method("cross_validate_continuous", _cross_validate(neighbors=PATCHES)),
    Method("cross_validate_all", _cross_validate(neighbors="all")),
)
DECLUSTERING = _table(
    Method("decluster_cells", _decluster("cells")),
    Method("decluster_polygons", _decluster("polygons")),
)
TRANSFORMS = _table(
    Method("nscore", _transform(xg.nscore)),
    Method("nscore_local", _transform(xg.nscore, ties="local", seed=1)),
    Method("nscore_gibbs", _transform(xg.nscore, ties=GIBBS, model=MODEL, seed=1)),
    Method("boxcox", _transform(xg.boxcox)),
    Method("back_transform", _there_and_back),
)
#: These give something for each sample.
SAMPLEWISE = VALIDATION | DECLUSTERING | TRANSFORMS

VARIOGRAMS = _table(
    Method("variogram", xg.variogram),
    Method("variogram_map", xg.variogram_map),
    Method("variogram_cloud", xg.variogram_cloud),
)
LIKELIHOODS = _table(
    Method("fit_likelihood", _fit_likelihood()),
    Method("fit_counts", _fit_likelihood(family="poisson", fixed={"nugget": 0.05}), "events"),
    Method("fit_intervals", _censoring(_fit_likelihood())),
    Method(
        "fit_shape",
        _fit_likelihood(family="negative_binomial", fixed={"nugget": 0, "shape": 20}),
        "events",
    ),
    Method("fit_bayes", _fit_bayes),
)
FITS = _table(Method("fit", _fit)) | LIKELIHOODS
ALL = MAPS | SAMPLEWISE | VARIOGRAMS | FITS

#: These bring their own model.
FITTED = ["with_fit", "with_intervals", "with_autofit", "with_posterior"]


def each(*groups, but=()):
    """Parametrize `method` over tables and names."""
    names = [name for own in groups for name in ([own] if isinstance(own, str) else own)]
    assert set(but) <= set(names)
    chosen = [name for name in names if name not in but]
    return pytest.mark.parametrize("method", [ALL[name] for name in chosen], ids=chosen)


def assert_alike(first, second, tolerance=1e-9):
    """Hold two results to the same values, whatever their coordinates."""
    assert list(first) == list(second)
    assert any(first[name].notnull().any() for name in first)
    for name in first:
        np.testing.assert_allclose(first[name], second[name], tolerance, tolerance, err_msg=name)
