"""What the samples say of the random scale of a field under Student's copula."""

import numpy as np
import scipy

from xgeostat.arrays import Array
from xgeostat.covariance.cholesky import Dense
from xgeostat.covariance.duplicates import find_duplicates
from xgeostat.covariance.neighborhood import DEFAULT_NEIGHBORS
from xgeostat.covariance.vecchia import Vecchia
from xgeostat.data.samples import Samples
from xgeostat.drift.terms import design_matrix, find_classes, middle_origin, terms_of
from xgeostat.errors import ModelError, warn
from xgeostat.fitting.process import FittedProcess
from xgeostat.margins.student import RandomScale, StudentMargin
from xgeostat.models.packing import search_scaling

#: Beyond so many locations Vecchia's factor is quicker, and the scale is all but certain anyway.
_MOST_EXACT = 1000
#: A sample dominates the scale with this share of the squared errors, if that is so improbable.
_LARGE_SHARE, _FALSE_ALARMS = 0.2, 1e-4


def prior_scale(process: FittedProcess) -> RandomScale:
    """Return the scale of each component without any samples."""
    margins = (component.transform for component in process.components)
    freedom = np.array([[margin.df] for margin in margins if isinstance(margin, StudentMargin)])
    return RandomScale(freedom, freedom)


def scale_given(process: FittedProcess, samples: Samples, scores: Array) -> RandomScale:
    """Return the scale of each component, given a row of its scores at samples in curve order."""
    duplicates = find_duplicates(samples)
    sites, prior = samples.take(duplicates.starts), prior_scale(process)
    design, squares, counts, dominated = duplicates.average(_design(process, samples)), [], [], []
    scaling = search_scaling(process.model._spatial)
    covariances = (
        Dense(sites.coordinates, reshaped=False, columns=sites.columns)
        if len(sites) <= _MOST_EXACT
        else Vecchia(sites.coordinates, DEFAULT_NEIGHBORS, scaling, columns=sites.columns)
    )
    for component, row in zip(process.components, duplicates.average(scores), strict=True):
        if (factor := covariances.factor(component.model)) is None:
            raise ModelError(f"{component.model} is singular at these samples. Fit a nugget too.")
        whitened = factor.whiten(np.column_stack([*design, row]))
        weights, _, rank, _ = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1], rcond=1e-9)
        each = (whitened[:, -1] - whitened[:, :-1] @ weights) ** 2
        squares.append(each.sum())
        counts.append(len(row) - int(rank))
        dominated.append(_is_dominated(each, counts[-1]))
    if np.mean(dominated) > 0.5:
        warn(
            f"A few values of {samples.name!r} lie so far out in the fitted margin that they set "
            "the scale of Student's copula, which widens and shifts the whole map. Fit it to these "
            "samples, or take a margin with a heavier tail."
        )
    return RandomScale(prior.squares + np.c_[squares], prior.freedom + np.c_[counts])


def _is_dominated(squares: Array, freedom: int) -> bool:
    """Tell whether one of some independent errors has a large share that chance cannot explain."""
    if freedom < 2 or squares.max() <= _LARGE_SHARE * squares.sum():
        return False
    chance = scipy.special.betaincc(0.5, (freedom - 1) / 2, squares.max() / squares.sum())
    return bool(len(squares) * chance < _FALSE_ALARMS)


def _design(process: FittedProcess, samples: Samples) -> Array:
    """Return the terms whose coefficients kriging estimates, as rows of length 1."""
    if process.mean is not None:  # which is 0
        return np.empty((0, len(samples)))
    covariates = find_classes(process.drift, samples).rows(samples.columns, len(samples))
    origin, terms = (
        middle_origin(samples.coordinates, covariates),
        terms_of(process.drift.degree, samples),
    )
    design = design_matrix(terms, samples.coordinates, covariates, origin)
    lengths = np.linalg.norm(design, axis=1, keepdims=True)
    return np.asarray(design / np.where(lengths > 0, lengths, 1))
