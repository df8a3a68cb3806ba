"""The variograms that a likelihood can be of, and their parameters by name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xgeostat.errors import ModelError, OptionError, as_count, per_axis, unknown
from xgeostat.inference.observations import Observations
from xgeostat.models import Bounded, Flexible, Model, Nugget, ShapiroBotha
from xgeostat.models.flexible import as_support
from xgeostat.models.model import FAMILIES, as_weight, is_oriented
from xgeostat.spatial.samples import Samples
from xgeostat.variography.fitting.form import Form, make_form, values_of
from xgeostat.variography.fitting.intervals import Interval, make_interval
from xgeostat.variography.fitting.orientation import ANGLES, RATIOS, isotropic
from xgeostat.variography.fitting.recipe import AUTO, Recipe

_USUAL_PIECES = {1: 8, 2: 5}
_MOST_PIECES = 400


@dataclass
class BlackBox:
    """Stands in for a `Form`. Each piece or term has a sill as its parameter."""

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


Shape = Form | BlackBox


def piece_area(part: Flexible) -> float:
    """Return what the square of a height is multiplied by to give its piece's sill."""
    return math.prod(part._anisotropy.lengths)


def check_families(recipe: Recipe) -> None:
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


def needs_north(recipe: Recipe) -> bool:
    """Tell whether the model will differ by direction."""
    lengths = any(isinstance(value, tuple) for value in recipe.fixed.values())
    given = recipe.template is not None and is_oriented(recipe.template)
    said = bool(recipe.anisotropy or recipe.roles & {*RATIOS, *ANGLES})
    return lengths or given or said or recipe.families == (Flexible.family,)


def make_shape(recipe: Recipe, observations: Observations) -> Shape:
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
    return make_form(recipe, orientation, np.array([observations.spacing(), observations.diameter]))


def _black_box(recipe: Recipe, sites: Samples) -> BlackBox:
    if stray := [name for name in (*recipe.fixed, *recipe.bounds) if name != "nugget"]:
        raise OptionError(unknown(f"{recipe.families[0]} parameter", stray[0], ["nugget"]))
    if recipe.anisotropy is not None:
        raise OptionError(f"A {recipe.families[0]} model has no use for anisotropy=.")
    if recipe.template and recipe.options:
        raise OptionError(f"The model already has its {min(recipe.options)}: leave that out.")
    part: Any = recipe.parts[0] if recipe.template else _even_heights(recipe.options, sites)
    box = BlackBox(part, recipe.has_nugget or "nugget" in recipe.roles)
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
