"""The base class of transforms between data and Gaussian scores, and their stored form."""

import functools
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.models import storage

FORMAT = "xgeostat.transform"

_KINDS: dict[str, type["Transform"]] = {}


class Transform(storage.Immutable, ABC):
    """A rising function from the data's values to Gaussian scores. Immutable and hashable.

    `nscore` and `boxcox` make one, and their result's ``.geo.transform`` gives it back.

    Examples
    --------
    >>> transform = xg.datasets.meuse().geo.nscore("zinc").geo.transform
    >>> transform.forward([326, 1000]).round(2)
    array([0.  , 1.27])
    >>> xg.Transform.from_json(transform.to_json()) == transform
    True
    """

    kind: ClassVar[str]
    _plural = "Transforms"
    #: The constructor's arguments, which are also attributes and the keys of the stored form.
    _arguments: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        _KINDS[cls.kind] = cls

    def forward(self, values: ArrayLike) -> Any:
        """Return the scores of some values. NaN stays NaN, and a Dask array stays lazy.

        Examples
        --------
        >>> xg.BoxCox(0.5).forward([1, 4])
        array([0., 2.])
        """
        return _elementwise(self._forward, values)

    def inverse(self, scores: ArrayLike) -> Any:
        """Return the values of some scores. Of a kriged score that is the median, not the mean.

        Examples
        --------
        >>> xg.BoxCox(0.5).inverse([0, 2])
        array([1., 4.])
        """
        return _elementwise(self._inverse, scores)

    def to_json(self) -> str:
        """Return the transform as JSON text that every later release can read.

        Examples
        --------
        >>> print(xg.BoxCox(0.5).to_json())  # doctest: +NORMALIZE_WHITESPACE
        {"format": "xgeostat.transform", "version": 1, "kind": "box_cox",
         "lmbda": 0.5, "shift": 0.0, "largest": null}
        """
        return self._text

    @staticmethod
    def from_json(text: str | bytes) -> "Transform":
        """Read the text that `to_json` gave. Nothing in it is evaluated or imported.

        Examples
        --------
        >>> xg.Transform.from_json(xg.BoxCox(0.5).to_json())
        BoxCox(0.5)
        """
        return restore(storage.parse_document(text, FORMAT, "transform"))

    @functools.cached_property
    def _text(self) -> str:
        return json.dumps(self._document())

    def _document(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": storage.VERSION, "kind": self.kind} | self._stored()

    def _stored(self) -> dict[str, Any]:
        """Return what `_restore` takes, as JSON holds it."""
        return {name: getattr(self, name) for name in self._arguments}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> "Transform":
        return cls(**{name: stored[name] for name in cls._arguments})

    def _forward_intervals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the scores of the ends of intervals. One that no value lies beyond is open."""
        (least, most), censored = self._limits, lower < upper
        no_floor, no_ceiling = censored & (lower <= least), censored & (upper >= most)
        floors, ceilings = np.full(len(lower), -np.inf), np.full(len(upper), np.inf)
        floors[~no_floor] = self._forward(lower[~no_floor])
        ceilings[~no_ceiling] = self._forward(upper[~no_ceiling])
        return floors, ceilings

    @abstractmethod
    def _forward(self, values: Array) -> Array: ...

    @abstractmethod
    def _inverse(self, scores: Array) -> Array: ...

    @abstractmethod
    def _level(self, threshold: float) -> float:
        """Return the score above which values exceed a threshold. It may be infinite."""

    @property
    @abstractmethod
    def _kinks(self) -> Array:
        """The scores at which the inverse is not smooth, in rising order."""

    @property
    @abstractmethod
    def _limits(self) -> tuple[float, float]:
        """The least and the greatest value that the inverse gives."""

    def __eq__(self, other: object) -> bool:
        return self._text == other._text if isinstance(other, Transform) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transform.from_json, (self._text,)  # pickles then outlive changes to the classes


def restore(document: dict[str, Any]) -> Transform:
    """Make a transform from its parsed JSON, whose format and version were checked."""
    return storage.restore_by_kind(document, _KINDS, "transform")


def _elementwise(function: Callable[[Array], Array], given: Any) -> Any:
    return xr.apply_ufunc(
        functools.partial(_on_floats, function),
        given,
        dask="parallelized",
        output_dtypes=[np.float64],
        keep_attrs=False,
    )


def _on_floats(function: Callable[[Array], Array], given: ArrayLike) -> Any:
    numbers = np.ma.filled(np.ma.asarray(given, np.float64), np.nan)
    return function(numbers.reshape(-1)).reshape(numbers.shape)[()]
