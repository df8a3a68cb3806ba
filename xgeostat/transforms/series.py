"""The transforms of a series: normal scores step by step or pooled, and applying each step's."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.results import Attributes
from xgeostat.data.samples import CENSORED, Samples, concatenate, in_curve_order, require_samples
from xgeostat.data.series import Series, Steps, extract_series, positions_in_data
from xgeostat.errors import GeostatError, SizeError, warn
from xgeostat.kriging.columns import parse_censored
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import number_steps
from xgeostat.labels.variables import as_floats
from xgeostat.margins import Anamorphosis, Stepwise, Transform
from xgeostat.margins.tails import check_within, parse_bounds
from xgeostat.tiling.series import each_step
from xgeostat.transforms.despiking import WEIGHTS, NormalScores
from xgeostat.transforms.ranks import Ends
from xgeostat.transforms.variable import InputVariable

#: A function from a transform and flat arrays to one flat array or a tuple of them.
Function = Callable[..., Any]

#: The most points of all the transforms together, which take about 40 bytes each in attrs.
_MOST_POINTS = 2**22
#: A function from samples in curve order and a seed to their normal scores.
Scorer = Callable[[Samples, int], NormalScores]


@dataclass(frozen=True)
class StepTransforms:
    """The transforms of the steps of a series, or one transform for all values."""

    transforms: Sequence[Transform]
    #: For each value the index of its transform, or -1 for a step without data.
    numbers: xr.Variable | None = None

    def apply(self, function: Function, arrays: Sequence[xr.Variable], outputs: int = 1) -> Any:
        """Call a function on arrays that broadcast. Dask arrays stay lazy."""
        return xr.apply_ufunc(
            functools.partial(_on_block, function, self.transforms, outputs),
            *arrays,
            xr.Variable((), 0) if self.numbers is None else self.numbers,
            output_core_dims=[()] * outputs,
            dask="parallelized",
            output_dtypes=[np.float64] * outputs,
            keep_attrs=False,
        )

    def forward(self, values: xr.Variable) -> xr.Variable:
        """Return the scores of some values."""
        return self.apply(_forward, [values])

    def inverse(self, scores: xr.Variable) -> xr.Variable:
        """Return the values of some scores."""
        return self.apply(_inverse, [scores])


def _forward(transform: Transform, values: Any) -> Any:
    return transform._forward(values)


def _inverse(transform: Transform, scores: Any) -> Any:
    return transform._inverse(scores)


def _on_block(
    function: Function, transforms: Sequence[Transform], outputs: int, *blocks: Any
) -> Any:
    *arrays, numbers = np.broadcast_arrays(*blocks)
    flat, used = [np.asarray(array, np.float64).ravel() for array in arrays], np.unique(blocks[-1])
    if len(used) == 1 and used[0] >= 0:
        found = function(transforms[used[0]], *flat)
        out = found if outputs > 1 else [found]
    else:
        out, order = np.full((outputs, numbers.size), np.nan), np.argsort(numbers, None, "stable")
        starts = numbers.ravel()[order].searchsorted(used[1:])
        for number, cells in zip(used, np.split(order, starts), strict=False):
            if number >= 0:
                out[:, cells] = function(transforms[number], *(array[cells] for array in flat))
    shaped = tuple(array.reshape(numbers.shape) for array in out)
    return shaped if outputs > 1 else shaped[0]


def transforms_for(array: xr.DataArray, transform: Transform) -> StepTransforms:
    """Match the steps of an array to their transforms, if those differ."""
    if not isinstance(transform, Stepwise):
        return StepTransforms([transform])
    numbers = number_steps(array, transform)
    return StepTransforms([step or transform for step in transform.transforms.values()], numbers)


def open_series(
    data: Labelled, source: InputVariable, steps: Steps, weights: Any, censored: Any
) -> Series:
    """Return a series, still unread, with its weights and any censoring flags as columns."""
    series = extract_series(data, source.variable.name, steps)
    read = functools.partial(as_floats, name=WEIGHTS)
    series = series.with_option(data, WEIGHTS, 1.0 if weights is None else weights, WEIGHTS, read)
    if censored is None:
        return series
    return series.with_option(data, CENSORED, censored, CENSORED, parse_censored)


def score_steps(
    source: InputVariable, series: Series, scorer: Scorer, ends: Ends, seed: int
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
    values = transforms_for(source.variable, transform).forward(source.floats())
    if rows:
        despiked = source.at_rows(np.hstack(rows), np.hstack(scores), series.steps.own_dims)
        values = despiked.fillna(values)
    return values, attrs | source.record(transform, values).attributes()


def _score_each(
    series: Series, scorer: Scorer, ends: Ends, seed: int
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


def _constant(samples: Samples, ends: Ends) -> NormalScores:
    """Score a constant step, such as a dry day: its value gets 0, and every score that value."""
    value = samples.values[0]
    check_within(parse_bounds(ends.bounds), value, value)
    if np.any(samples.columns.get(CENSORED, 0)):
        warn(
            f"A step of {samples.name!r} has only the value {value:g}, and is censored there. That "
            "detection limit is taken as its value everywhere."
        )
    return NormalScores(Anamorphosis([-1, 1], [value, value], bounds=(value, value)))


def pooled_samples(series: Series) -> Samples:
    """Return the samples of all steps, with rows that count along the steps and then the axes."""
    parts = [
        replace(samples, rows=positions_in_data(series, step, samples))
        for step, samples in _filled_steps(series)
    ]
    require_samples(series.frame.name, sum(map(len, parts)), len(series.frame), at_least=2)
    return concatenate(parts)
