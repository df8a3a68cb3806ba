"""The result of `fit_bayes`, and its stored form."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.covariance.vecchia import coarse_to_fine
from xgeostat.errors import DataError, OptionError, as_count
from xgeostat.fitting.process import Component, Fitted, FittedProcess
from xgeostat.inference import documents, storage
from xgeostat.inference.fit import estimate_table
from xgeostat.margins import Transform
from xgeostat.models import Model
from xgeostat.plotting.posterior import plot_band

FORMAT = "xgeostat.posterior"
#: The attribute of a stored posterior that holds all but its draws.
ATTRIBUTE = "xgeostat_posterior"

_USUAL_COMPONENTS = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Fitted):
    """What `fit_bayes` returns.

    As the ``model`` of `krige`, `cross_validate` or `simulate`, it is the `mixture` of 100 draws.
    Under a ``family`` it is cross-validated by its `plug_in`.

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
    #: The Gaussian process of each draw, chain after chain.
    _components: Sequence[Component]
    _plug_in: FittedProcess | None

    def mixture(self, draws: int) -> Any:
        """Return, for ``model=``, the mixture of so many draws from all over the chains.

        A kriging costs one per draw, and each realization takes the next draw.
        """
        order = coarse_to_fine(len(self._components))
        if (count := as_count("draws", draws)) > len(order):
            raise OptionError(f"The chains have {len(order):,} draws, not {count:,}.")
        return self._shared.of(self._components[number] for number in order[:count])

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
        draws = _with_text_as(self.draws.copy(deep=True), object)  # Zarr lacks fixed-width text
        return draws.assign_attrs({ATTRIBUTE: documents.encode(FORMAT, self._document())})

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
        if not isinstance(data, xr.Dataset):
            raise DataError(
                f"Give the Dataset of Posterior.to_dataset, not a {type(data).__name__}."
            )
        if ATTRIBUTE not in data.attrs:
            raise DataError(
                f"The Dataset lacks the attribute {ATTRIBUTE!r}, and the draws alone are not a "
                "whole posterior. Store posterior.to_dataset(), and not posterior.draws."
            )
        return _restore(documents.Entries.parse(data.attrs[ATTRIBUTE], FORMAT, "posterior"), data)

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
        draws = documents.encode_dataset(self.draws)
        return documents.encode(FORMAT, self._document() | {"draws": draws})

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
        stored = documents.Entries.parse(text, FORMAT, "posterior")
        return _restore(stored, documents.decode_dataset(stored.child("draws")))

    def _document(self) -> documents.Document:
        return {
            **storage.encode_pair(self.model, self.transform),
            "r_hat": documents.plain_names(self.r_hat),
            "effective_draws": documents.plain_names(self.effective_draws),
            **storage.encode_shared(self._shared),
            "plug_in": self._plug_in and storage.encode_single(self._plug_in),
            # The layout tells whether a Dataset still has all the draws.
            "variables": [*map(str, self.draws.data_vars)],
            "sizes": {str(dim): size for dim, size in self.draws.sizes.items()},
            "fields": [storage.encode_component(component) for component in self._components],
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior.from_dataset, (self.to_dataset(),)  # to outlive changes to the classes

    def _as_process(self) -> FittedProcess:
        return self.mixture(min(_USUAL_COMPONENTS, len(self._components)))

    def _for_validation(self) -> FittedProcess:
        # The draws of a latent field are exact values, of which no count can be taken out again.
        return self.plug_in() if self._shared.latent else self._as_process()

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


def _restore(stored: documents.Entries, data: xr.Dataset) -> Posterior:
    shared, draws = storage.decode_shared(stored), _whole_draws(stored, data)
    components, plug_in = _decode_components(stored, draws, shared), None
    if stored.has("plug_in"):
        plug_in = storage.decode_single(stored.child("plug_in"), shared)
    r_hat, effective = map(stored.named_numbers, ["r_hat", "effective_draws"])
    if r_hat.keys() != effective.keys():
        raise stored.damaged("it lacks the effective draws for each R-hat")
    return Posterior(
        draws=draws,
        model=shared.model,
        transform=storage.decode_transform(stored, shared),
        r_hat=r_hat,
        effective_draws=effective,
        _shared=shared,
        _components=components,
        _plug_in=plug_in,
    )


def _whole_draws(stored: documents.Entries, data: xr.Dataset) -> xr.Dataset:
    """Return the draws as `fit_bayes` gave them, in memory, unless some are gone or have moved."""
    names, sizes = stored.items("variables", str), stored.get("sizes", dict)
    if not ({"chain", "draw"} <= sizes.keys() and "semivariance" in names):
        raise stored.damaged("it lists no draws of the semivariance")
    if lacking := [name for name in names if name not in data.data_vars]:
        raise stored.damaged(f"its draws lack {lacking[0]!r}")
    for dim, size in sizes.items():
        numbered = dim in ("chain", "draw", "location")
        if data.sizes.get(dim) != size or (
            numbered and not np.array_equal(data[dim], np.arange(size))
        ):
            raise stored.damaged(
                f"its draws are no longer all {size} along {dim!r} in their order. Read it whole, "
                "and then select from .draws"
            )
    draws = data[list(dict.fromkeys([*names, *data.data_vars]))].transpose("chain", "draw", ...)
    draws = _with_text_as(draws.compute().drop_encoding().copy(deep=True), str)
    draws.attrs = documents.plain_attributes(data.attrs)
    draws.attrs.pop(ATTRIBUTE, None)
    return draws


def _decode_components(
    stored: documents.Entries, draws: xr.Dataset, shared: FittedProcess
) -> list[Component]:
    """Read each draw's component, with any latent field from the draws."""
    components = [storage.decode_component(each, shared) for each in stored.children("fields")]
    if not 0 < len(components) == draws.sizes["chain"] * draws.sizes["draw"]:
        raise stored.damaged(f"its {len(components):,} fields are not one for each draw")
    if len({each.transform is None for each in components}) > 1:
        raise stored.damaged("only some of its fields have a transform")
    if not shared.latent:
        return components
    shape = draws.sizes["chain"], draws.sizes["draw"], len(shared.latent.samples)
    latent = draws["latent"].values if "latent" in draws else np.empty(0)
    if latent.shape != shape or latent.dtype.kind != "f" or not np.isfinite(latent).all():
        raise stored.damaged("it lacks the latent field of each draw at each location")
    rows = latent.reshape(len(components), -1).astype(np.float64)
    return [replace(each, latent=row) for each, row in zip(components, rows, strict=True)]


def _with_text_as(data: xr.Dataset, kind: type) -> xr.Dataset:
    texts: dict[Hashable, tuple[object, ...]] = {
        name: (labels.dims, np.array(labels.values.tolist(), kind), labels.attrs)
        for name, labels in data.coords.items()
        if labels.dtype.kind in "OTU"
    }
    return data.assign_coords(texts)
