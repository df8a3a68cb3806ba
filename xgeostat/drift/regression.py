"""Regression kriging: a mean that any scikit-learn regressor learns from covariates."""

import copy
import functools
import importlib.util
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.arrays import Array, Indices
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Columns, Samples, starts_location, take_columns
from xgeostat.drift.terms import (
    DEGREES,
    CovariateTerms,
    Drift,
    DriftLike,
    find_classes,
    parse_drift,
)
from xgeostat.errors import DataError, OptionError, as_count


@dataclass(frozen=True, eq=False)
class Regression:
    """A mean for ``mean=`` that a regressor learns from covariates, and whose residuals are kriged.

    A flexible regressor all but passes through its own samples, whose residuals then understate its
    errors. So each sample's residual is that of a fit without it, and the targets get the fit to
    all. It is fitted anew for each step of a series, and in each fold of a cross-validation.

    Parameters
    ----------
    estimator : scikit-learn regressor
        Or any object with ``fit`` and ``predict``. Copies of it are fitted, to a DataFrame with a
        column per covariate and per class. A ``random_state`` of None is taken as 0.
    covariates : str, Categorical, xarray.DataArray or list
        Variables of the data and the target, which may be their coordinates, or named rasters.
    folds : int, default 5
        Into how many folds the locations are dealt, for their residuals.

    Examples
    --------
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> obs, cells = xg.datasets.meuse(), xg.datasets.meuse_grid()
    >>> forest = xg.Regression(RandomForestRegressor(30), covariates=[cells.dist, "x", "y"])
    >>> result = np.log(obs.zinc).geo.krige(target=cells, mean=forest)
    >>> round(float(result.estimate.mean()), 1)
    5.7
    """

    estimator: Any
    covariates: DriftLike
    folds: int = field(default=5, kw_only=True)

    def __post_init__(self) -> None:
        methods = (getattr(self.estimator, name, None) for name in ("fit", "predict"))
        if isinstance(self.estimator, type) or not all(map(callable, methods)):
            raise OptionError(
                f"A Regression needs a regressor such as RandomForestRegressor(), with fit and "
                f"predict, not {self.estimator!r}."
            )
        as_count("folds", self.folds, least=2)


@dataclass(frozen=True)
class _Fits:
    """A regressor fitted to all of some samples, and to all but each of their folds."""

    terms: CovariateTerms
    whole: Any
    by_fold: list[Any]
    #: The samples' rows in the data, and their folds.
    rows: pd.Index
    folds: Indices


@dataclass(frozen=True, eq=False)
class LearnedMean:
    """A `Regression` whose covariates are known, and which may be fitted."""

    regression: Regression
    covariates: tuple[Covariate, ...]
    fits: _Fits | None = None

    @classmethod
    def of(cls, regression: Regression, variables: Mapping[Hashable, xr.Variable]) -> "LearnedMean":
        """Find the covariates among the variables of the data and the target."""
        drift = parse_drift(regression.covariates, variables, "covariates")
        if drift.degree is not None or not drift.covariates:
            raise OptionError(
                f"A Regression needs covariates, and {list(DEGREES)} are none. For the coordinates "
                "give their names, such as 'x' and 'y'."
            )
        return cls(regression, drift.covariates)

    def fitted(self, samples: Samples) -> "LearnedMean":
        """Fit to complete samples in curve order, unless that is done."""
        if self.fits:
            return self
        locations = starts_location(samples.coordinates).cumsum() - 1
        if (count := int(locations[-1]) + 1) < 2:
            raise DataError(
                f"{samples.name!r} has {len(samples)} valid sample(s) at 1 location, too few for a "
                "Regression."
            )
        folds = np.random.default_rng(0).permutation(count)[locations] % self.regression.folds
        terms = find_classes(Drift(None, self.covariates), samples)
        terms = replace(terms, dependent=())
        fit = functools.partial(self._fit, _features(terms, samples.columns), samples.values)
        by_fold = [fit(folds != fold) for fold in range(folds.max() + 1)]
        return replace(
            self, fits=_Fits(terms, fit(folds >= 0), by_fold, pd.Index(samples.rows), folds)
        )

    def _fit(self, features: pd.DataFrame, values: Array, chosen: Any) -> Any:
        estimator = _seeded_copy(self.regression.estimator)
        estimator.fit(features[chosen], values[chosen])
        return estimator

    def at_targets(self, columns: Columns) -> Array:
        """Return the predictions of the fit to all samples."""
        assert self.fits is not None
        return _predict(self.fits.whole, self.fits.terms, columns)

    def out_of_fold(self, samples: Samples) -> Array:
        """Return for each sample the prediction of a fit that has not seen it."""
        assert self.fits is not None
        fits, means = self.fits, np.empty(len(samples))
        folds = np.append(fits.folds, len(fits.by_fold))[fits.rows.get_indexer(samples.rows)]
        for fold, estimator in enumerate([*fits.by_fold, fits.whole]):
            if len(some := np.flatnonzero(folds == fold)):
                means[some] = _predict(estimator, fits.terms, take_columns(samples.columns, some))
        return means


def _features(terms: CovariateTerms, columns: Columns) -> pd.DataFrame:
    names = [
        str(covariate.name) if classes is None else f"{covariate.name}={label}".removesuffix(".0")
        for covariate, classes in terms.classes.items()
        for label in ([None] if classes is None else classes)
    ]
    count = len(columns[next(iter(terms.classes))])
    return pd.DataFrame(terms.rows(columns, count).T, columns=names)


def _predict(estimator: Any, terms: CovariateTerms, columns: Columns) -> Array:
    features = _features(terms, columns)
    means = np.asarray(estimator.predict(features), np.float64).reshape(-1)
    if len(means) != len(features) or not np.isfinite(means).all():
        raise DataError(f"{type(estimator).__name__} did not predict one finite number per place.")
    return means


def _seeded_copy(estimator: Any) -> Any:
    """Return an unfitted copy that gives the same fit every time, in any task."""
    if not (hasattr(estimator, "get_params") and importlib.util.find_spec("sklearn")):
        return copy.deepcopy(estimator)
    from sklearn.base import clone

    settings = estimator.get_params()
    unseeded = [key for key in settings if key.endswith("random_state") and settings[key] is None]
    return clone(estimator).set_params(**dict.fromkeys(unseeded, 0))
