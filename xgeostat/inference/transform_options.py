"""The ``transform`` argument of a fit, and the parameters of it that are fixed or bounded."""

from collections.abc import Mapping
from typing import Any

import scipy

from xgeostat.errors import OptionError, unknown
from xgeostat.fitting.laplace import SHAPE
from xgeostat.inference.copulas import COPULAS, DF, PREFIX
from xgeostat.inference.observations import Observations
from xgeostat.inference.random_variables import as_classic, is_random_variable
from xgeostat.inference.transforms import Bounds, FittedBoxCox, FittedLink, FittedTransform, Values
from xgeostat.margins import BoxCox
from xgeostat.margins.margin import parameter_names

BOX_COX = "boxcox"
#: The names of Box-Cox transforms, and the parameters that each holds.
_POWERS: dict[str, Values] = {BOX_COX: {}, "log": {"lmbda": 0.0}}


def parse_transform(given: Any) -> tuple[str | None, Values]:
    """Return `BOX_COX` and what it holds, or a distribution's name and its frozen arguments."""
    if given is None:
        return None, {}
    if isinstance(given, BoxCox):
        return BOX_COX, {"lmbda": given.lmbda, "shift": given.shift}
    if is_random_variable(given):
        return as_classic(given)
    family, hint = getattr(given, "dist", given), ""
    if isinstance(given, str):
        if (name := given.lower().replace("-", "").replace("_", "")) in _POWERS:
            return BOX_COX, _POWERS[name]
        family, hint = vars(scipy.stats).get(given), f"{unknown('transform', given, _POWERS)} "
    if not isinstance(family, scipy.stats.rv_continuous):
        raise OptionError(
            f"{hint}transform must be 'boxcox', 'log', an xg.BoxCox, or a continuous distribution "
            f"such as scipy.stats.gamma, not {given!r}."
        )
    if type(vars(scipy.stats).get(family.name)) is not type(family):
        raise OptionError("A margin must be one of the distributions that scipy.stats has by name.")
    positional = zip(parameter_names(family), getattr(given, "args", ()), strict=False)
    return family.name, dict(positional) | getattr(given, "kwds", {})


def start_transform(
    observations: Observations,
    name: str | None,
    given: Values,
    fixed: Values,
    bounds: Bounds,
    copula: str,
) -> FittedTransform:
    """Start the transform whose name and arguments `parse_transform` gave."""
    sites, counts = observations.sites, observations.counts
    if counts and name is None:
        return FittedLink(sites, counts, fixed, bounds)
    if SHAPE in {*fixed, *bounds}:
        raise OptionError("'shape' is a parameter of family='negative_binomial' or 'gamma'.")
    if name is None:
        if stray := [*fixed, *bounds]:
            raise OptionError(f"{stray[0]!r} is a parameter of a transform, and there is none.")
        return FittedTransform(sites.values)
    if counts:
        raise OptionError(f"family={counts.name!r} has its link=, and takes no transform=.")
    if name != BOX_COX:
        return COPULAS[copula](sites, name, given, fixed, bounds)
    if twice := given.keys() & {*fixed, *bounds}:
        raise OptionError(f"This transform has its own {min(twice)}. Give transform='boxcox'.")
    return FittedBoxCox(sites, {**given, **fixed}, bounds)


def split_parameters(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the variogram's parameters from the transform's."""
    halves: tuple[dict[str, Any], dict[str, Any]] = {}, {}
    for name, value in given.items():
        of_transform = name in ("lmbda", "shift", SHAPE, DF) or name.startswith(PREFIX)
        if of_transform and value is None:
            raise OptionError(f"Give {name!r} its value, as in fixed={{{name!r}: 0.5}}.")
        halves[of_transform][name] = value
    return halves
