"""Kriging the samples from each other: of one variable, of a series, or with other variables."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xgeostat.errors import DataError, OptionError, warned_once
from xgeostat.kriging.automatic import choose_models
from xgeostat.kriging.cokriging.holdout import hold_out
from xgeostat.kriging.cokriging.reading import read_cokriging, read_primary
from xgeostat.kriging.fitted import under_law
from xgeostat.kriging.folds import read_folds
from xgeostat.kriging.holdout import Holdout
from xgeostat.kriging.method import Method, check_blocks, read_method
from xgeostat.kriging.mixture import Mixture
from xgeostat.kriging.outputs import read_dtype
from xgeostat.kriging.reading import complete_samples, read_values, with_columns
from xgeostat.kriging.request import Request
from xgeostat.kriging.series import reading as series_reading
from xgeostat.kriging.series.holdout import FOLD, StepHoldout
from xgeostat.kriging.series.settling import settle
from xgeostat.kriging.transformed import for_scores
from xgeostat.models import Model
from xgeostat.spatial.blocks import EqualBlocks, read_blocks
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import find_variable, named_variables
from xgeostat.spatial.samples import Samples, in_curve_order
from xgeostat.spatial.staleness import record_of
from xgeostat.spatial.steps import Steps
from xgeostat.spatial.targets import read_targets
from xgeostat.spatial.transformed import Record
from xgeostat.tiling.mapping import Arrays

Options = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """What was found for each sample, and what with."""

    #: Their rows count along any dims of the steps, and then along the axes.
    samples: Samples
    found: Arrays
    method: Method
    #: Those that the result records.
    models: tuple[Model, ...]
    record: Record | None
    blocks: EqualBlocks | None = None
    #: If the data has their dims.
    steps: Steps | None = None
    attrs: dict[Hashable, Any] = field(default_factory=dict)


def try_samples(data: Labelled, name: Hashable | None, options: Options) -> Trial:
    """Try one variable at one time."""
    samples, request, record = read_values(data, name, Request.among(options))
    method, blocks = _read_kind(data, samples, request, record, options)
    samples = complete_samples(with_columns(data, samples, request, method), {})
    _require_two(samples)
    models, samples = choose_models(samples, method)
    folds, attrs = read_folds(options["folds"], options["seed"], data, samples)
    holdout = Holdout(samples, method, models, blocks.pattern if blocks else None)
    found = holdout.leave_one_out() if folds is None else holdout.by_folds(folds) | {FOLD: folds}
    return Trial(
        samples=samples,
        found=found,
        method=method,
        models=method.recorded(models),
        record=record,
        blocks=blocks,
        attrs=attrs,
    )


def try_series(data: Labelled, name: Hashable | None, steps: Steps, options: Options) -> Trial:
    """Try each step. A station is in the same fold at all of them."""
    request = Request.among(options)
    series, labels, record = series_reading.open_series(data, name, steps, request)
    method, blocks = _read_kind(data, labels, request, record, options)
    series = series_reading.with_columns(data, series, request, method)
    ordered = in_curve_order(series.frame)
    folds, attrs = read_folds(options["folds"], options["seed"], data, ordered)
    with warned_once() as warned:
        method = settle(series, method, request.scaling)
    if folds is not None:
        series = series.with_placed(FOLD, folds[np.argsort(ordered.rows)])
    pattern = blocks.pattern if blocks else None
    samples, found = StepHoldout(method, request.scaling, pattern, frozenset(warned)).run(series)
    return Trial(
        samples=samples,
        found=found,
        method=method,
        models=method.recorded(method.given_models),
        record=record,
        blocks=blocks,
        steps=steps if steps.own_dims else None,
        attrs=attrs | ({"scaling": request.scaling} if request.scaling else {}),
    )


def try_cokriging(data: Labelled, names: list[str], options: Options) -> Trial:
    """Try the first of some variables."""
    if np.any(options["block"]) or options["discretization"] is not None:
        raise OptionError("Cokriging is cross-validated for points only. Leave block= out.")
    samples, method = read_primary(data, names[0], Request.among(options))
    _require_two(samples)
    cokriging = read_cokriging(data, names, (samples, method), options)
    folds, attrs = read_folds(options["folds"], options["seed"], data, samples)
    found = hold_out(cokriging, folds) | ({} if folds is None else {FOLD: folds})
    return Trial(
        samples=samples,
        found=found,
        method=method,
        models=(cokriging.model,),
        record=record_of(samples),
        attrs=attrs,
    )


def _require_two(samples: Samples) -> None:
    if len(samples) < 2:
        raise DataError(f"{samples.name!r} has 1 valid sample, but cross-validation needs 2.")


def _read_kind(
    data: Labelled, samples: Samples, request: Request, record: Record | None, options: Options
) -> tuple[Method, EqualBlocks | None]:
    method = under_law(read_method(request, samples, named_variables(data)), request, samples)
    method = for_scores(method, samples, record)
    _check_law(method, data, options["block"])
    if unavailable := method.extras & {"drift", "weights"}:
        raise OptionError(f"Cross-validation does not give the extra {min(unavailable)!r}.")
    targets = read_targets(data, samples.axes)
    blocks = read_blocks(options["block"], options["discretization"], targets, samples)[0]
    check_blocks(blocks, method)
    if not isinstance(blocks, EqualBlocks | None):
        raise OptionError("Cross-validation needs blocks of one size, which these cells are not.")
    read_dtype(options["dtype"])
    return method, blocks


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
    for own in method.fields:
        find_variable(data, own.name, "covariate of the fit")
