"""The result of `fit_likelihood`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.inference.stored.entries import Entries, plain_names, plain_numbers, write
from xgeostat.inference.stored.law import read_setting, read_single, write_setting, write_single
from xgeostat.inference.table import table
from xgeostat.kriging.law import Fitted, Law
from xgeostat.margins import Transform
from xgeostat.models import Model

FORMAT = "xgeostat.fit"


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

    def to_json(self) -> str:
        """Return the whole fit as JSON text that every later release can read.

        Returns
        -------
        str
            It holds no measurements. Of counts it holds the locations, and the hidden field there.

        Examples
        --------
        >>> fit = xg.datasets.meuse().geo.fit_likelihood("zinc", transform="log")
        >>> fit.to_json()[:39]
        '{"format": "xgeostat.fit", "version": 1'
        """
        summary = {
            "coefficient_errors": plain_numbers(self.coefficient_errors.values),
            "parameters": plain_names(self.parameters),
            "standard_errors": plain_names(self.standard_errors),
            "log_likelihood": plain_numbers(self.log_likelihood),
            "aic": plain_numbers(self.aic),
            "method": self.method,
            "neighbors": self.neighbors,
        }
        return write(FORMAT, write_single(self._law) | summary | write_setting(self._law))

    @staticmethod
    def from_json(text: str | bytes) -> "Fit":
        """Read a fit from the text that `to_json` gave.

        Parameters
        ----------
        text : str
            The JSON text. Nothing in it is evaluated or imported.

        Returns
        -------
        Fit
            It kriges, cross-validates and simulates as the stored one did.

        Examples
        --------
        >>> fit = xg.datasets.meuse().geo.fit_likelihood("zinc", transform="log", drift="dist")
        >>> again = xg.Fit.from_json(fit.to_json())
        >>> again.model == fit.model, again.transform, round(again.aic)
        (True, BoxCox(0), 2007)
        """
        stored = Entries.parse(text, FORMAT, "fit")
        law = read_single(stored, read_setting(stored))
        parameters, errors = map(stored.named_numbers, ["parameters", "standard_errors"])
        if parameters.keys() != errors.keys():
            raise stored.damaged("it lacks a standard error for each parameter")
        return Fit._of(
            law,
            stored.numbers("coefficient_errors", (len(law.terms.names),), finite=False),
            parameters=parameters,
            standard_errors=errors,
            log_likelihood=stored.number("log_likelihood", finite=False),
            aic=stored.number("aic", finite=False),
            method=stored.choice("method", "ml", "reml"),
            neighbors=stored.get("neighbors", int, type(None)),
        )

    @classmethod
    def _of(cls, law: Law, errors: NDArray[np.float64], **summary: Any) -> "Fit":
        """Show the one component of a law, whose coefficients have these errors."""
        (component,), terms = law.components, {"term": list(law.terms.names)}
        return cls(
            model=component.model,
            transform=component.transform,
            coefficients=xr.DataArray(component.coefficients.copy(), terms, name="coefficients"),
            coefficient_errors=xr.DataArray(errors, terms, name="coefficient_errors"),
            _law=law,
            **summary,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit.from_json, (self.to_json(),)  # pickles then outlive changes to the classes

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
