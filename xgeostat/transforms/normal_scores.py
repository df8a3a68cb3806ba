"""The public `nscore`."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.covariates import over_data
from xgeostat.data.results import MODEL_ATTRIBUTE, Attributes
from xgeostat.data.samples import Samples, labels_of, require_samples, taking_geodataframes
from xgeostat.data.series import find_steps, with_labels
from xgeostat.data.space import Space
from xgeostat.errors import OptionError, as_count, as_flag, as_seed, check_choice, warn, warned_once
from xgeostat.labels.variables import lazy_floats, only_on
from xgeostat.margins import Anamorphosis
from xgeostat.models import Model
from xgeostat.transforms.despiking import (
    NormalScores,
    extract_for_despiking,
    score_by_gibbs,
    score_by_order,
)
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.histogram import count_values
from xgeostat.transforms.ranks import FAR_OUT, Ends, classical_anamorphosis
from xgeostat.transforms.series import Scorer, open_series, pooled_samples, score_steps
from xgeostat.transforms.variable import Data, InputVariable, extract_input

_TIES = ("average", "random", "local", "gibbs")
_WHAT = "normal score"


@taking_geodataframes
def nscore(
    data: Data,
    var: Hashable | None = None,
    *,
    weights: str | ArrayLike | None = None,
    ties: Literal["average", "random", "local", "gibbs"] | Gibbs = "average",
    censored: str | ArrayLike | None = None,
    model: Model | str | None = None,
    realizations: int | None = None,
    tails: str | Sequence[str | None] | None = None,
    bounds: Sequence[float | None] | None = None,
    transform: Anamorphosis | None = None,
    seed: int | None = None,
    pooled: bool = False,
) -> Data:
    """Replace a variable by standard Gaussian scores in the same order.

    The transform travels with the scores, and `back_transform` undoes it. Kriging and fits take
    the scores to have a mean of 0 and a total sill of 1.

    The data is read at the call. With ``ties="average"`` a Dask-backed raster is read twice,
    chunk by chunk, so it may be larger than memory, and its scores are lazy.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        Points or a raster. Samples with a missing value or coordinate get NaN.
    var : str, optional
        The variable. Not needed if there is only one.
    weights : str or array_like, optional
        Each sample's share of the histogram, as from `decluster`. The Gibbs sampler only starts
        from them, for it declusters by the model.
    ties : {"average", "random", "local", "gibbs"} or Gibbs, default "average"
        Equal values get the score of their mean rank; or are ordered by chance, or by the mean
        rank of their neighbours. "gibbs" gives every sample its expected score given only the
        ranks, and infers the scores' model with them.
    censored : str or array_like, optional
        With "gibbs", flags for the samples whose value is a detection limit that they lie below.
    model : Model or str, optional
        With "gibbs", the scores' model, to be held; or the name of the family to fit.
    realizations : int, optional
        With "gibbs", return so many single draws on a leading ``realization`` dim. Only tied and
        censored samples differ between them, and each returns to the data.
    tails : {"linear", "power", "exponential"} or a pair, optional
        The transform below and above the data, as for `Anamorphosis`.
    bounds : pair of float or None, optional
        The least and the greatest value possible. By default an end value that a tenth of the
        samples share is a bound, and so is 0 if no value is negative. ``(None, None)`` lifts both.
    transform : Anamorphosis, optional
        Apply this one, the ``.geo.transform`` of other scores, to data of any shape, lazily.
    seed : int, optional
        For despiking. If it is not given, one is drawn and recorded in attrs.
    pooled : bool, default False
        Give all the steps of a series one transform. By default each has its own.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The data with scores for `var`. Its ``.geo.transform`` is the `Anamorphosis`. After
        "gibbs" it has a ``.geo.model`` and a ``.geo.convergence`` too.

    Examples
    --------
    >>> obs = xg.datasets.meuse()
    >>> scores = obs.geo.nscore("zinc")
    >>> scores.zinc.values[:3].round(2), scores.geo.back_transform().zinc.values[:3]
    (array([1.28, 1.54, 0.6 ]), array([1022., 1141.,  640.]))
    """
    source, ends = extract_input(data, var, need_axes=transform is None), Ends(tails, bounds)
    if not isinstance(ties, Gibbs):
        check_choice("ties", ties, _TIES)
    settings = ties if isinstance(ties, Gibbs) else Gibbs() if ties == "gibbs" else None
    if settings is None:
        _refuse("needs ties='gibbs'", censored=censored, model=model, realizations=realizations)
    seed, pooled = as_seed(seed), as_flag("pooled", pooled)
    if transform is not None:
        others = {"ties": None if ties == "average" else ties, "tails": tails, "bounds": bounds}
        _refuse("is for making a transform, and transform= gives one", weights=weights, **others)
        return _apply(data, source, transform)
    steps = find_steps(data, source.variable.name)
    if ties == "average" and (pooled or not steps):
        return _by_average(data, source, weights, ends, steps.own_dims if steps else ())
    scorer: Scorer = functools.partial(score_by_order, str(ties), ends)
    if settings:
        count = None if realizations is None else as_count("realizations", realizations)
        scorer = functools.partial(score_by_gibbs, settings, model, count, ends)
    attrs: Attributes = {"ties": "gibbs" if settings else ties}
    attrs |= {} if ties == "average" else {"seed": seed}
    if not steps:
        samples = extract_for_despiking(data, source, weights, censored)
        return _with_scores(data, source, samples, scorer(samples, seed), (), attrs)
    if pooled:
        series = open_series(data, source, steps, weights, censored)
        if ties != "random":
            raise OptionError(
                f"ties={attrs['ties']!r} looks at a step's neighbours, and cannot be pooled."
            )
        samples = pooled_samples(series)
        return _with_scores(data, source, samples, scorer(samples, seed), steps.own_dims, attrs)
    data = with_labels(data, steps)
    source, steps = extract_input(data, var, need_axes=True), find_steps(data, var) or steps
    series = open_series(data, source, steps, weights, censored)
    with warned_once():
        scores, found = score_steps(source, series, scorer, ends, seed)
    return source.scored(data, scores, _WHAT, attrs | found)


def _with_scores(
    data: Data,
    source: InputVariable,
    samples: Samples,
    found: NormalScores,
    steps: tuple[Hashable, ...],
    attrs: Attributes,
) -> Data:
    assert found.scores is not None
    scores = source.at_rows(samples.rows, found.scores, steps)
    record = replace(source.record(found.transform, scores), **found.details)
    model = {MODEL_ATTRIBUTE: found.model.to_json()} if found.model else {}
    attrs = attrs | found.convergence | model
    return source.scored(data, scores, _WHAT, attrs | record.attributes())


def _refuse(reason: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise OptionError(f"{name}= {reason}.")


def _by_average(
    data: Data, source: InputVariable, weights: Any, ends: Ends, steps: tuple[Hashable, ...]
) -> Data:
    values, labels = source.floats(), labels_of(source.variable, source.axes, Space())
    shares = over_data(data, labels, 1.0 if weights is None else weights, "weights", steps)
    flat = only_on((*steps, *source.axes.dims), values, source.name)
    found = count_values(flat.data, lazy_floats(shares, "weights").data, source.name)
    require_samples(source.name, found.samples, values.size, at_least=2)
    transform = classical_anamorphosis(found, ends, source.name)
    record = replace(source.record(transform), listed=found.complete)
    return source.scored(
        data, transform.forward(values), _WHAT, {"ties": "average"} | record.attributes()
    )


def _apply(data: Data, source: InputVariable, transform: Any) -> Data:
    if not isinstance(transform, Anamorphosis):
        raise OptionError(
            f"transform must be that of normal scores, not {type(transform).__name__}."
        )
    scores: xr.Variable = transform.forward(source.floats())
    if not scores.chunks and (count := np.count_nonzero(np.abs(scores.values) > FAR_OUT)):
        warn(
            f"{count} value(s) of {source.name!r} lie far outside the transform's "
            f"{transform.values[0]:g} to {transform.values[-1]:g}, and get scores beyond "
            f"±{FAR_OUT}. Are they in the same units?"
        )
    return source.scored(data, scores, _WHAT, source.record(transform).attributes())
