"""SciPy's classes of random variables, by the names of its classic distributions.

Those names, with their parameters, are what a margin is fitted and stored by.
"""

import math
import re
from typing import Any

import numpy as np

from xgeostat.errors import OptionError
from xgeostat.margins.margin import find_family, parameter_names

#: The name of a classic distribution, and any of its arguments.
Classic = tuple[str, dict[str, float]]

_NAMES = {"Normal": "norm", "StandardNormal": "norm", "Logistic": "logistic", "Uniform": "uniform"}
#: Only its docstring tells what a class of `make_distribution` was made from.
_MADE_FROM = re.compile(r"represents `scipy\.stats\.(\w+)`")
_SHARES = np.array([0.05, 0.3, 0.5, 0.7, 0.95])


def is_random_variable(given: Any) -> bool:
    """Tell SciPy's classes of distributions, and their instances, from its classic ones."""
    return hasattr(given, "icdf") and hasattr(given, "logpdf")


def as_classic(given: Any) -> Classic:
    """Return the classic distribution that a class or an instance stands for, or refuse it."""
    try:
        if isinstance(given, type):
            return find_family(_name_of(given)).name, {}
        name, arguments = _mixture(given) if hasattr(given, "components") else _single(given)
        # SciPy may change what it keeps of an expression, so the result is checked against it.
        shares = find_family(name).cdf(given.icdf(_SHARES), **arguments)
        if np.allclose(shares, _SHARES, rtol=0, atol=1e-6):
            return name, arguments
    except (AttributeError, LookupError, OptionError, TypeError):
        pass
    raise OptionError(
        "A margin must be Normal, Logistic, Uniform or a continuous distribution that "
        "scipy.stats.make_distribution made, with any shift and positive scale; the exp of a "
        f"Normal; or a Mixture of those. It cannot be {getattr(given, '__name__', given)}."
    )


def _name_of(kind: type) -> str:
    return _NAMES.get(kind.__name__) or _MADE_FROM.findall(kind.__doc__ or "")[0]


def _single(given: Any) -> Classic:
    kind = type(given).__name__
    if kind == "ShiftedScaledDistribution":
        name, inner = _single(given._dist)
        loc, scale = float(given.loc), float(given.scale)
        moved = {"loc": loc + scale * inner.get("loc", 0), "scale": scale * inner.get("scale", 1)}
        return name, inner | moved
    if kind == "MonotonicTransformedDistribution":
        normal = _single(given._dist)[1]
        return "lognorm", {"s": normal.get("scale", 1), "scale": math.exp(normal.get("loc", 0))}
    if kind == "Normal":
        return "norm", {"loc": float(given.mu), "scale": float(given.sigma)}
    if kind == "Uniform":
        return "uniform", {"loc": float(given.a), "scale": float(given.b - given.a)}
    name = _name_of(type(given))
    *shapes, _, _ = parameter_names(find_family(name))
    return name, {shape: float(getattr(given, shape)) for shape in shapes}


def _mixture(given: Any) -> Classic:
    parts, arguments = [_single(each) for each in given.components], dict[str, float]()
    if len(parts) == 1:
        return parts[0]
    for k, ((_, known), weight) in enumerate(zip(parts, given.weights, strict=True), start=1):
        odds = {"odds": float(weight / given.weights[0])} if k > 1 else {}
        complete = {"loc": 0.0, "scale": 1.0} | known | odds
        arguments |= {f"{key}_{k}": value for key, value in complete.items()}
    return "+".join(name for name, _ in parts), arguments
