"""Warnings about fits that succeeded, but deserve a second look."""

from collections.abc import Mapping
from typing import Any

from xgeostat.errors import warn
from xgeostat.variography.fitting.curve import Curve
from xgeostat.variography.fitting.evidence import shows_structure
from xgeostat.variography.fitting.intervals import LENGTHS
from xgeostat.variography.fitting.least_squares import Fitted


def doubt_of(fitted: Fitted, curve: Curve) -> str | None:
    """Word a warning if a fit found no structure, or ended on a bound."""
    if not shows_structure(fitted.model, curve):
        return (
            f"The fit found no spatial structure in {len(curve.weights)} bins: a pure nugget "
            "explains them about as well. If the structure is shorter than the first bins, lower "
            "max_lag."
        )
    if fitted.on_bound:
        ends = ", ".join(f"{name}={value:g}" for name, value in fitted.on_bound.items())
        hint = "Try another model, or hold parameters with fixed=."
        if any(name.startswith(LENGTHS) for name in fitted.on_bound):
            hint += " If the variogram does not level off, raise max_lag or fit 'power'."
        return f"The fit ended on a bound of its search: {ends}. {hint}"
    return None


def report_doubts(doubts: Mapping[Any, str | None]) -> None:
    """Warn once of the fits to some indicators, by their labels, or to the values, under None."""
    doubtful = {label: doubt for label, doubt in doubts.items() if doubt}
    if None in doubtful:
        warn(doubtful[None])
    elif doubtful:
        warn(
            f"{len(doubtful)} of the {len(doubts)} indicators have a doubtful fit: "
            f"{list(doubtful)}. Of the first: {next(iter(doubtful.values()))}"
        )
