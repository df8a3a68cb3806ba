"""The public `nscore`: of one set of samples, or of a series step by step or pooled."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgeostat.data.covariates import at_samples, over_data
from xgeostat.data.results import MODEL_ATTRIBUTE, Attributes
from xgeostat.data.samples import (
    CENSORED,
    WEIGHTS,
    Samples,
    concatenate,
    extract_samples,
    in_curve_order,
    labels_of,
    require_samples,
    with_checked_samples,
)
from xgeostat.data.series import (
    Series,
    Steps,
    extract_series,
    find_steps,
    positions_in_data,
    with_labels,
)
from xgeostat.data.space import Space, sample_axes
from xgeostat.errors import (
    GeostatError,
    OptionError,
    SizeError,
    as_count,
    as_flag,
    as_seed,
    check_choice,
    require_memory,
    warn,
    warned_once,
)
from xgeostat.kriging.columns import parse_censored
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats, lazy_floats, only_on
from xgeostat.margins import Anamorphosis, Stepwise, Transform
from xgeostat.margins.tails import check_within, parse_bounds
from xgeostat.models import Model
from xgeostat.tiling.series import each_step
from xgeostat.transforms.despiking import NormalScores, score_by_order
from xgeostat.transforms.gibbs.inference import score_by_gibbs
from xgeostat.transforms.gibbs.settings import Gibbs
from xgeostat.transforms.histogram import count_values
from xgeostat.transforms.ranks import FAR_OUT, TailOptions, classical_anamorphosis
from xgeostat.transforms.variable import Data, InputVariable, StepTransforms, extract_input

_TIES = ("average", "random", "local", "gibbs")
_WHAT = "normal score"
#: The most points of all the transforms together, which take about 40 bytes each in attrs.
_MOST_POINTS = 2**22

#: A function from samples in curve order and a seed to their normal scores.
Scorer = Callable[[Samples, int], NormalScores]


@with_checked_samples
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
    pieces: Literal["linear", "power", "exponential"] | float | None = None,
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
    pieces : {"linear", "power", "exponential"} or float, optional
        The transform between the data, as for `Anamorphosis`. By default it is straight.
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
    source = extract_input(data, var, need_axes=transform is None)
    ends = TailOptions(tails, bounds, pieces)
    if not isinstance(ties, Gibbs):
        check_choice("ties", ties, _TIES)
    settings = ties if isinstance(ties, Gibbs) else Gibbs() if ties == "gibbs" else None
    if settings is None:
        _refuse("needs ties='gibbs'", censored=censored, model=model, realizations=realizations)
    seed, pooled = as_seed(seed), as_flag("pooled", pooled)
    if transform is not None:
        others: dict[str, Any] = {
            "ties": None if ties == "average" else ties,
            "tails": tails,
            "bounds": bounds,
        }
        others |= {"weights": weights, "pieces": pieces}
        _refuse("is for making a transform, and transform= gives one", **others)
        return _apply(data, source, transform)
    steps = find_steps(data, source.variable.name)
    step_dims = steps.array_dims if steps else ()
    if ties == "average" and (pooled or not steps):
        return _by_average(data, source, weights, ends, step_dims)
    scorer: Scorer = functools.partial(score_by_order, str(ties), ends)
    if settings:
        count = None if realizations is None else as_count("realizations", realizations)
        scorer = functools.partial(score_by_gibbs, settings, model, count, ends)
    attrs: Attributes = {"ties": "gibbs" if settings else ties}
    attrs |= {} if ties == "average" else {"seed": seed}
    if steps and not pooled:
        data = with_labels(data, steps)
        source, steps = extract_input(data, var, need_axes=True), find_steps(data, var) or steps
        series = _open_series(data, source, steps, weights, censored)
        with warned_once():
            scores, of_steps = _score_steps(source, series, scorer, ends, seed)
        return source.scored(data, scores, _WHAT, attrs | of_steps)
    if steps:
        samples = _pooled_samples(
            _open_series(data, source, steps, weights, censored), attrs["ties"]
        )
    else:
        samples = _extract_for_despiking(data, source, weights, censored)
    found = scorer(samples, seed)
    assert found.scores is not None
    scores = source.at_rows(samples.rows, found.scores, step_dims)
    record = replace(source.record(found.transform, scores), **found.details)
    attrs |= found.convergence | ({MODEL_ATTRIBUTE: found.model} if found.model else {})
    return source.scored(data, scores, _WHAT, attrs | record.attributes())


def _refuse(reason: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise OptionError(f"{name}= {reason}.")


def _by_average(
    data: Data, source: InputVariable, weights: Any, ends: TailOptions, steps: tuple[Hashable, ...]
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


def _extract_for_despiking(
    data: Labelled, source: InputVariable, weights: Any, flags: Any
) -> Samples:
    """Return the valid samples in curve order, which the order of the rows does not change."""
    size, name = source.variable.size, source.name
    require_memory(200.0 * size, f"Despiking {name!r}", "ties='average' works chunk by chunk.")
    samples = extract_samples(data, source.variable.name, at_least=2)
    given = 1.0 if weights is None else weights
    columns: dict[Hashable, NDArray[Any]] = {
        WEIGHTS: as_floats(at_samples(data, samples, given, WEIGHTS), WEIGHTS)
    }
    if flags is not None:
        columns[CENSORED] = parse_censored(at_samples(data, samples, flags, CENSORED))
    return in_curve_order(replace(samples, columns=columns))


def _open_series(
    data: Labelled, source: InputVariable, steps: Steps, weights: Any, censored: Any
) -> Series:
    """Return a series, still unread, with its weights and any censoring flags as columns."""
    series = extract_series(data, source.variable.name, steps, sample_axes(data))
    read = functools.partial(as_floats, name=WEIGHTS)
    series = series.with_option(data, WEIGHTS, 1.0 if weights is None else weights, WEIGHTS, read)
    if censored is None:
        return series
    return series.with_option(data, CENSORED, censored, CENSORED, parse_censored)


def _pooled_samples(series: Series, ties: str) -> Samples:
    """Return the samples of all steps, with rows that count along the steps and then the axes."""
    if ties != "random":
        raise OptionError(f"ties={ties!r} looks at a step's neighbours, and cannot be pooled.")
    parts = [
        replace(samples, rows=positions_in_data(series, step, samples))
        for step, samples in _filled_steps(series)
    ]
    require_samples(series.frame.name, sum(map(len, parts)), len(series.frame), at_least=2)
    return concatenate(parts)


def _score_steps(
    source: InputVariable, series: Series, scorer: Scorer, ends: TailOptions, seed: int
) -> tuple[xr.Variable, Attributes]:
    """Return the scores, and attrs with their transforms and the worst of any convergence."""
    transforms: dict[tuple[str, ...], Transform | None] = dict.fromkeys(series.steps.labels())
    labels, rows, scores, attrs, points = list(transforms), [], [], dict[str, Any](), 0
    for number, samples, found in _score_each(series, scorer, ends, seed):
        transforms[labels[number]] = found.transform
        if (points := points + len(found.transform.values)) > _MOST_POINTS:
            raise SizeError(
                f"The transforms of the steps of {source.name!r} have over {_MOST_POINTS:,} "
                "points, too many for attrs. Use pooled=True, or score a part of the series."
            )
        if found.scores is not None:
            rows.append(positions_in_data(series, number, samples))
            scores.append(found.scores)
        attrs |= {key: min(new, attrs.get(key, new)) for key, new in found.convergence.items()}
    require_samples(source.name, points, source.variable.size, at_least=1)
    transform = Stepwise([str(dim) for dim in series.steps.dims], transforms)
    # Without despiking the transforms give the scores, and do so lazily.
    values = StepTransforms(source.variable, transform).forward(source.floats())
    if rows:
        despiked = source.at_rows(np.hstack(rows), np.hstack(scores), series.steps.array_dims)
        values = despiked.fillna(values)
    return values, attrs | source.record(transform, values).attributes()


def _score_each(
    series: Series, scorer: Scorer, ends: TailOptions, seed: int
) -> Iterator[tuple[int, Samples, NormalScores]]:
    labels, keys = series.steps.labels(), series.steps.keys().ravel().tolist()
    for number, samples in _filled_steps(series):
        step_seed = np.random.SeedSequence(seed, spawn_key=[keys[number]]).generate_state(1)[0]
        try:
            found = (
                scorer(samples, int(step_seed))
                if np.ptp(samples.values)
                else _constant(samples, ends)
            )
        except GeostatError as error:
            raise type(error)(f"At the step {', '.join(labels[number])}: {error}") from None
        yield number, samples, found


def _filled_steps(series: Series) -> Iterator[tuple[int, Samples]]:
    for number, samples in each_step(series):
        if len(samples):
            yield number, in_curve_order(replace(samples, axes=series.frame.axes))


def _constant(samples: Samples, ends: TailOptions) -> NormalScores:
    """Score a constant step, such as a dry day: its value gets 0, and every score that value."""
    value = samples.values[0]
    check_within(parse_bounds(ends.bounds), value, value)
    if np.any(samples.columns.get(CENSORED, 0)):
        warn(
            f"A step of {samples.name!r} has only the value {value:g}, and is censored there. That "
            "detection limit is taken as its value everywhere."
        )
    return NormalScores(Anamorphosis([-1, 1], [value, value], bounds=(value, value)))
