"""From the arguments of a fit to what both kinds of fit start from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.errors import OptionError, unknown
from xgeostat.inference.copula import PREFIX, copula_scoring, read_margin
from xgeostat.inference.observations import (
    Description,
    Observations,
    read_observations,
    residual_variance,
)
from xgeostat.inference.scoring import Scoring, Values, power_scoring
from xgeostat.inference.shapes import BlackBox, Shape, check_families, make_shape, needs_north
from xgeostat.margins import BoxCox, Transform
from xgeostat.models import Flexible
from xgeostat.spatial.crs import Labelled
from xgeostat.variography.fitting.recipe import Recipe

_POWERS: dict[str, dict[str, float]] = {"boxcox": {}, "log": {"lmbda": 0.0}}


@dataclass(frozen=True)
class Problem:
    """Samples, and a family of laws for them."""

    observations: Observations
    shape: Shape
    scoring: Scoring
    #: About that of the field, at the scoring's start.
    variance: float

    @property
    def flexible(self) -> Flexible | None:
        """The flexible structure whose heights are fitted, if there is one."""
        part = self.shape.part if isinstance(self.shape, BlackBox) else None
        return part if isinstance(part, Flexible) else None

    def transform(self, values: Values) -> Transform | None:
        """Return the transform or the link."""
        counts = self.observations.counts
        return counts.link if counts else self.scoring.transform(values)


def read_problem(
    data: Labelled, name: Hashable | None, recipe: Recipe, transform: Any, given: Description
) -> Problem:
    """Take a recipe that may also hold and bound the parameters of the transform."""
    check_families(recipe)
    powers, margin = _read_transform(transform)
    (fixed, own_fixed), (bounds, own_bounds) = _split(recipe.fixed), _split(recipe.bounds)
    recipe = replace(recipe, fixed=fixed, bounds=bounds)
    if margin:
        if given.drift is not None or given.mean is not None:
            raise OptionError("A copula has one margin everywhere, and so takes no drift or mean.")
        given = replace(given, mean=0.0)
    observations = read_observations(data, name, given, needs_north(recipe))
    sites = observations.sites
    if transform is not None and observations.counts:
        raise OptionError("Counts have their link, and take no transform=.")
    if not observations.counts:
        residual_variance(observations, sites.values)
    if margin:
        scoring: Scoring = copula_scoring(sites.name, sites.values, margin, own_fixed, own_bounds)
    elif powers is not None:
        if twice := powers.keys() & {*own_fixed, *own_bounds}:
            raise OptionError(f"This transform has its own {min(twice)}. Give transform='boxcox'.")
        scoring = power_scoring(sites.name, sites.values, powers | own_fixed, own_bounds)
    elif stray := [*own_fixed, *own_bounds]:
        raise OptionError(f"{stray[0]!r} is a parameter of a transform, and there is none.")
    else:
        scoring = Scoring(sites.values)
    shape = make_shape(recipe, observations)
    return Problem(observations, shape, scoring, _variance(observations, scoring))


def _variance(observations: Observations, scoring: Scoring) -> float:
    if observations.counts or scoring.standard:
        return 1.0
    if scoring.coordinates and not observations.design.flat:
        raise OptionError("mean= is in the units of the scores, which needs a fixed lmbda.")
    scores = scoring.scores(scoring.start)
    return residual_variance(
        observations, scores.values + scores.level * (not observations.design.flat)
    )


def _read_transform(transform: Any) -> tuple[dict[str, float] | None, Any]:
    """Return what a Box-Cox transform holds, or else a margin."""
    if transform is None:
        return None, None
    if isinstance(transform, BoxCox):
        return {"lmbda": transform.lmbda, "shift": transform.shift}, None
    if isinstance(transform, str):
        name = transform.lower().replace("-", "").replace("_", "")
        if name in _POWERS:
            return _POWERS[name], None
    if margin := read_margin(transform):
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
