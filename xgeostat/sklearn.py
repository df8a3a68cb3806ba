"""Kriging as a scikit-learn estimator. This module needs the extra ``xgeostat[sklearn]``."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "xgeostat.sklearn needs scikit-learn 1.6 or later: pip install 'xgeostat[sklearn]'."
    ) from error

from xgeostat.arrays import Array
from xgeostat.covariance.neighborhood import NeighborsLike
from xgeostat.data.points import points
from xgeostat.data.results import attached_model
from xgeostat.errors import DataError, OptionError, unknown, warn
from xgeostat.fitting.model_selection import LEAST_LOCATIONS
from xgeostat.inference import autofit
from xgeostat.kriging import krige
from xgeostat.labels.axes import by_usual_name, is_angle
from xgeostat.labels.crs import DEGREES
from xgeostat.models import Model

__all__ = ["KrigingRegressor"]

_VALUES = "target"


class KrigingRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Kriging for scikit-learn's pipelines, searches and cross-validations.

    Some columns of X are the coordinates, and all the others are covariates of the drift. In a
    DataFrame, text and pandas categories are classes.

    Parameters
    ----------
    model : Model or str, optional
        The variogram, or the family to fit, or "auto", as for `krige`. Every covariate is then
        used. By default `autofit` chooses the transform, the covariates and the variogram.
    coordinates : list of int or str, optional
        The columns of x, y and any z, by position or by name. By default the two with usual names,
        such as "x" and "y" or "lon" and "lat", or else the first two.
    neighbors : int, "continuous", "all", Neighborhood or ContinuousNeighborhood
        As for `krige`, but by default "continuous".
    drift : {"linear", "quadratic"}, optional
        A polynomial of the coordinates, besides the covariates.
    error_variance : float, optional
        That of every measurement, as for `krige`. It needs a `model`.
    crs : str, int or pyproj.CRS, optional
        That of the coordinates. By default they are planar, unless named as longitude and latitude.

    Attributes
    ----------
    model_ : Model or AutoFit
        What was given or fitted.
    samples_ : xarray.Dataset
        The training data as points.

    Examples
    --------
    >>> from xgeostat.sklearn import KrigingRegressor
    >>> table = xg.datasets.meuse().to_dataframe()
    >>> kriging = KrigingRegressor("spherical").fit(table[["x", "y"]], np.log(table.zinc))
    >>> mean, deviation = kriging.predict(table[["x", "y"]][:1] - 50, return_std=True)
    >>> mean.round(1), deviation.round(1)
    (array([7.]), array([0.3]))
    """

    def __init__(
        self,
        model: Model | str | None = None,
        *,
        coordinates: Sequence[int | str] | None = None,
        neighbors: NeighborsLike = "continuous",
        drift: str | None = None,
        error_variance: float | None = None,
        crs: Any = None,
    ) -> None:
        self.model, self.coordinates, self.neighbors = model, coordinates, neighbors
        self.drift, self.error_variance, self.crs = drift, error_variance, crs

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Keep the samples, and fit the model unless it is given.

        Parameters
        ----------
        X : array_like of shape (samples, features)
            The coordinates and any covariates, without missing values.
        y : array_like of shape (samples,)
            The values.

        Returns
        -------
        KrigingRegressor
            The estimator itself.

        Examples
        --------
        >>> from xgeostat.sklearn import KrigingRegressor
        >>> KrigingRegressor(xg.Linear(1)).fit([[0, 0], [2, 0]], [1, 3]).model_
        Linear(slope=1)
        """
        if self.model is None and self.error_variance is not None:
            raise OptionError("error_variance needs a model, such as model='auto'.")
        least = 1 if isinstance(self.model, Model) else LEAST_LOCATIONS
        self._classes = _find_classes(X)
        X = self._encoded(X)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=least)
        self.samples_ = samples = self._as_points(np.asarray(X))
        samples[_VALUES] = "point", np.array(y, np.float64)
        self.model_: Any = self.model
        if self.model is None:
            self.model_ = autofit(samples, _VALUES, covariates=self._drift())
        else:
            self.model_ = attached_model(self._krige(samples.isel(point=[0])))
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Krige at some locations.

        Parameters
        ----------
        X : array_like of shape (targets, features)
            The same columns as in `fit`.
        return_std : bool, default False
            Also return the standard deviations of the errors.

        Returns
        -------
        numpy.ndarray or tuple of two
            The estimates, and their standard deviations if those are wanted.

        Examples
        --------
        >>> from xgeostat.sklearn import KrigingRegressor
        >>> kriging = KrigingRegressor(xg.Linear(1)).fit([[0, 0], [2, 0]], [1, 3])
        >>> kriging.predict([[1, 0]], return_std=True)
        (array([2.]), array([1.]))
        """
        check_is_fitted(self)
        table = validate_data(self, self._encoded(X), dtype=np.float64, reset=False)
        result = self._krige(self._as_points(table))
        if failed := np.isnan(estimates := result["estimate"].values).sum():
            warn(
                f"{failed} of the {len(table)} predictions are NaN. Their neighbours are too few, "
                "or lack their class or any spread in a covariate."
            )
        return (estimates, np.sqrt(result["variance"].values)) if return_std else estimates

    def _krige(self, target: xr.Dataset) -> xr.Dataset:
        return krige(
            self.samples_,
            _VALUES,
            target=target,
            model=self.model_,
            neighbors=self.neighbors,
            drift=None if self.model is None else self._drift(),
            error_variance=self.error_variance,
        )

    def _encoded(self, X: ArrayLike) -> Any:
        """Replace the labels of classes by their numbers in the fit."""
        if not self._classes or np.ndim(X) != 2:
            return X
        table = pd.DataFrame(X).copy()
        for at, labels in self._classes.items():
            if at < table.shape[1]:  # or else scikit-learn says what is lacking
                column = table.iloc[:, at].astype(object)
                codes = np.where(column.isna(), np.nan, labels.get_indexer(column))
                if len(unseen := column[codes < 0]):
                    raise DataError(unknown(f"class of {column.name!r}", unseen.iloc[0], labels))
                table.isetitem(at, codes)
        return table

    def _drift(self) -> list[str] | None:
        covariates = [str(name) for name in self.samples_.data_vars if name != _VALUES]
        return [self.drift, *covariates] if self.drift else covariates or None

    def _as_points(self, table: Array) -> xr.Dataset:
        names = list(getattr(self, "feature_names_in_", range(table.shape[1])))
        axes = dict(zip("xyz", self._coordinate_columns(names), strict=False))
        others = sorted({*range(len(names))} - {*axes.values()})
        columns = {role: table[:, at] for role, at in axes.items()}
        columns |= {f"feature {names[at]}": table[:, at] for at in others}
        labels = (str(names[at]) for at in [*axes.values()][:2])
        in_degrees = all(is_angle(label, xr.Variable((), 0)) for label in labels)
        crs = DEGREES if self.crs is None and in_degrees else self.crs
        found = points(columns, crs=crs, **{role: role for role in axes})
        for at in self._classes.keys() & others:
            found[f"feature {names[at]}"].attrs["flag_values"] = []
        return found

    def _coordinate_columns(self, names: list[Any]) -> list[int]:
        if self.coordinates is None:
            usual = [names.index(name) for role in "xy" for name in by_usual_name(names, role)[:1]]
            return usual if len(usual) == 2 else [*range(min(len(names), 2))]
        given, found = np.atleast_1d(np.array(self.coordinates, object)), []
        for column in given:
            known = names if isinstance(column, str) else range(len(names))
            if column not in known:
                raise OptionError(unknown("column in coordinates", column, known))
            found.append(known.index(column))
        if not 1 <= len(found) == len({*found}) <= 3:
            raise OptionError(f"coordinates must be 1 to 3 different columns, not {[*given]}.")
        return found


def _find_classes(X: ArrayLike) -> dict[int, pd.Index]:
    """Return the labels of each column of a DataFrame that holds classes, by its position."""
    columns = [column for _, column in X.items()] if isinstance(X, pd.DataFrame) else []
    return {
        at: pd.Index(column.astype(object).dropna().unique())
        for at, column in enumerate(columns)
        if pd.api.types.infer_dtype(column) in ("categorical", "string")
    }
