"""Models in a space that is extended by covariates, each with a scale of its own."""

import math
import reprlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.errors import ModelError, as_number, unknown
from xgeostat.models import storage
from xgeostat.models.bounded import Bounded
from xgeostat.models.composite import Composite, restore_part
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Nugget
from xgeostat.models.power import Power


class Extended(Composite):
    """A model for which covariates, such as height and slope, are further axes of space.

    In each structure's formula, the distance in scales becomes
    ``sqrt(h**2 + sum((difference / scale)**2))``, summed over the covariates. So places are alike
    if they are near and have like covariates. Kriging reads those by name from the data and the
    target. `fit_likelihood` finds the scales, with ``extend=``.

    Parameters
    ----------
    spatial : Model
        The variogram between places with equal covariates. Beyond three axes in all, only
        `Exponential`, `Gaussian`, `Matern`, `Power` and `Linear` are valid beside a nugget.
    scales : dict
        By name, the difference in each covariate that counts as much as a structure's ``scale``
        in space, or as a distance of 1 if it has none. An infinite one leaves its covariate out.

    Examples
    --------
    >>> model = xg.Extended(xg.Exponential(sill=2, scale=100), {"height": 50})
    >>> print(model(100, height=0).round(4), model(60, height=40).round(4))
    1.2642 1.2642
    """

    kind = "extended"
    _purpose = (
        "a model with covariates as further axes, which krige, cross_validate, fit_likelihood and "
        "simulate with method='sequential_gaussian' or 'cholesky' take. Its .spatial is the model "
        "without them"
    )
    spatial: Model
    _scales: dict[str, float]

    def __init__(self, spatial: Model, scales: Mapping[str, float]) -> None:
        if not isinstance(spatial, Model):
            raise ModelError(
                f"xg.Extended needs a model such as xg.Exponential(scale=10), not "
                f"{reprlib.repr(spatial)}. To fit one, use fit_likelihood(extend=[...])."
            )
        for part in spatial.structures:
            if not isinstance(part, Bounded | Nugget | Power):
                raise ModelError(f"The family {part.family!r} cannot be extended by covariates.")
        self._set(spatial=spatial, _scales=_parse_scales(scales))

    @property
    def scales(self) -> dict[str, float]:
        """The scale of each covariate, in its own units."""
        return dict(self._scales)

    @property
    def nugget(self) -> float:
        """The jump at the origin."""
        return self.spatial.nugget

    @property
    def total_sill(self) -> float:
        """The plateau, nugget included."""
        return self.spatial.total_sill

    @property
    def _spatial(self) -> Model:
        return self.spatial

    @property
    def _further_axes(self) -> Mapping[str, float]:
        return {name: scale for name, scale in self._scales.items() if scale < math.inf}

    def __call__(self, /, *lags: ArrayLike, **differences: ArrayLike) -> Any:
        """Return the semivariance at lags in space and, by name, differences in the covariates."""
        if stray := differences.keys() - self._scales.keys():
            raise ModelError(unknown("covariate", min(stray), self._scales))
        if self._further_axes.keys() - differences.keys():
            wanted = ", ".join(f"{name}=..." for name in self._further_axes)
            raise ModelError(f"{self} is {self._purpose}. To evaluate it, call model(h, {wanted}).")
        plain = self.spatial(*lags)  # which checks the lags, and has the nugget
        squares = (np.divide(each, self._scales[name]) ** 2 for name, each in differences.items())
        return plain + xr.apply_ufunc(self._rise, sum(squares), *lags, dask="parallelized")

    def _rise(self, squares: ArrayLike, *lags: ArrayLike) -> Any:
        """Return what the squared differences, in scales, add to the semivariance in space."""
        further, *components = np.broadcast_arrays(np.sqrt(squares), *lags)

        def rise(part: Structure) -> Any:
            distance = part._distance(np.array(components, np.float64))
            return part._weight * (part._shape(np.hypot(distance, further)) - part._shape(distance))

        parts = (part for part in self.spatial.structures if not isinstance(part, Nugget))
        return sum(map(rise, parts), 0 * further)

    def covariance(self, /, *lags: ArrayLike, **differences: ArrayLike) -> Any:
        """Return the total sill minus the semivariance.

        Parameters
        ----------
        *lags : array_like
            Distances along the major axis, or the components of lag vectors.
        **differences : array_like
            The differences in each covariate.

        Returns
        -------
        numpy.ndarray or xarray.DataArray
            The covariances. An unbounded model has none, and raises `ModelError`.

        Examples
        --------
        >>> model = xg.Extended(xg.Exponential(sill=2, scale=100), {"height": 50})
        >>> model.covariance(0, height=[0, 50]).round(4)
        array([2.    , 0.7358])
        """
        return self.spatial.covariance(0) - self(*lags, **differences)

    def _terms(self) -> Hashable:
        return self.kind, self.spatial, frozenset(self._scales.items())

    def _stored(self) -> dict[str, Any]:
        scales = {name: storage.encode_value(scale) for name, scale in self._scales.items()}
        return {"kind": self.kind, "spatial": self.spatial._document(), "scales": scales}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        if not isinstance(scales := stored["scales"], dict):
            raise storage.damaged("its scales have no names")
        decoded = storage.decode_value([*scales.values()])
        return cls(restore_part(stored["spatial"]), dict(zip(scales, decoded, strict=True)))

    def __repr__(self) -> str:
        scales = ", ".join(f"{name!r}: {scale:.6g}" for name, scale in self._scales.items())
        return f"Extended({self.spatial}, {{{scales}}})"


def _parse_scales(scales: object) -> dict[str, float]:
    if not (isinstance(scales, Mapping) and scales and all(isinstance(n, str) for n in scales)):
        raise ModelError(
            f"scales must be a dict by the covariates' names, such as {{'height': 300}}, not "
            f"{reprlib.repr(scales)}. To fit them, use fit_likelihood(extend=[...])."
        )
    parsed = {
        name: as_number(f"The scale of {name!r}", scales[name], ModelError) for name in scales
    }
    for name, scale in parsed.items():
        if scale <= 0:
            raise ModelError(f"The scale of {name!r} must be positive, not {scale:g}.")
    return parsed
