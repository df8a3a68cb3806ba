"""The parameters of the variogram in a likelihood: of a parametric model, or of a black box."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from xgeostat.data.samples import Samples
from xgeostat.errors import ModelError, OptionError, as_count, per_axis, unknown
from xgeostat.fitting.anisotropy import isotropic
from xgeostat.fitting.options import AUTO, BlackBoxOptions, FitOptions
from xgeostat.fitting.parameters import (
    WEIGHTS,
    ModelParameters,
    make_interval,
    make_parameters,
    values_of,
)
from xgeostat.inference.observations import Observations
from xgeostat.models import Bounded, Flexible, Model, Nugget, ShapiroBotha
from xgeostat.models.flexible import as_support
from xgeostat.models.model import FAMILIES

_USUAL_PIECES = {1: 8, 2: 5}
_MOST_PIECES = 400


class BlackBoxParameters(ModelParameters):
    """The parameters of a flexible or Shapiro-Botha model: a partial sill per piece or term."""

    def __init__(self, options: FitOptions, sites: Samples) -> None:
        super().__init__(options, dict.fromkeys(WEIGHTS, (0.0, math.inf)))
        if stray := [name for name in (*options.fixed, *options.bounds) if name != "nugget"]:
            raise OptionError(unknown(f"{options.families[0]} parameter", stray[0], ["nugget"]))
        if options.anisotropy is not None:
            raise OptionError(f"A {options.families[0]} model has no use for anisotropy=.")
        template, black_box = options.template, options.black_box
        if template and black_box:
            raise OptionError(f"The model already has its {min(black_box)}: leave that out.")
        part: Any = options.parts[0] if template else _even_heights(black_box, sites)
        self.part: Flexible | ShapiroBotha = part
        self.has_nugget = options.has_nugget or "nugget" in options.roles
        nugget = template.nugget if template else 0.0
        self.add("nugget", "", None if self.has_nugget else 0.0, nugget)
        sills = part.sills if isinstance(part, ShapiroBotha) else part.heights.ravel() ** 2
        if len(sills) > _MOST_PIECES:
            raise OptionError(f"The limit is {_MOST_PIECES} pieces or terms, not {len(sills):,}.")
        names = [f"sill_{number + 1}" for number in range(len(sills))]
        self.free |= dict.fromkeys(names, make_interval("sill", self.limits["sill"], None))
        self.start = {}  # a nugget without sills is no place to start from
        if template and sills.any():
            starts = zip(names, sills * part.sill / sills.sum(), strict=True)
            self.start = dict(starts, nugget=nugget)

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


def piece_area(part: Flexible) -> float:
    """Return what the square of a height is multiplied by to give its piece's sill."""
    return math.prod(part._anisotropy.lengths)


def check_families(options: FitOptions) -> None:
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


def is_directional(options: FitOptions) -> bool:
    """Tell whether the model will differ by direction."""
    lengths = any(isinstance(value, tuple) for value in options.fixed.values())
    return lengths or options.asks_for_anisotropy or options.families == (Flexible.family,)


def variogram_parameters(options: FitOptions, observations: Observations) -> ModelParameters:
    """List the free and the fixed parameters of the variogram, with limits that suit the sites."""
    sites = observations.sites
    if {Flexible.family, ShapiroBotha.family} & set(options.families):
        return BlackBoxParameters(options, sites)
    orientation: dict[str, float | None] = {}
    if is_directional(options):
        if sites.dimensions == 1:
            raise OptionError(f"{sites.name!r} has only one axis, and so no anisotropy.")
        orientation = isotropic(sites.dimensions)
        if options.anisotropy is not False:
            orientation |= dict.fromkeys(orientation.keys() - {"dip", "rake"})
    distances = np.array([observations.spacing(), observations.diameter])
    return make_parameters(options, orientation, distances)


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
