"""What both kinds of fit start from: observations, a family of variograms, and a transform."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xgeostat.data.samples import Samples
from xgeostat.errors import ModelError, OptionError, as_count, per_axis, unknown
from xgeostat.fitting.anisotropy import ANGLES, RATIOS, isotropic
from xgeostat.fitting.options import AUTO, FitOptions
from xgeostat.fitting.parameters import (
    Interval,
    ModelParameters,
    make_interval,
    make_parameters,
    values_of,
)
from xgeostat.inference.observations import (
    Observations,
    ObservationSpec,
    extract_observations,
    residual_variance,
)
from xgeostat.inference.transforms import (
    PREFIX,
    FittedTransform,
    Values,
    parse_margin,
    start_box_cox,
    start_margin,
)
from xgeostat.labels.crs import Labelled
from xgeostat.margins import BoxCox, Transform
from xgeostat.models import Bounded, Flexible, Model, Nugget, ShapiroBotha
from xgeostat.models.flexible import as_support
from xgeostat.models.model import FAMILIES, as_weight, is_oriented

_USUAL_PIECES = {1: 8, 2: 5}
_MOST_PIECES = 400

_POWERS: dict[str, dict[str, float]] = {"boxcox": {}, "log": {"lmbda": 0.0}}


@dataclass
class BlackBoxParameters:
    """Stands in for a `ModelParameters`. Each piece or term has a sill as its parameter."""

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


def check_families(recipe: FitOptions) -> None:
    """Refuse what has no likelihood, or no one set of parameters."""
    for family in recipe.families:
        if family == AUTO:
            raise OptionError("Name a family, such as 'exponential', and compare the fits' .aic.")
        if not issubclass(FAMILIES[family], Bounded | Flexible | ShapiroBotha):
            raise ModelError(
                f"A likelihood needs a covariance, and the {family} model is unbounded. Use a "
                "model with a sill and, for a trend, drift=."
            )
    if recipe.families == (ShapiroBotha.family,) and not recipe.template:
        raise OptionError(
            "A Shapiro-Botha model needs its frequencies: give a ShapiroBotha to start from."
        )


def needs_north(recipe: FitOptions) -> bool:
    """Tell whether the model will differ by direction."""
    lengths = any(isinstance(value, tuple) for value in recipe.fixed.values())
    given = recipe.template is not None and is_oriented(recipe.template)
    said = bool(recipe.anisotropy or recipe.roles & {*RATIOS, *ANGLES})
    return lengths or given or said or recipe.families == (Flexible.family,)


def make_variogram_parameters(
    recipe: FitOptions, observations: Observations
) -> VariogramParameters:
    """List the parameters of a recipe, for these samples."""
    sites = observations.sites
    if {Flexible.family, ShapiroBotha.family} & set(recipe.families):
        return _black_box(recipe, sites)
    orientation: dict[str, float | None] = {}
    if needs_north(recipe):
        if sites.dimensions == 1:
            raise OptionError(f"{sites.name!r} has only one axis, and so no anisotropy.")
        orientation = isotropic(sites.dimensions)
        if recipe.anisotropy is not False:
            orientation |= dict.fromkeys(orientation.keys() - {"dip", "rake"})
    return make_parameters(
        recipe, orientation, np.array([observations.spacing(), observations.diameter])
    )


def _black_box(recipe: FitOptions, sites: Samples) -> BlackBoxParameters:
    if stray := [name for name in (*recipe.fixed, *recipe.bounds) if name != "nugget"]:
        raise OptionError(unknown(f"{recipe.families[0]} parameter", stray[0], ["nugget"]))
    if recipe.anisotropy is not None:
        raise OptionError(f"A {recipe.families[0]} model has no use for anisotropy=.")
    if recipe.template and recipe.options:
        raise OptionError(f"The model already has its {min(recipe.options)}: leave that out.")
    part: Any = recipe.parts[0] if recipe.template else _even_heights(recipe.options, sites)
    box = BlackBoxParameters(part, recipe.has_nugget or "nugget" in recipe.roles)
    nugget = recipe.template.nugget if recipe.template else 0.0
    if box.has_nugget and "nugget" not in recipe.fixed:
        box.free["nugget"] = make_interval("nugget", (0, math.inf), recipe.bounds.get("nugget"))
    else:
        given = recipe.fixed.get("nugget")
        box.held["nugget"] = as_weight("nugget", nugget if given is None else given)
    sills = part.sills if isinstance(part, ShapiroBotha) else part.heights.ravel() ** 2
    if len(sills) > _MOST_PIECES:
        raise OptionError(f"The limit is {_MOST_PIECES} pieces or terms, not {len(sills):,}.")
    names = [f"sill_{number + 1}" for number in range(len(sills))]
    box.free |= dict.fromkeys(names, make_interval("sill", (0, math.inf), None))
    if recipe.template and sills.any():
        box.start = dict(zip(names, sills * part.sill / sills.sum(), strict=True)) | {
            "nugget": nugget
        }
    return box


def _even_heights(options: Mapping[str, Any], sites: Samples) -> Flexible:
    """Cover the samples' extent, unless a support is given."""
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
    """Name the numbers of a model as ``fixed=`` does."""
    parts = [part for part in model.structures if part.family != "nugget"]
    found = {"nugget": model.nugget} if len(parts) < len(model.structures) else {}
    for number, part in enumerate(parts, start=1):
        own = values_of(part) if isinstance(part, Bounded) else {"sill": part._weight}
        order = ["sill", "range", "scale", "nu", "azimuth", "ratio"]
        order += ["third_ratio", "dip", "rake"] if "third_ratio" in own else []
        suffix = f"_{number}" if len(parts) > 1 else ""
        found |= {name + suffix: float(own[name]) for name in order if name in own}
    return found


@dataclass(frozen=True)
class InferenceProblem:
    """Samples, and a family of laws for them."""

    observations: Observations
    shape: VariogramParameters
    scoring: FittedTransform
    #: About that of the field, at the scoring's start.
    variance: float

    @property
    def flexible(self) -> Flexible | None:
        """The flexible structure whose heights are fitted, if there is one."""
        part = self.shape.part if isinstance(self.shape, BlackBoxParameters) else None
        return part if isinstance(part, Flexible) else None

    def transform(self, values: Values) -> Transform | None:
        """Return the transform or the link."""
        counts = self.observations.counts
        return counts.link if counts else self.scoring.transform(values)


def make_problem(
    data: Labelled,
    name: Hashable | None,
    recipe: FitOptions,
    transform: Any,
    given: ObservationSpec,
) -> InferenceProblem:
    """Take a recipe that may also hold and bound the parameters of the transform."""
    check_families(recipe)
    powers, margin = _parse_transform(transform)
    (fixed, own_fixed), (bounds, own_bounds) = _split(recipe.fixed), _split(recipe.bounds)
    recipe = replace(recipe, fixed=fixed, bounds=bounds)
    if margin:
        if given.drift is not None or given.mean is not None:
            raise OptionError("A copula has one margin everywhere, and so takes no drift or mean.")
        given = replace(given, mean=0.0)
    observations = extract_observations(data, name, given, needs_north(recipe))
    sites = observations.sites
    if transform is not None and observations.counts:
        raise OptionError("Counts have their link, and take no transform=.")
    if not observations.counts:
        residual_variance(observations, sites.values)
    if margin:
        scoring: FittedTransform = start_margin(
            sites.name, sites.values, margin, own_fixed, own_bounds
        )
    elif powers is not None:
        if twice := powers.keys() & {*own_fixed, *own_bounds}:
            raise OptionError(f"This transform has its own {min(twice)}. Give transform='boxcox'.")
        scoring = start_box_cox(sites.name, sites.values, powers | own_fixed, own_bounds)
    elif stray := [*own_fixed, *own_bounds]:
        raise OptionError(f"{stray[0]!r} is a parameter of a transform, and there is none.")
    else:
        scoring = FittedTransform(sites.values)
    shape = make_variogram_parameters(recipe, observations)
    return InferenceProblem(observations, shape, scoring, _variance(observations, scoring))


def _variance(observations: Observations, scoring: FittedTransform) -> float:
    if observations.counts or scoring.standard:
        return 1.0
    if scoring.coordinates and not observations.design.flat:
        raise OptionError("mean= is in the units of the scores, which needs a fixed lmbda.")
    scores = scoring.scores(scoring.start)
    return residual_variance(
        observations, scores.values + scores.level * (not observations.design.flat)
    )


def _parse_transform(transform: Any) -> tuple[dict[str, float] | None, Any]:
    """Return what a Box-Cox transform holds, or else a margin."""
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
        own = name in ("lmbda", "shift") or name.startswith(PREFIX)
        if own and value is None:
            raise OptionError(f"Give {name!r} its value, as in fixed={{{name!r}: 0.5}}.")
        halves[own][name] = value
    return halves
