"""From the data and the arguments to a cokriging that is ready to be assembled."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.neighborhood import has_ellipse, parse_neighborhood
from xgeostat.data.covariates import Covariate, warn_if_units_differ
from xgeostat.data.samples import Samples, check_model_axes, extract_samples
from xgeostat.data.scores import record_of
from xgeostat.data.secondary import (
    check_secondary,
    extract_secondary,
    shared_locations,
    under_primary,
)
from xgeostat.data.targets import Targets
from xgeostat.errors import DataError, ModelError, OptionError, as_number, unknown, warned_once
from xgeostat.fitting.options import AUTO
from xgeostat.kriging.checks import warn_if_ineffective
from xgeostat.kriging.cokriging.plan import Cokriging
from xgeostat.kriging.inputs import complete_samples, with_columns
from xgeostat.kriging.plan import make_plan
from xgeostat.kriging.spec import KrigingSpec, Method, is_list, parse_method
from xgeostat.labels.axes import find_axes
from xgeostat.labels.crs import Labelled
from xgeostat.labels.transform_record import find_record
from xgeostat.labels.variables import named_variables
from xgeostat.models import Coregionalization, Model, Nugget
from xgeostat.models.model import is_oriented
from xgeostat.variography.empirical.cross import cross_variogram
from xgeostat.variography.empirical.estimators import Estimator
from xgeostat.variography.empirical.lags import Binning
from xgeostat.variography.empirical.pairs import ScatteredPairs
from xgeostat.variography.least_squares.api import fit

_UNUSED = (
    *("drift", "indicator", "quantiles", "thresholds", "censored", "classes", "min_class_size"),
    *("scaling", "process"),
)
#: A fit takes at most so many samples of each variable.
_MOST_FOR_FIT = 50_000


def parse_primary(data: Labelled, name: str, request: KrigingSpec) -> tuple[Samples, Method]:
    """Return the complete samples of the variable to estimate, and the options that they share."""
    given = [own for own in _UNUSED if getattr(request, own) is not None]
    if stray := given + (["extras"] if len(request.extras) else []):
        shown = "A fit" if stray[0] == "process" else f"{stray[0]}="
        raise OptionError(
            f"{shown} does not go with cokriging. Leave it out, or name one variable."
        )
    parts = request.model.sills if isinstance(request.model, Coregionalization) else ()
    oriented = any(map(is_oriented, parts)) or has_ellipse(parse_neighborhood(request.neighbors))
    samples = extract_samples(data, name, at_least=1, oriented=oriented)
    plain = replace(request, model=Nugget(), mean=None)
    method = parse_method(plain, samples, named_variables(data))
    return complete_samples(with_columns(data, samples, plain, method), {}), method


def parse_cokriging(
    data: Labelled,
    names: list[str],
    primary: tuple[Samples, Method],
    options: Mapping[str, Any],
    targets: Targets | None = None,
) -> Cokriging:
    """Read the other variables, and fit the model if it is not given."""
    first, method = primary
    secondary, mode = options["secondary"], options["collocated"]
    check_secondary(secondary, names)
    held = named_variables(data) | _secondary_variables(secondary, targets)
    collocated = _parse_collocated(mode, names, held, targets)
    variables = [first]
    for number, name in enumerate(names[1:], start=1):
        if targets and number in collocated and name not in held:
            if mode == "target" and isinstance(options["model"], Model):
                variables.append(replace(first.take(slice(0)), name=name, attrs={}))
                continue
            samples = under_primary(name, first, targets)
        else:
            samples = extract_secondary(data, name, first, secondary)
            if targets and number in collocated:
                _check_alike(samples, targets)
        variables.append(complete_samples(samples, {}))
    model, means = (
        _parse_model(options["model"], variables),
        _parse_means(options["mean"], variables),
    )
    if mode == "target" and means is None:
        raise OptionError(
            "collocated='target' needs mean=, for a single value says nothing of an unknown mean."
        )
    kept = [None if mode == "target" and number else own for number, own in enumerate(variables)]
    with warned_once():
        added = np.array(
            [_try_alone(own, model, method, own is first) if own else 0.0 for own in kept]
        )
    if collocated and not targets:
        kept[0] = _at_primary(first, variables[1:])
    return Cokriging(kept, model, method, means, collocated, added)


def _check_alike(samples: Samples, targets: Targets) -> None:
    """Make sure that a collocated variable means the same in the data and in the target."""
    sides = samples.attrs, named_variables(targets.source)[samples.name].attrs
    ours, theirs = ((record := find_record(attrs)) and record.transform for attrs in sides)
    if ours != theirs:
        raise DataError(
            f"{samples.name!r} is not transformed alike in the data and in the target. Apply one "
            "transform to both, as with transform= of nscore."
        )
    warn_if_units_differ(samples.name, *sides)


def _at_primary(primary: Samples, others: list[Samples]) -> Samples:
    """Give each primary sample the values that the other variables have at its place, or NaN."""
    columns = dict(primary.columns)
    for other in others:
        here, there = shared_locations(primary, other)
        columns[Covariate(other.name)] = np.full(len(primary), np.nan)
        columns[Covariate(other.name)][here] = other.values[there]
    return replace(primary, columns=columns)


def _try_alone(samples: Samples, model: Coregionalization, method: Method, primary: bool) -> float:
    """Warn as the kriging of one variable does, and return the nugget that it would add."""
    own = model[samples.name]
    if not own.total_sill or (own.nugget > 1e-6 * own.total_sill and not primary):
        return 0.0
    plan = make_plan(samples, method, (own,))
    if primary:
        warn_if_ineffective(plan, samples, (own,))
    return plan.parts[0].added_nugget


def _secondary_variables(secondary: Any, targets: Targets | None) -> dict[Any, Any]:
    if secondary is None:
        return {}
    if find_axes(secondary, "secondary").is_grid and targets:
        raise OptionError(
            "secondary= takes points here. Put a raster on the target instead, as with "
            "target.assign(name=raster.rio.reproject_match(target)), for collocated cokriging."
        )
    return named_variables(secondary)


def _parse_collocated(
    mode: Any, names: list[str], held: Any, targets: Targets | None
) -> tuple[int, ...]:
    if not (
        isinstance(mode, bool | np.bool_ | None) or (isinstance(mode, str) and mode == "target")
    ):
        raise OptionError(f"collocated must be True, False or 'target', not {mode!r}.")
    if mode is not None and not mode:
        return ()
    if targets is None:  # at a sample, the others' values there are samples too
        return tuple(range(1, len(names))) if mode == "target" else ()
    if mode is None:
        theirs = named_variables(targets.source)
        return tuple(n for n, name in enumerate(names) if name not in held and name in theirs)
    for name in names[1:]:
        if name not in named_variables(targets.source):
            raise DataError(
                f"collocated= needs {name!r} as a variable of the target, which lacks it."
            )
    return tuple(range(1, len(names)))


def _parse_model(given: Any, variables: list[Samples]) -> Coregionalization:
    if isinstance(given, Coregionalization):
        model = given._among([own.name for own in variables])
    elif isinstance(given, Model):
        raise ModelError(
            f"Cokriging needs an xg.Coregionalization, not {given}. The variogram of the same "
            "list of variables gives one by .geo.fit()."
        )
    else:
        for own in variables:
            if len(own) < 2:
                raise DataError(f"{own.name!r} has 1 valid sample, too few for a fit. Give model=.")
        some = [ScatteredPairs(own).draw(_MOST_FOR_FIT, seed=0) for own in variables]
        try:
            model = fit(
                cross_variogram(some, Binning(), Estimator()), AUTO if given is None else given
            )
        except DataError as error:
            raise DataError(f"No coregionalization could be fitted; give model=. {error}") from None
    check_model_axes(sum(model.sills, Nugget(0)), variables[0])
    return model


def _parse_means(given: Any, variables: list[Samples]) -> Array | None:
    names = [own.name for own in variables]
    if given is None:
        scores = all((record := record_of(own)) and record.is_standard for own in variables)
        return np.zeros(len(names)) if scores else None
    if isinstance(given, Mapping):
        if stray := [name for name in given if name not in names]:
            raise OptionError(unknown("variable in mean", stray[0], names))
        given = [given[name] for name in names if name in given]
    if not is_list(given) or len(given) != len(names):
        raise OptionError(f"mean must give a number for each of {names}, as a list or a dict.")
    means = [as_number("Each of mean", own) for own in given]
    if not all(map(math.isfinite, means)):
        raise OptionError(f"mean must be finite, not {means}.")
    return np.array(means)
