"""The result of `fit_likelihood`."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xgeostat.arrays import Array
from xgeostat.fitting.process import Fitted, FittedProcess
from xgeostat.inference import documents, storage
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
        The drift's coefficients on ``term``, and their standard errors. For measurements, the
        errors take the variogram and the transform for known.
    parameters, standard_errors : dict
        The parameters of the variogram, the transform and the family. An error is 0 for one that
        was fixed, and NaN for one that lies on a bound or that the samples do not determine.
    log_likelihood, aic : float
        With all constants, and any Jacobian.
    transform : Transform or None
        From the data's units to those of `model`. A copula's has SciPy's ``distribution``.
    method : str
        "ml" or "reml".
    neighbors : int or None
        The number of neighbours in Vecchia's approximation, or None if it was not used.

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
    _process: FittedProcess

    def to_json(self) -> str:
        """Return the whole fit as JSON text that every later release can read.

        Returns
        -------
        str
            It holds no measurements. Of counts it holds the locations, and the latent field there.

        Examples
        --------
        >>> fit = xg.datasets.meuse().geo.fit_likelihood("zinc", transform="log")
        >>> fit.to_json()[:39]
        '{"format": "xgeostat.fit", "version": 1'
        """
        summary = {
            "coefficient_errors": documents.plain_numbers(self.coefficient_errors.values),
            "parameters": documents.plain_names(self.parameters),
            "standard_errors": documents.plain_names(self.standard_errors),
            "log_likelihood": documents.plain_numbers(self.log_likelihood),
            "aic": documents.plain_numbers(self.aic),
            "method": self.method,
            "neighbors": self.neighbors,
        }
        single, shared = storage.encode_single(self._process), storage.encode_shared(self._process)
        return documents.encode(FORMAT, single | summary | shared)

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
        stored = documents.Entries.parse(text, FORMAT, "fit")
        process = storage.decode_single(stored, storage.decode_shared(stored))
        parameters, errors = map(stored.named_numbers, ["parameters", "standard_errors"])
        if parameters.keys() != errors.keys():
            raise stored.damaged("it lacks a standard error for each parameter")
        return Fit._of(
            process,
            stored.numbers("coefficient_errors", (len(process.terms.names),), finite=False),
            parameters=parameters,
            standard_errors=errors,
            log_likelihood=stored.number("log_likelihood", finite=False),
            aic=stored.number("aic", finite=False),
            method=stored.choice("method", "ml", "reml"),
            neighbors=stored.get("neighbors", int, type(None)),
        )

    @classmethod
    def _of(cls, process: FittedProcess, errors: Array, **summary: Any) -> "Fit":
        """Return the fit of a process with one component, whose coefficients have these errors."""
        (component,), terms = process.components, {"term": list(process.terms.names)}
        return cls(
            model=component.model,
            transform=component.transform,
            coefficients=xr.DataArray(component.coefficients.copy(), terms, name="coefficients"),
            coefficient_errors=xr.DataArray(errors, terms, name="coefficient_errors"),
            _process=process,
            **summary,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit.from_json, (self.to_json(),)  # pickles then outlive changes to the classes

    def _as_process(self) -> FittedProcess:
        return self._process

    def __repr__(self) -> str:
        notes = [self.method.upper()]
        if self._process.latent:
            notes.append("Laplace's approximation")
        if self._process.censored:
            notes.append(f"expectation propagation for {self._process.censored:,} intervals")
        if self.neighbors:
            notes.append(f"Vecchia's approximation with {self.neighbors} neighbours")
        drift = self._process.terms.names, self.coefficients.values, self.coefficient_errors.values
        rows = [*zip(*drift, strict=True)]
        rows += [
            (name, value, self.standard_errors[name]) for name, value in self.parameters.items()
        ]
        scores = f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}"
        return "\n".join([f"Fit by {', '.join(notes)}: {scores}", *estimate_table(rows)])


def estimate_table(rows: list[tuple[str, float, float]]) -> list[str]:
    """Lay out names, values and their errors as aligned lines."""
    width = max((len(name) for name, _, _ in rows), default=0)
    return [
        f"  {name:<{width}} {value:>11.5g}" + (f" ± {_two_digits(error)}" if error else "")
        for name, value, error in rows
    ]


def _two_digits(number: float) -> str:
    """Write 240, and not 2.4e+02."""
    return f"{float(f'{number:.2g}'):g}"
