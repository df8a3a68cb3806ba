"""The model of points for a kriging from areas, when none is given."""

import functools
from dataclasses import replace

import numpy as np

from xgeostat.covariance.areas import AreaRecords
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.data.samples import Samples
from xgeostat.drift.terms import design_matrix, middle_origin, residuals, terms_of
from xgeostat.errors import DataError
from xgeostat.fitting.deconvolution import deconvolve
from xgeostat.fitting.model_selection import LEAST_LOCATIONS
from xgeostat.fitting.options import AUTO
from xgeostat.fitting.population import Population
from xgeostat.kriging.method import Method
from xgeostat.kriging.plan import make_trend
from xgeostat.models import Model, Nugget


def fit_point_model(steps: list[Samples], method: Method, family: str) -> tuple[Model, str | None]:
    """Deconvolve the areas, and any points, of some steps. Return the text of any warning too."""
    assert method.support is not None
    support, first = method.support.coarsened(), steps[0]
    found = [_populations(step, method) for step in steps]
    areas, points = [each[0] for each in found], [each[1] for each in found if len(each) > 1]
    if not any(each.values.any() for step in found for each in step):
        return Nugget(0), None
    if (count := sum(map(len, areas))) < LEAST_LOCATIONS:
        raise DataError(
            f"No model can be fitted to {count} area(s) of {first.name!r}. Give model=."
        )
    distinct = functools.partial(map, _distinct)
    numbers = [support.areas_of(step.coordinates, step.rows) for step in distinct(steps)]
    places = [each.coordinates for step in steps for each in distinct(step.secondary)]
    records = AreaRecords(support, np.hstack(numbers), np.hstack([np.empty((3, 0)), *places]))
    return deconvolve(areas, points, records, family, oriented=not first.axes.in_degrees)


def _distinct(samples: Samples) -> Samples:
    return samples.take(find_duplicates(samples).starts) if len(samples) else samples


def _populations(samples: Samples, method: Method) -> list[Population]:
    """Return the areas and any points of a step, less their mean or their least-squares drift."""
    sets, trend = (samples, *samples.secondary), make_trend(samples, method)
    rows = [trend.encode(each, method.coding) for each in sets]
    coordinates = np.hstack([each.coordinates for each in sets])
    covariates = np.hstack([each.covariates for each in rows])
    terms, values = (
        terms_of(method.degree_with(AUTO), samples),
        np.hstack([each.less_means()[0] for each in rows]),
    )
    rest = residuals(terms, coordinates, covariates, values)
    design = design_matrix(terms, coordinates, covariates, middle_origin(coordinates, covariates)).T
    parts = np.split(np.arange(len(rest)), [len(samples)])
    return [
        Population.of(replace(each, values=rest[part]), design[part])
        if len(each)
        else Population(
            coordinates.T[:0, : samples.cartesian_dimensions], rest[:0], rest[:0], design[:0]
        )
        for each, part in zip(sets, parts, strict=False)
    ]
