"""The result of `fit_likelihood`."""

from dataclasses import dataclass

import xarray as xr

from xgeostat.kriging.law import Fitted, Law
from xgeostat.margins import Transform
from xgeostat.models import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Fitted):
    """What `fit_likelihood` returns. Give it to `krige` or `simulate` as their ``model``.

    Attributes
    ----------
    model : Model
        The variogram: of the transformed values, or of the link, if there is one.
    coefficients, coefficient_errors : xarray.DataArray
        Those of the drift on ``term``, and their standard errors. For measurements, those take the
        variogram and the transform for known.
    parameters, standard_errors : dict
        Those of the variogram and the transform, by name. An error is 0 for a parameter that was
        fixed, and NaN for one that lies on a bound or that the samples do not determine.
    log_likelihood, aic : float
        With all constants, and any Jacobian.
    transform : Transform or None
        From the data's units to those of `model`. A copula's has SciPy's ``distribution``.
    method : str
        "ml" or "reml".
    neighbors : int or None
        Those of Vecchia's approximation, or None if it was not used.

    Examples
    --------
    >>> fit = xg.datasets.meuse().geo.fit_likelihood("zinc", transform="log", drift="dist")
    >>> fit.coefficients.term.values.tolist(), round(fit.aic)
    (['constant', 'dist'], 2007)
    """

    model: Model
    coefficients: xr.DataArray
    coefficient_errors: xr.DataArray
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    aic: float
    transform: Transform | None
    method: str
    neighbors: int | None
    _law: Law

    def _as_law(self) -> Law:
        return self._law

    def __repr__(self) -> str:
        notes = [self.method.upper()]
        if self._law.latent:
            notes.append("Laplace's approximation")
        if self.neighbors:
            notes.append(f"Vecchia's approximation with {self.neighbors} neighbours")
        drift = self._law.terms.names, self.coefficients.values, self.coefficient_errors.values
        rows = [*zip(*drift, strict=True)]
        rows += [(name, own, self.standard_errors[name]) for name, own in self.parameters.items()]
        scores = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}"
        return "\n".join([f"Fit by {', '.join(notes)}: {scores}", *table(rows)])


def _two_digits(number: float) -> str:
    """Write 240, and not 2.4e+02."""
    return f"{float(f'{number:.2g}'):g}"


def table(rows: list[tuple[str, float, float]]) -> list[str]:
    """Lay out names, values and their errors."""
    width = max((len(name) for name, _, _ in rows), default=0)
    return [
        f"  {name:<{width}} {value:>11.5g}" + (f" ± {_two_digits(error)}" if error else "")
        for name, value, error in rows
    ]
