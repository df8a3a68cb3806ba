"""The public `cross_validate`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xgeostat.errors import warn
from xgeostat.kriging.folds import SpatialFolds
from xgeostat.kriging.law import Fitted
from xgeostat.kriging.neighborhood import DEFAULT_NEIGHBORS, Neighborhood
from xgeostat.kriging.outputs import blank, describe_outputs
from xgeostat.kriging.request import Mean, Request
from xgeostat.kriging.scores import describe_scores, score
from xgeostat.kriging.series.holdout import FOLD
from xgeostat.kriging.series.reading import steps_of
from xgeostat.kriging.space_time import embed_call, is_space_time
from xgeostat.kriging.transformed import with_record
from xgeostat.kriging.trials import Trial, try_cokriging, try_samples, try_series
from xgeostat.models import Model
from xgeostat.spatial import results
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.masks import read_mask
from xgeostat.spatial.points import taking_geodataframes
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.several import refuse_alone, several_names
from xgeostat.spatial.targets import Targets, read_targets
from xgeostat.tiling.mapping import wanted_targets
from xgeostat.variography.drift import Categorical


@taking_geodataframes
def cross_validate(
    data: Labelled,
    var: Hashable | list[str] | None = None,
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
    scaling: Literal["mean", "variance"] | None = None,
    secondary: Labelled | None = None,
    collocated: bool | Literal["target"] | None = None,
    mask: Any = None,
    diagnostics: bool = False,
    dtype: DTypeLike = "float64",
) -> xr.Dataset:
    """Krige each sample from the others, to judge a model and a kind of kriging.

    The result is computed at the call. A model that is not given is fitted once, to all samples.
    A series has each step kriged from itself, unless the model is in space and time.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster, with any covariates and classes.
    var : str or list of str, optional
        The variable. Not needed if there is only one. Of a list, the first is cokriged, and only
        its samples are left out.
    model : Model, Fit, Posterior or str, optional
        As for `krige`, except a fit to counts.
    folds : int, str, array_like or SpatialFolds, optional
        By default one location is left out at a time. Otherwise a count of random folds, a label
        for each sample or the name of a variable that holds them, or folds of whole squares.
    seed : int, optional
        For random folds. If it is not given, one is drawn and recorded in attrs.
    neighbors, mean, drift, error_variance, nonnegative, diagnostics, dtype
        As for `krige`.
    indicator, quantiles, thresholds, censored, classes, min_class_size, scaling
        As for `krige`.
    secondary : xarray.Dataset or xarray.DataArray, optional
        Further variables to cokrige with, at points of their own or as a raster, which is read
        under the samples.
    collocated : bool or "target", optional
        As for `krige`. Only "target" changes anything, for each sample keeps its other variables.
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
    options = {name: value for name, value in locals().items() if name not in ("data", "var")}
    if names := several_names(data, var):
        return _report(data, try_cokriging(data, names, options), options)
    var = cast(Hashable, var)
    refuse_alone(secondary=secondary, collocated=collocated)
    if is_space_time(model):
        data, options, timed = embed_call(data, options)
        return timed.restore(_report(data, try_samples(data, var, options), options))
    if steps := steps_of(data, var, Request.among(options)):
        return steps.unwrapped(_report(data, try_series(data, var, steps, options), options))
    return _report(data, try_samples(data, var, options), options)


def _report(data: Labelled, trial: Trial, options: Mapping[str, Any]) -> xr.Dataset:
    """Score the samples that are wanted, and put the results in their rows of the data."""
    samples, found, method, attrs = trial.samples, trial.found, trial.method, trial.attrs
    targets = read_targets(data, samples.axes)
    outputs = describe_outputs(data, samples, method, options["diagnostics"], options["dtype"])
    outputs |= describe_scores(samples, method)
    if FOLD in found:
        outputs[FOLD] = results.Output("int32", {"long_name": "fold, or -1 if not used"})
        attrs = attrs | {"folds": int(found[FOLD].max()) + 1}
    if options["mask"] is not None:
        flags = wanted_targets(targets, read_mask(options["mask"], targets))
        wanted = xr.Variable(targets.dims, flags).transpose(*samples.axes.dims).values.ravel()
        kept = np.flatnonzero(wanted[samples.rows % len(wanted)])
        samples, found = samples.take(kept), {name: row[..., kept] for name, row in found.items()}
    errors, summary = score(found, samples, method)
    _warn_of_failures(found, samples)
    found |= errors
    sizes = trial.steps.sizes if trial.steps else {}
    arrays = {
        name: _spread(found[name], name, own, samples, targets, sizes)
        for name, own in outputs.items()
    }
    stored = results.model_attributes(trial.models, method.coding.layers)
    result = results.label(targets, outputs, arrays, stored, trial.steps)
    result = result.assign_attrs(summary | attrs)
    return with_record(result, trial.record, method, trial.blocks, targets)


def _warn_of_failures(found: Mapping[str, NDArray[Any]], samples: Samples) -> None:
    if failed := np.isnan(found["indicator_variance"]).any(axis=0).sum():
        warn(
            f"{failed} of the {len(samples)} samples of {samples.name!r} could not be kriged from "
            "the others, and the summary leaves them out. diagnostics=True says why."
        )


def _spread(
    values: NDArray[Any],
    name: str,
    output: results.Output,
    samples: Samples,
    targets: Targets,
    steps: Mapping[Hashable, int],
) -> NDArray[Any]:
    """Put each sample's result in its row of the data."""
    shape = [*steps.values(), *(targets.source.sizes[dim] for dim in samples.axes.dims)]
    array = np.full((*output.leading, math.prod(shape)), blank(name), output.dtype)
    array[..., samples.rows] = values
    leading = [*["layer"] * len(output.leading), *steps]
    spread = xr.Variable([*leading, *samples.axes.dims], array.reshape(*output.leading, *shape))
    return spread.transpose(*leading, *targets.dims).values
