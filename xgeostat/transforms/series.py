"""The normal scores of a series: of each step by its own distribution, or of all by theirs."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.data.results import Attributes
from xgeostat.data.samples import CENSORED, Samples, concatenate, in_curve_order, require_samples
from xgeostat.data.series import Series, Steps, extract_series, positions_in_data
from xgeostat.errors import GeostatError, SizeError, warn
from xgeostat.kriging.columns import parse_censored
from xgeostat.labels.crs import Labelled
from xgeostat.labels.variables import as_floats
from xgeostat.margins import Anamorphosis, Stepwise, Transform
from xgeostat.margins.tails import check_within, parse_bounds
from xgeostat.tiling.series import each_step
from xgeostat.transforms.despiking import WEIGHTS, Scored
from xgeostat.transforms.ranks import Ends
from xgeostat.transforms.stepwise import transforms_for
from xgeostat.transforms.variable import InputVariable

#: The most points of all the transforms together, which take about 40 bytes each in attrs.
_MOST_POINTS = 2**22
#: Is given samples in curve order and a seed.
Scorer = Callable[[Samples, int], Scored]


def open_series(
    data: Labelled, source: InputVariable, steps: Steps, weights: Any, censored: Any
) -> Series:
    """Return the series with the columns that scoring takes."""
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
        attrs |= {key: min(own, attrs.get(key, own)) for key, own in found.convergence.items()}
    require_samples(source.name, points, source.variable.size, at_least=1)
    transform = Stepwise([str(dim) for dim in series.steps.dims], transforms)
    # Unless ties were told apart, the transforms give the scores, and do so lazily.
    values = transforms_for(source.variable, transform).forward(source.floats())
    if rows:
        untied = source.at_rows(np.hstack(rows), np.hstack(scores), series.steps.own_dims)
        values = untied.fillna(values)
    return values, attrs | source.record(transform, values).attributes()


def _score_each(
    series: Series, scorer: Scorer, ends: Ends, seed: int
) -> Iterator[tuple[int, Samples, Scored]]:
    labels, keys = series.steps.labels(), series.steps.keys().ravel().tolist()
    for number, samples in _filled_steps(series):
        own_seed = np.random.SeedSequence(seed, spawn_key=[keys[number]]).generate_state(1)[0]
        try:
            found = (
                scorer(samples, int(own_seed))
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


def _constant(samples: Samples, ends: Ends) -> Scored:
    """Give the one value of a dry day the score 0, and every score that value."""
    value = samples.values[0]
    check_within(parse_bounds(ends.bounds), value, value)
    if np.any(samples.columns.get(CENSORED, 0)):
        warn(
            f"A step of {samples.name!r} has only the value {value:g}, and is censored there. That "
            "detection limit is taken as its value everywhere."
        )
    return Scored(Anamorphosis([-1, 1], [value, value], bounds=(value, value)))


def pooled_samples(series: Series) -> Samples:
    """Return the samples of all steps, with rows that count along the steps and then the axes."""
    parts = [
        replace(own, rows=positions_in_data(series, step, own))
        for step, own in _filled_steps(series)
    ]
    require_samples(series.frame.name, sum(map(len, parts)), len(series.frame), at_least=2)
    return concatenate(parts)
