"""What `fit_likelihood` and `fit_bayes` start from: observations, variograms and a transform."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xgeostat.data.samples import Samples
from xgeostat.errors import ModelError, OptionError, as_count, per_axis, unknown
from xgeostat.fitting.anisotropy import isotropic
from xgeostat.fitting.options import AUTO, BlackBoxOptions, FitOptions
from xgeostat.fitting.parameters import (
    Interval,
    ModelParameters,
    make_interval,
    make_parameters,
    values_of,
)
from xgeostat.inference.families import parse_family
from xgeostat.inference.observations import Observations, extract_observations, residual_variance
from xgeostat.inference.transforms import (
    PREFIX,
    Bounds,
    FittedTransform,
    MarginGuess,
    Values,
    parse_margin,
    start_box_cox,
    start_margin,
)
from xgeostat.labels.crs import Labelled
from xgeostat.margins import BoxCox, Transform
from xgeostat.models import Bounded, Flexible, Model, Nugget, ShapiroBotha
from xgeostat.models.flexible import as_support
from xgeostat.models.model import FAMILIES, as_weight

_USUAL_PIECES = {1: 8, 2: 5}
_MOST_PIECES = 400

_POWERS: dict[str, dict[str, float]] = {"boxcox": {}, "log": {"lmbda": 0.0}}


@dataclass
class BlackBoxParameters:
    """The parameters of a flexible or Shapiro-Botha model: a partial sill per piece or term."""

    part: Flexible | ShapiroBotha
    has_nugget: bool
    held: dict[str, Any] = field(default_factory=dict)
    free: dict[str, Interval] = field(default_factory=dict)
    start: dict[str, Any] = field(default_factory=dict)

    def model(self, values: Mapping[str, Any]) -> Model:
        """Make the model from the values of the free parameters."""
        values, part = {**self.held, **values}, self.part
        sills = np.array([values[name] for name in self.free if name != "nugget"])
        if isinstance(part, Flexible):
            heights = np.sqrt(sills / piece_area(part))
            part = Flexible(heights.reshape(part.heights.shape), part.support)
        else:
            part = ShapiroBotha(sills, part.frequencies, dimensions=part.dimensions)
        return Nugget(values["nugget"]) + part if self.has_nugget else part


VariogramParameters = ModelParameters | BlackBoxParameters


def piece_area(part: Flexible) -> float:
    """Return what the square of a height is multiplied by to give its piece's sill."""
    return math.prod(part._anisotropy.lengths)


def _check_families(options: FitOptions) -> None:
    """Refuse families that have no likelihood, or no one set of parameters."""
    for family in options.families:
        if family == AUTO:
            raise OptionError("Name a family, such as 'exponential', and compare the fits' .aic.")
        if not issubclass(FAMILIES[family], Bounded | Flexible | ShapiroBotha):
            raise ModelError(
                f"A likelihood needs a covariance, and the {family} model is unbounded. Use a "
                "model with a sill and, for a trend, drift=."
            )
    if options.families == (ShapiroBotha.family,) and not options.template:
        raise OptionError(
            "A Shapiro-Botha model needs its frequencies: give a ShapiroBotha to start from."
        )


def _is_directional(options: FitOptions) -> bool:
    """Tell whether the model will differ by direction."""
    lengths = any(isinstance(value, tuple) for value in options.fixed.values())
    return lengths or options.asks_for_anisotropy or options.families == (Flexible.family,)


def _variogram_parameters(options: FitOptions, observations: Observations) -> VariogramParameters:
    """List the free and the fixed parameters of the variogram, with limits that suit the sites."""
    sites = observations.sites
    if {Flexible.family, ShapiroBotha.family} & set(options.families):
        return _black_box(options, sites)
    orientation: dict[str, float | None] = {}
    if _is_directional(options):
        if sites.dimensions == 1:
            raise OptionError(f"{sites.name!r} has only one axis, and so no anisotropy.")
        orientation = isotropic(sites.dimensions)
        if options.anisotropy is not False:
            orientation |= dict.fromkeys(orientation.keys() - {"dip", "rake"})
    distances = np.array([observations.spacing(), observations.diameter])
    return make_parameters(options, orientation, distances)


def _black_box(options: FitOptions, sites: Samples) -> BlackBoxParameters:
    if stray := [name for name in (*options.fixed, *options.bounds) if name != "nugget"]:
        raise OptionError(unknown(f"{options.families[0]} parameter", stray[0], ["nugget"]))
    if options.anisotropy is not None:
        raise OptionError(f"A {options.families[0]} model has no use for anisotropy=.")
    if options.template and options.black_box:
        raise OptionError(f"The model already has its {min(options.black_box)}: leave that out.")
    part: Any = options.parts[0] if options.template else _even_heights(options.black_box, sites)
    box = BlackBoxParameters(part, options.has_nugget or "nugget" in options.roles)
    nugget = options.template.nugget if options.template else 0.0
    if box.has_nugget and "nugget" not in options.fixed:
        box.free["nugget"] = make_interval("nugget", (0, math.inf), options.bounds.get("nugget"))
    else:
        given = options.fixed.get("nugget")
        box.held["nugget"] = as_weight("nugget", nugget if given is None else given)
    sills = part.sills if isinstance(part, ShapiroBotha) else part.heights.ravel() ** 2
    if len(sills) > _MOST_PIECES:
        raise OptionError(f"The limit is {_MOST_PIECES} pieces or terms, not {len(sills):,}.")
    names = [f"sill_{number + 1}" for number in range(len(sills))]
    box.free |= dict.fromkeys(names, make_interval("sill", (0, math.inf), None))
    if options.template and sills.any():
        box.start = dict(zip(names, sills * part.sill / sills.sum(), strict=True), nugget=nugget)
    return box


def _even_heights(options: BlackBoxOptions, sites: Samples) -> Flexible:
    """Return a flexible model of equal heights, over the samples' extent or a given support."""
    if (dimensions := sites.dimensions) not in _USUAL_PIECES:
        raise ModelError(f"A flexible model has one axis or two, and {sites.name!r} has three.")
    pieces = per_axis("pieces", options.get("pieces", _USUAL_PIECES[dimensions]), dimensions)
    counts = [as_count("pieces", count) for count in pieces]
    if math.prod(counts) > _MOST_PIECES:
        raise OptionError(f"The limit is {_MOST_PIECES} pieces, not {math.prod(counts):,}.")
    extent = np.ptp(sites.coordinates[:dimensions], axis=1)
    support = options.get("support", np.where(extent > 0, extent, extent.max()))
    return Flexible(np.ones(counts), as_support(support, dimensions))


def parameters_of(model: Model) -> dict[str, float]:
    """Return a model's parameters under the names that ``fixed=`` takes."""
    parts = [part for part in model.structures if part.family != "nugget"]
    found = {"nugget": model.nugget} if len(parts) < len(model.structures) else {}
    for number, part in enumerate(parts, start=1):
        values = values_of(part) if isinstance(part, Bounded) else {"sill": part._weight}
        order = ["sill", "range", "scale", "nu", "azimuth", "ratio"]
        order += ["third_ratio", "dip", "rake"] if "third_ratio" in values else []
        suffix = f"_{number}" if len(parts) > 1 else ""
        found |= {name + suffix: float(values[name]) for name in order if name in values}
    return found


@dataclass(frozen=True)
class InferenceProblem:
    """Samples, and the family of Gaussian processes that is fitted to them."""

    observations: Observations
    variogram: VariogramParameters
    transform: FittedTransform
    #: Roughly the variance of the Gaussian process, under the transform's starting values.
    variance: float

    @property
    def flexible(self) -> Flexible | None:
        """The flexible structure whose heights are fitted, if there is one."""
        part = self.variogram.part if isinstance(self.variogram, BlackBoxParameters) else None
        return part if isinstance(part, Flexible) else None

    def transform_at(self, values: Values) -> Transform | None:
        """Return the transform with these parameters, or the link of counts."""
        counts = self.observations.counts
        return counts.link if counts else self.transform.transform(values)


def make_problem(
    data: Labelled,
    name: Hashable | None,
    options: FitOptions,
    transform: Any,
    drift: Any,
    mean: Any,
    family: Any,
    exposure: Any,
    trials: Any,
) -> InferenceProblem:
    """Check the arguments of a fit. Its options may also fix or bound a transform's parameters."""
    _check_families(options)
    powers, margin = _parse_transform(transform)
    fixed, transform_fixed = _split(options.fixed)
    bounds, transform_bounds = _split(options.bounds)
    options = replace(options, fixed=fixed, bounds=bounds)
    if margin and (drift is not None or mean is not None):
        raise OptionError("A copula has one margin everywhere, and so takes no drift or mean.")
    counts, sizes = parse_family(family, exposure, trials)
    observations = extract_observations(
        data, name, drift, 0.0 if margin else mean, counts, sizes, _is_directional(options)
    )
    if not counts:
        residual_variance(observations, observations.sites.values)  # refuses constant values
    elif transform is not None:
        raise OptionError("Counts have their link, and take no transform=.")
    fitted = _start_transform(observations.sites, powers, margin, transform_fixed, transform_bounds)
    variogram = _variogram_parameters(options, observations)
    return InferenceProblem(observations, variogram, fitted, _variance(observations, fitted))


def _start_transform(
    sites: Samples, powers: Values | None, margin: MarginGuess | None, fixed: Values, bounds: Bounds
) -> FittedTransform:
    if margin:
        return start_margin(sites.name, sites.values, margin, fixed, bounds)
    if powers is not None:
        if twice := powers.keys() & {*fixed, *bounds}:
            raise OptionError(f"This transform has its own {min(twice)}. Give transform='boxcox'.")
        return start_box_cox(sites.name, sites.values, {**powers, **fixed}, bounds)
    if stray := [*fixed, *bounds]:
        raise OptionError(f"{stray[0]!r} is a parameter of a transform, and there is none.")
    return FittedTransform(sites.values)


def _variance(observations: Observations, transform: FittedTransform) -> float:
    if observations.counts or transform.standard:
        return 1.0
    if transform.coordinates and not observations.design.flat:
        raise OptionError("mean= is in the units of the scores, which needs a fixed lmbda.")
    scores = transform.scores(transform.start)
    level = 0.0 if observations.design.flat else scores.level
    return residual_variance(observations, scores.values + level)


def _parse_transform(transform: Any) -> tuple[Values | None, MarginGuess | None]:
    """Return the fixed parameters of a Box-Cox transform, or else a copula's margin."""
    if transform is None:
        return None, None
    if isinstance(transform, BoxCox):
        return {"lmbda": transform.lmbda, "shift": transform.shift}, None
    if isinstance(transform, str):
        name = transform.lower().replace("-", "").replace("_", "")
        if name in _POWERS:
            return _POWERS[name], None
    if margin := parse_margin(transform):
        return None, margin
    hint = f"{unknown('transform', transform, ['boxcox', 'log'])} " * isinstance(transform, str)
    raise OptionError(
        f"{hint}transform must be 'boxcox', 'log', an xg.BoxCox, or a continuous distribution such "
        f"as scipy.stats.gamma, not {transform!r}."
    )


def _split(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the variogram's parameters from the transform's."""
    halves: tuple[dict[str, Any], dict[str, Any]] = {}, {}
    for name, value in given.items():
        of_transform = name in ("lmbda", "shift") or name.startswith(PREFIX)
        if of_transform and value is None:
            raise OptionError(f"Give {name!r} its value, as in fixed={{{name!r}: 0.5}}.")
        halves[of_transform][name] = value
    return halves
