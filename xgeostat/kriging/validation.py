"""The public `cross_validate`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xgeostat.errors import DataError, OptionError, warn
from xgeostat.kriging.automatic import choose_models
from xgeostat.kriging.fitted import under_law
from xgeostat.kriging.folds import SpatialFolds, read_folds
from xgeostat.kriging.holdout import Holdout
from xgeostat.kriging.law import Fitted
from xgeostat.kriging.method import Method, check_blocks, read_method
from xgeostat.kriging.mixture import Mixture
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.kriging.outputs import blank, describe_outputs
from xgeostat.kriging.reading import complete_samples, read_values, with_columns
from xgeostat.kriging.request import Mean, Request
from xgeostat.kriging.scores import describe_scores, score
from xgeostat.kriging.transformed import for_scores, with_record
from xgeostat.models import Model
from xgeostat.spatial import results
from xgeostat.spatial.blocks import EqualBlocks, read_blocks
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import find_variable, named_variables
from xgeostat.spatial.masks import read_mask
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.targets import Targets, read_targets
from xgeostat.tiling.mapping import wanted_targets
from xgeostat.variography.drift import Categorical


def cross_validate(
    data: Labelled,
    var: Hashable | None = None,
    *,
    model: Model | Fitted | str | Sequence[Model | str] | Mapping[Any, Model | str] | None = None,
    folds: int | str | ArrayLike | SpatialFolds | None = None,
    seed: int | None = None,
    neighbors: int | Literal["all"] | Neighborhood = DEFAULT_NEIGHBORS,
    mean: Mean | None = None,
    drift: str | Categorical | Sequence[str | Categorical] | None = None,
    block: bool | float | Sequence[float] | None = None,
    discretization: int | Sequence[int] | None = None,
    error_variance: float | str | ArrayLike | None = None,
    indicator: ArrayLike | Literal["categories"] | None = None,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    censored: str | ArrayLike | None = None,
    classes: str | None = None,
    min_class_size: int | None = None,
    nonnegative: bool = False,
    extras: str | Sequence[str] = (),
    mask: Any = None,
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Krige each sample from the others, to judge a model and a kind of kriging.

    The result is computed at the call. A model that is not given is fitted once, to all samples.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates and classes.
    var : str, optional
        The variable. Not needed if there is only one.
    model : Model, Fit, Posterior or str, optional
        As for `krige`, except a fit to counts.
    folds : int, str, array_like or SpatialFolds, optional
        By default one location is left out at a time. Otherwise a count of random folds, a label
        for each sample or the name of a variable that holds them, or folds of whole squares.
    seed : int, optional
        For random folds. If it is not given, one is drawn and recorded in attrs.
    neighbors, mean, drift, error_variance, nonnegative, diagnostics, dtype
        As for `krige`.
    indicator, quantiles, thresholds, censored, classes, min_class_size
        As for `krige`.
    extras : str or list of str, optional
        "indicator_variance" or "exceedance", as for `krige`.
    mask : xarray.DataArray, str or polygons, optional
        As for `krige`: the samples to report on. The others still serve as neighbours.
    block, discretization
        As for `krige`. A block is centred on the sample.

    Returns
    -------
    xarray.Dataset
        On the samples: what `krige` returns, ``observed``, ``residual`` (observed minus
        estimate), ``z_score`` and, with `folds`, ``fold``. The attrs hold ``mean_error``,
        ``rmse``, ``z_score_mean`` and ``z_score_variance``; for indicators also ``brier_score``,
        and for categories ``accuracy``.

    Examples
    --------
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> check = np.log(xg.datasets.meuse().zinc).geo.cross_validate(model=model, neighbors=24)
    >>> round(check.rmse, 3), round(check.z_score_variance, 2)
    (0.389, 0.81)
    """
    request = Request(
        model=model,
        neighbors=neighbors,
        mean=mean,
        drift=drift,
        error_variance=error_variance,
        indicator=indicator,
        quantiles=quantiles,
        thresholds=thresholds,
        censored=censored,
        classes=classes,
        min_class_size=min_class_size,
        nonnegative=nonnegative,
        extras=extras,
    )
    samples, request, record = read_values(data, var, request)
    method = under_law(read_method(request, samples, named_variables(data)), request, samples)
    method = for_scores(method, samples, record)
    _check_law(method, data, block)
    if unavailable := method.extras & {"drift", "weights"}:
        raise OptionError(f"Cross-validation does not give the extra {min(unavailable)!r}.")
    targets = read_targets(data, samples.axes)
    blocks = read_blocks(block, discretization, targets, samples)[0]
    check_blocks(blocks, method)
    if not isinstance(blocks, EqualBlocks | None):
        raise OptionError("Cross-validation needs blocks of one size, which these cells are not.")
    outputs = describe_outputs(data, samples, method, diagnostics, dtype)
    outputs |= describe_scores(samples, method)
    samples = complete_samples(with_columns(data, samples, request, method), {})
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, but cross-validation needs 2.")
    models, samples = choose_models(samples, method)
    numbers, attrs = read_folds(folds, seed, data, samples)
    holdout = Holdout(samples, method, models, blocks.pattern if blocks else None)
    if numbers is None:
        found = holdout.leave_one_out()
    else:
        found = holdout.by_folds(numbers) | {"fold": numbers}
        outputs["fold"] = results.Output("int32", {"long_name": "fold, or -1 if not used"})
        attrs["folds"] = int(numbers.max()) + 1
    if mask is not None:
        wanted = xr.Variable(targets.dims, wanted_targets(targets, read_mask(mask, targets)))
        kept = np.flatnonzero(wanted.transpose(*samples.axes.dims).values.ravel()[samples.rows])
        samples, found = samples.take(kept), {name: row[..., kept] for name, row in found.items()}
    errors, summary = score(found, samples, method)
    _warn_of_failures(found, samples)
    found |= errors
    arrays = {name: _spread(found[name], name, outputs[name], samples, targets) for name in outputs}
    stored = results.model_attributes(method.recorded(models), method.coding.layers)
    result = results.label(targets, outputs, arrays, stored).assign_attrs(summary | attrs)
    return with_record(result, record, method, blocks, targets)


def _check_law(method: Method, data: Labelled, block: Any) -> None:
    if not method.law:
        return
    if method.law.latent:
        raise OptionError(
            "A fit to counts cannot be cross-validated, for the hidden field that it holds has "
            "seen them all. Fit some of the samples, and krige to the others."
        )
    if block is not None and block is not False and isinstance(method.coding, Mixture):
        raise OptionError("With blocks, only a fit's .model can be cross-validated.")
    for field in method.fields:
        find_variable(data, field.name, "covariate of the fit")


def _warn_of_failures(found: Mapping[str, NDArray[Any]], samples: Samples) -> None:
    if failed := np.isnan(found["indicator_variance"]).any(axis=0).sum():
        warn(
            f"{failed} of the {len(samples)} samples of {samples.name!r} could not be kriged from "
            "the others, and the summary leaves them out. diagnostics=True says why."
        )


def _spread(
    values: NDArray[Any], name: str, output: results.Output, samples: Samples, targets: Targets
) -> NDArray[Any]:
    """Put each sample's result in its row of the data."""
    shape = [targets.source.sizes[dim] for dim in samples.axes.dims]
    array = np.full((*output.leading, math.prod(shape)), blank(name), output.dtype)
    array[..., samples.rows] = values
    leading = ["layer"] * len(output.leading)
    spread = xr.Variable([*leading, *samples.axes.dims], array.reshape(*output.leading, *shape))
    return spread.transpose(*leading, *targets.dims).values
