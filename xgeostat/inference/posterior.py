"""The result of `fit_bayes`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xgeostat.covariance.vecchia import coarse_to_fine
from xgeostat.errors import DataError, OptionError, as_count
from xgeostat.fitting.process import Component, Fitted, FittedProcess
from xgeostat.inference.fit import estimate_table
from xgeostat.inference.storage.documents import (
    Document,
    Entries,
    decode_dataset,
    encode,
    encode_dataset,
    plain_names,
)
from xgeostat.inference.storage.draws import (
    attach,
    attached_text,
    decode_components,
    encode_components,
    whole_draws,
)
from xgeostat.inference.storage.process import (
    decode_shared,
    decode_single,
    decode_transform,
    encode_pair,
    encode_shared,
    encode_single,
)
from xgeostat.margins import Transform
from xgeostat.models import Model
from xgeostat.plotting.posterior import plot_band

FORMAT = "xgeostat.posterior"

_USUAL_COMPONENTS = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Fitted):
    """What `fit_bayes` returns.

    As the ``model`` of `krige`, `cross_validate` or `simulate`, it is the `mixture` of 100 draws.

    Attributes
    ----------
    draws : xarray.Dataset
        On ``chain`` and ``draw``, as ArviZ reads them: each parameter that varies, the drift's
        ``coefficients``, the ``semivariance`` by ``lag``, and any ``heights`` or ``latent`` field.
    model : Model
        The mean variogram, which is a sum of structures and not the one of the mean parameters.
    transform : Transform or None
        From the data's units to those of `model`, with the means of its parameters.
    r_hat, effective_draws : dict
        For each variable but the heights, the worst over its entries.

    Examples
    --------
    >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
    >>> list(posterior.draws)
    ['nugget', 'sill', 'range', 'scale', 'coefficients', 'semivariance']
    >>> axes = posterior.plot()
    """

    draws: xr.Dataset
    model: Model
    transform: Transform | None
    r_hat: dict[str, float]
    effective_draws: dict[str, float]
    #: The process without components: what all draws share.
    _shared: FittedProcess
    #: Gives the Gaussian process of each of `_count` draws, chain after chain.
    _component: Callable[[int], Component]
    _count: int
    _plug_in: FittedProcess | None

    def mixture(self, draws: int) -> Any:
        """Return, for ``model=``, the mixture of so many draws from all over the chains.

        A kriging costs one per draw, and each realization takes the next draw.
        """
        if (count := as_count("draws", draws)) > self._count:
            raise OptionError(f"The chains have {self._count:,} draws, not {count:,}.")
        return self._shared.of(map(self._component, coarse_to_fine(self._count)[:count].tolist()))

    def plug_in(self) -> Any:
        """Return, for ``model=``, the mean variogram together with the drift and the transform.

        It costs one kriging, and leaves out the uncertainty of the variogram.
        """
        if self._plug_in is None:
            raise DataError(f"The samples cannot occur under {self.transform}. Use the mixture.")
        return self._plug_in

    def plot(self, *, probability: float = 0.9, ax: Any = None) -> Any:
        """Draw the mean variogram within its credible band, and return the axes.

        Parameters
        ----------
        probability : float, default 0.9
            The share of the draws that the band holds at each lag.
        ax : matplotlib.axes.Axes, optional
            Such as those of an empirical variogram.
        """
        return plot_band(self.draws.semivariance, probability, ax)

    def to_dataset(self) -> xr.Dataset:
        """Return the whole posterior as a Dataset that every later release can read.

        Returns
        -------
        xarray.Dataset
            The `draws`, with all else in one attribute. It survives NetCDF and Zarr. It holds no
            measurements; of counts it holds the locations, and the latent field there.

        Examples
        --------
        >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
        >>> list(posterior.to_dataset().attrs)
        ['seed', 'warmup', 'xgeostat_posterior']
        """
        return attach(self.draws, encode(FORMAT, self._document()))

    @staticmethod
    def from_dataset(data: xr.Dataset) -> "Posterior":
        """Read a posterior from the Dataset that `to_dataset` gave.

        Parameters
        ----------
        data : xarray.Dataset
            With all its draws, which are read into memory. Nothing in it is evaluated or imported.

        Returns
        -------
        Posterior
            It kriges, cross-validates and simulates as the stored one did.

        Examples
        --------
        >>> import xarray as xr
        >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
        >>> posterior.to_dataset().to_netcdf("posterior.nc")
        >>> xg.Posterior.from_dataset(xr.load_dataset("posterior.nc")).model == posterior.model
        True
        """
        return _restore(Entries.parse(attached_text(data), FORMAT, "posterior"), data)

    def to_json(self) -> str:
        """Return the whole posterior as JSON text that every later release can read.

        Returns
        -------
        str
            What `to_dataset` holds, at about twice the size.

        Examples
        --------
        >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
        >>> posterior.to_json()[:45]
        '{"format": "xgeostat.posterior", "version": 1'
        """
        return encode(FORMAT, self._document() | {"draws": encode_dataset(self.draws)})

    @staticmethod
    def from_json(text: str | bytes) -> "Posterior":
        """Read a posterior from the text that `to_json` gave.

        Parameters
        ----------
        text : str
            The JSON text. Nothing in it is evaluated or imported.

        Returns
        -------
        Posterior
            It kriges, cross-validates and simulates as the stored one did.

        Examples
        --------
        >>> posterior = xg.datasets.meuse().geo.fit_bayes("zinc", transform="log", chains=2, seed=1)
        >>> xg.Posterior.from_json(posterior.to_json()).draws.identical(posterior.draws)
        True
        """
        stored = Entries.parse(text, FORMAT, "posterior")
        return _restore(stored, decode_dataset(stored.child("draws")))

    def _document(self) -> Document:
        components = [self._component(number) for number in range(self._count)]
        return {
            **encode_pair(self.model, self.transform),
            "r_hat": plain_names(self.r_hat),
            "effective_draws": plain_names(self.effective_draws),
            **encode_shared(self._shared),
            "plug_in": self._plug_in and encode_single(self._plug_in),
            **encode_components(self.draws, components),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior.from_dataset, (self.to_dataset(),)  # to outlive changes to the classes

    def _as_process(self) -> FittedProcess:
        process: FittedProcess = self.mixture(min(_USUAL_COMPONENTS, self._count))
        return process

    def __repr__(self) -> str:
        draws = self.draws
        terms = draws.coefficients.transpose("term", ...) if "coefficients" in draws else []
        named = [*((values.term.item(), values) for values in terms), *draws.items()]
        single = [(str(name), values) for name, values in named if values.ndim == 2]
        rows = [(name, float(values.mean()), float(values.std())) for name, values in single]
        head = f"Posterior of {len(draws.chain)} chain(s) with {len(draws.draw):,} draws"
        if self.r_hat:
            head += f": R-hat up to {max(self.r_hat.values()):.3f}, "
            head += f"at least {min(self.effective_draws.values()):,.0f} effective draws"
        return "\n".join([head, *estimate_table(rows)])


def _restore(stored: Entries, data: xr.Dataset) -> Posterior:
    shared, draws = decode_shared(stored), whole_draws(stored, data)
    components, plug_in = decode_components(stored, draws, shared), None
    if stored.has("plug_in"):
        plug_in = decode_single(stored.child("plug_in"), shared)
    r_hat, effective = map(stored.named_numbers, ["r_hat", "effective_draws"])
    if r_hat.keys() != effective.keys():
        raise stored.damaged("it lacks the effective draws for each R-hat")
    return Posterior(
        draws=draws,
        model=shared.model,
        transform=decode_transform(stored, shared),
        r_hat=r_hat,
        effective_draws=effective,
        _shared=shared,
        _component=components.__getitem__,
        _count=len(components),
        _plug_in=plug_in,
    )
