"""The methods of simulation, and the settings of those that have some."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.drift.rasters import is_raster
from xgeostat.errors import (
    OptionError,
    as_count,
    as_number,
    as_positive,
    as_repeats,
    check_choice,
    unknown,
)
from xgeostat.kriging.method import ROUNDED_SHARES
from xgeostat.simulation.contact_rule import categories_in

GAUSSIAN = ("turning_bands", "cholesky", "sequential_gaussian")
METHODS = (*GAUSSIAN, "annealing", "truncated_gaussian", "plurigaussian", "sequential_indicator")

_MOST_LINES = 2**16


@dataclass(frozen=True, kw_only=True)
class TurningBands:
    """Settings for ``simulate(method=...)``, where "turning_bands" stands for the defaults.

    Parameters
    ----------
    lines : int, optional
        How many terms make up each structure: by default 1,024 lines for a rough one and 2,048
        waves for a smooth one. Time is in proportion. A few hundred leave visible streaks.

    Examples
    --------
    >>> grid, model = xg.grid(bounds=(0, 0, 50, 40), resolution=1), xg.Exponential(range=20)
    >>> grid.geo.simulate(model=model, method=xg.TurningBands(lines=4096), seed=1).shape
    (1, 40, 50)
    """

    lines: int | None = None

    def __post_init__(self) -> None:
        if self.lines is not None and as_count("lines", self.lines) > _MOST_LINES:
            raise OptionError(f"lines can be at most {_MOST_LINES:,}, not {self.lines:,}.")


@dataclass(frozen=True, kw_only=True)
class Truncation(TurningBands):
    """The settings that the methods with latent fields share."""

    proportions: Mapping[Any, float | str | xr.DataArray] | xr.Dataset | xr.DataArray | None = None
    sweeps: int | None = None
    bins: int | ArrayLike | None = None
    max_lag: float | None = None
    directions: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sweeps is not None:
            as_repeats("sweeps", self.sweeps)
        if self.proportions is not None:
            object.__setattr__(self, "proportions", parse_proportions(self.proportions))


@dataclass(frozen=True, kw_only=True)
class TruncatedGaussian(Truncation):
    """Settings for ``simulate(method=...)``, where "truncated_gaussian" stands for the defaults.

    Parameters
    ----------
    order : list, optional
        The categories from the lowest Gaussian values to the highest; by default sorted. Without
        a nugget, only those that are next to each other here share a border.
    proportions : dict, xarray.Dataset or xarray.DataArray, optional
        For each category a number, the name of a variable, a raster, or a vertical proportion
        curve along z. A DataArray has them along ``category``. Those that vary in space are divided
        by their sum. By default they are ``mean``, or else the samples' own.
    sweeps : int, optional
        Of the Gibbs sampler, for each realization. By default smoother models get more.
    bins, max_lag, directions : optional
        Of the indicator variograms that the model is inferred from, as for `variogram`.
    lines : int, optional
        As for `TurningBands`.

    Examples
    --------
    >>> grid, model = xg.grid(bounds=(0, 0, 50, 40), resolution=1), xg.Cubic(range=20)
    >>> shares = {"sand": 0.5, "silt": 0.2, "clay": 0.3}
    >>> method = xg.TruncatedGaussian(order=["sand", "silt", "clay"], proportions=shares)
    >>> grid.geo.simulate(model=model, method=method, seed=1).flag_meanings
    'clay sand silt'
    """

    order: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        nested = isinstance(self.order, list | tuple) and any(map(np.ndim, self.order))
        if self.order is not None and (nested or np.ndim(self.order) != 1):
            hint = " Nested lists are the rule= of xg.Plurigaussian." * nested
            raise OptionError(f"order must list the categories, not be {self.order!r}.{hint}")


@dataclass(frozen=True, kw_only=True)
class Plurigaussian(Truncation):
    """Settings for ``simulate(method=...)``: categories from several independent latent fields.

    The ``model`` is one for all the fields, or a list with one for each.

    Parameters
    ----------
    rule : list
        The categories in nested lists. The first field cuts the outer list into its items, from
        low values to high; the second field cuts the lists within that; and so on. Without a
        nugget, only items that are next to each other in a list share a border.
    proportions, sweeps, bins, max_lag, directions, lines : optional
        As for `TruncatedGaussian`.

    Examples
    --------
    Shale and reef never touch, and sand and silt touch everything:

    >>> shares = {"shale": 0.3, "sand": 0.3, "silt": 0.2, "reef": 0.2}
    >>> method = xg.Plurigaussian(rule=["shale", ["sand", "silt"], "reef"], proportions=shares)
    >>> models = [xg.Cubic(range=40), xg.Cubic(range=(30, 6), azimuth=45)]
    >>> grid = xg.grid(bounds=(0, 0, 50, 40), resolution=1)
    >>> grid.geo.simulate(model=models, method=method, seed=1).flag_meanings
    'reef sand shale silt'
    """

    rule: Sequence[Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        named = categories_in(self.rule)
        if len(named) < 2 or not all(map(np.isscalar, named)) or len(set(named)) < len(named):
            raise OptionError(
                "rule must name each category once, in nested lists such as "
                f"['shale', ['sand', 'silt']], not be {self.rule!r}."
            )


def parse_proportions(given: Any) -> dict[Any, Any]:
    """Interpret the ``proportions`` argument as a number, a name or a raster for each category."""
    if isinstance(given, xr.DataArray) and "category" in given.indexes:
        given = {c: given.sel(category=c, drop=True) for c in given.indexes["category"].tolist()}
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping) or not len(given):
        raise OptionError(
            "proportions must be a dict or a Dataset with an entry for each category, or a "
            f"DataArray with the dim 'category', not {reprlib.repr(given)}."
        )
    shares = {label: _parse_proportion(label, share) for label, share in given.items()}
    constant = all(isinstance(share, float) for share in shares.values())
    if constant and abs((total := sum(shares.values())) - 1) > ROUNDED_SHARES:
        raise OptionError(f"proportions must sum to 1, not to {total:g}.")
    return shares


def _parse_proportion(label: Any, share: Any) -> Any:
    if is_raster(share):
        return share.rename(f"proportion of {label}")
    if isinstance(share, str):
        return share
    if not 0 <= (number := float(as_number(f"The proportion of {label!r}", share))) <= 1:
        raise OptionError(f"The proportion of {label!r} must lie from 0 to 1, not be {number:g}.")
    return number


@dataclass(frozen=True, kw_only=True, eq=False)
class Annealing:
    """Settings for ``simulate(method=...)``, where "annealing" stands for the defaults.

    Parameters
    ----------
    variogram : xarray.Dataset, optional
        An empirical variogram to match instead of a model, with or without directions.
    misfit : {"relative", "absolute"}, default "relative"
        Whether a lag's error counts as a share of its own semivariance, or of the largest.
    directions : array_like, optional
        Those in which the variogram is matched, as for `variogram`. By default they are the
        empirical variogram's, or else the grid's axes and several diagonals.
    max_lag : float, optional
        The longest lag that is matched. By default a third of the grid, or less where the model
        has reached its sill or the empirical variogram ends.
    training_image : xarray.DataArray, optional
        A grid with cells like the target's, whose patterns of neighbouring cells are matched.
        Without a model or a `variogram`, so is its variogram.
    classes : int, default 3
        The patterns of continuous values are those of so many equally frequent classes.
    variogram_weight, pattern_weight : float, default 1
        The weights of the two misfits. 0 leaves one out.
    histogram : array_like, optional
        Continuous values whose distribution is kept. By default it is that of `start`, of the
        data or of the training image, or else the Gaussian one with the model's sill.
    start : xarray.DataArray, optional
        Fields on the target to improve: one for all realizations, or one for each.
    temperature : float, optional
        The first one, as a multiple of the mean change in energy of a swap. The default is hot
        enough to forget a random start, and cool enough to keep the large features of `start`.
    cooling : float, default 0.8
        The factor by which the temperature falls after each stage.
    sweeps : int, default 2000
        The most swaps that are tried, per cell.
    tolerance : float, default 0.01
        The misfit at which to stop.

    Examples
    --------
    >>> grid, model = xg.grid(bounds=(0, 0, 50, 40), resolution=1), xg.Spherical(range=10)
    >>> fields = grid.geo.simulate(model=model, method=xg.Annealing(tolerance=0.02), seed=1)
    >>> fields.stop_reason.values.tolist(), bool(fields.misfit <= 0.02)
    (['tolerance'], True)
    """

    variogram: xr.Dataset | None = None
    misfit: Literal["relative", "absolute"] = "relative"
    directions: ArrayLike | None = None
    max_lag: float | None = None
    training_image: xr.DataArray | None = None
    classes: int = 3
    variogram_weight: float = 1.0
    pattern_weight: float = 1.0
    histogram: ArrayLike | None = None
    start: xr.DataArray | None = None
    temperature: float | None = None
    cooling: float = 0.8
    sweeps: int = 2000
    tolerance: float = 0.01

    def __post_init__(self) -> None:
        check_choice("misfit", self.misfit, ["relative", "absolute"])
        for name in "training_image", "start":
            if not isinstance(given := getattr(self, name), xr.DataArray | None):
                raise OptionError(f"{name} must be a DataArray, not a {type(given).__name__}.")
        self._check_numbers()
        if self.training_image is None:
            self._refuse("needs a training_image", "classes", "variogram_weight", "pattern_weight")
        if not self.pattern_weight:
            self._refuse("has no use with pattern_weight=0", "classes")
        if not self.variogram_weight:
            self._refuse("has no use with variogram_weight=0", "misfit", "directions", "max_lag")

    def _refuse(self, reason: str, *names: str) -> None:
        for name in names:
            if not np.array_equal(getattr(self, name), getattr(Annealing, name)):
                raise OptionError(f"{name} {reason}.")

    def _check_numbers(self) -> None:
        as_repeats("sweeps", self.sweeps)
        if self.max_lag is not None:
            as_positive("max_lag", self.max_lag)
        if as_count("classes", self.classes) < 2:
            raise OptionError("classes must be at least 2.")
        if as_positive("cooling", self.cooling) >= 1:
            raise OptionError(f"cooling must lie between 0 and 1, not {self.cooling}.")
        for name in "variogram_weight", "pattern_weight", "temperature", "tolerance":
            given = getattr(self, name)
            if (given, name) != (None, "temperature") and not 0 <= as_number(name, given) < np.inf:
                raise OptionError(f"{name} must be finite and not negative, not {given}.")
        if not self.variogram_weight and not self.pattern_weight:
            raise OptionError("variogram_weight and pattern_weight cannot both be 0.")


_SETTINGS = {
    "truncated_gaussian": TruncatedGaussian,
    "plurigaussian": Plurigaussian,
    "turning_bands": TurningBands,  # after the classes that extend it
    "annealing": Annealing,
}


def parse_settings(method: Any) -> tuple[str, Any]:
    """Interpret the ``method`` argument as a name, and the settings if it has any."""
    for name, kind in _SETTINGS.items():
        if isinstance(method, kind):
            return name, method
    if not isinstance(method, str) or method not in METHODS:
        hint = "Settings such as xg.Annealing() work too."
        raise OptionError(f"{unknown('method', method, METHODS)} {hint}")
    if method == "plurigaussian":
        raise OptionError("This method needs a rule: method=xg.Plurigaussian(rule=[...]).")
    return method, _SETTINGS[method]() if method in _SETTINGS else None
