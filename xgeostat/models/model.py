"""The base classes of variogram models and of their structures, and nested sums."""

import json
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, unknown
from xgeostat.kernels import covariance
from xgeostat.models import storage
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.durations import in_days
from xgeostat.models.spectrum import ContinuousSpectrum, DiscreteSpectrum

FAMILIES: dict[str, type["Structure"]] = {}
#: The families that are stored, but cannot be fitted by name.
_PRIVATE_FAMILIES: dict[str, type["Structure"]] = {}
#: The classes of composite models, by their stored kind.
COMPOSITES: dict[str, type["Model"]] = {}


class Model(storage.Immutable, ABC):
    """A variogram model: one structure, or a sum of them. Immutable and hashable.

    Call it with distances along the major axis, or with the components of lag vectors, for the
    semivariance.

    Examples
    --------
    >>> model = xg.Nugget(0.05) + xg.Spherical(sill=0.59, range=900)
    >>> model
    Nugget(0.05) + Spherical(sill=0.59, range=900, scale=900)
    >>> model([0, 450, 2000]).round(4)
    array([0.    , 0.4556, 0.64  ])
    >>> print(round(model(270, 360), 4))
    0.4556
    """

    @property
    @abstractmethod
    def structures(self) -> tuple["Structure", ...]:
        """The terms of the sum. A nugget, if there is one, comes first."""

    @property
    def nugget(self) -> float:
        """The jump at the origin."""
        return sum((part._weight for part in self.structures if part.family == "nugget"), 0.0)

    @property
    def total_sill(self) -> float:
        """The plateau, nugget included. Infinite for an unbounded model."""
        return math.fsum(part._plateau for part in self.structures)

    @property
    def _spatial(self) -> "Model":
        """The model between places whose covariates are equal."""
        return self

    @property
    def _further_axes(self) -> Mapping[str, float]:
        """The scale of each covariate that is an axis of the model's space."""
        return {}

    def __call__(self, *lags: ArrayLike) -> Any:
        """Return the semivariance at distances `h`, or at lags `dx, dy` or `dx, dy, dz`."""
        if not 1 <= len(lags) <= 3:
            raise ModelError("Call a model as model(h), model(dx, dy) or model(dx, dy, dz).")
        if len(lags) > 1:
            check_dimensions(self, len(lags), "the lags")
        return xr.apply_ufunc(self._at_lags, *lags, dask="parallelized", keep_attrs=False)

    def _at_lags(self, *lags: Any) -> Any:
        return self._semivariance(*(lag if _is_numeric(lag) else in_days(lag) for lag in lags))

    def _semivariance(self, *lags: ArrayLike) -> Any:
        components = np.array(np.broadcast_arrays(*lags), dtype=np.float64)
        terms = [part._weight * part._shape(part._distance(components)) for part in self.structures]
        return np.sum(terms, axis=0)

    def covariance(self, *lags: ArrayLike) -> Any:
        """Return the total sill minus the semivariance.

        Parameters
        ----------
        *lags : array_like
            Distances along the major axis, or the components of lag vectors.

        Returns
        -------
        numpy.ndarray or xarray.DataArray
            The covariances. An unbounded model has none, and raises `ModelError`.

        Examples
        --------
        >>> xg.Exponential(sill=2, scale=10).covariance([0, 10]).round(4)
        array([2.    , 0.7358])
        """
        if math.isinf(self.total_sill):
            raise ModelError(f"{self} is unbounded and has no covariance. Use model(h) instead.")
        return self.total_sill - self(*lags)

    def to_json(self) -> str:
        """Return the model as JSON text that every later release can read.

        Examples
        --------
        >>> print(xg.Nugget(1).to_json())  # doctest: +NORMALIZE_WHITESPACE
        {"format": "xgeostat.model", "version": 1,
         "structures": [{"family": "nugget", "sill": 1.0}]}
        """
        return json.dumps(self._document())

    def _document(self) -> dict[str, Any]:
        """Return the model as JSON holds it, alone or as a part of another."""
        return {"format": storage.FORMAT, "version": storage.VERSION} | self._stored()

    def _stored(self) -> dict[str, Any]:
        return {"structures": [_store(part) for part in self.structures]}

    @staticmethod
    def from_json(text: str | bytes) -> "Model":
        """Read a model from the text that `to_json` gave.

        Parameters
        ----------
        text : str
            The JSON text.

        Returns
        -------
        Model
            A model equal to the stored one. Nothing in the text is evaluated or imported.

        Examples
        --------
        >>> model = xg.Nugget(0.1) + xg.Matern(sill=0.9, scale=40, nu=1.5)
        >>> xg.Model.from_json(model.to_json()) == model
        True
        """
        document = storage.parse_document(text, storage.FORMAT)
        if "kind" in document:
            return storage.restore_by_kind(document, COMPOSITES)
        structures = document.get("structures")
        if not isinstance(structures, list) or not structures:
            raise storage.damaged("it lists no structures")
        return _combine([_restore(stored) for stored in structures])

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return _combine([*self.structures, *other.structures])

    def __radd__(self, other: int) -> "Model":
        return self if other == 0 else NotImplemented  # so that sum() works

    def __eq__(self, other: object) -> bool:
        return self._terms() == other._terms() if isinstance(other, Model) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._terms())

    def _terms(self) -> Hashable:
        """Return what equal models share, whatever the order of their structures."""
        return frozenset(Counter(part._identity() for part in self.structures).items())

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_json, (self.to_json(),)  # pickles then outlive changes to the classes


class Structure(Model):
    """One term of a model: a partial sill or a slope, times a shape of the scaled distance.

    Each subclass is a family, and answers for itself all that kriging and simulation ask of it.
    """

    family: ClassVar[str]
    #: How the kernels evaluate the shape: by a closed form, or from a table.
    _kernel_form: ClassVar[int] = covariance.TABULATED
    _weight: float
    _anisotropy: Anisotropy
    #: The range along each axis, for a family that has one.
    _ranges: tuple[float, ...] = ()
    #: The degree of the polynomial drift that kriging must filter out.
    _drift_order: int = 0
    #: The coefficients of h, -h^3 and h^5, for a family that the kernels take as a polynomial.
    _polynomial: tuple[float, float, float] = (0, 0, 0)
    #: Structures with the same key, other than None, are packed as one for the kernels.
    _packing_key: Hashable = None
    #: The most axes, covariates included, along which the shape is known to be valid.
    _most_axes: ClassVar[float] = 3

    def __init_subclass__(cls, public: bool = True) -> None:
        cls._reset_if_reshaped(Structure, "_kernel_form", "_spectrum", "_most_axes")
        if "_shape" in vars(cls) and "family" not in vars(cls) and Structure not in cls.__bases__:
            # Under its parent's name, a new shape would be stored as the parent's.
            cls.family, public = f"{cls.__module__}.{cls.__qualname__}", False
        if "family" in vars(cls):
            (FAMILIES if public else _PRIVATE_FAMILIES)[cls.family] = cls

    @classmethod
    def _reset_if_reshaped(cls, generic: type, *names: str) -> None:
        """Where a class replaces a family's shape, drop the facts that it would inherit with it."""
        members = [vars(base) for base in cls.__mro__]
        end = 1 + next(depth for depth, given in enumerate(members) if "_shape" in given)
        if any("family" in given for given in members[end:]):
            for name in set(names).difference(*members[:end]):
                setattr(cls, name, vars(generic)[name])

    @classmethod
    def _unit(cls, **shape_parameters: Any) -> Self:
        """Return the family's structure of unit weight and unit scale."""
        return cls(**shape_parameters)

    @property
    def structures(self) -> tuple["Structure", ...]:
        """The structure alone."""
        return (self,)

    @property
    def azimuth(self) -> float:
        """The major axis's direction, in degrees clockwise from north."""
        return self._anisotropy.azimuth

    @property
    def dip(self) -> float:
        """The degrees by which the major axis rises."""
        return self._anisotropy.dip

    @property
    def rake(self) -> float:
        """The degrees by which the other two axes are turned about the major one."""
        return self._anisotropy.rake

    @property
    def _plateau(self) -> float:
        return self._weight

    @property
    def _support_radius(self) -> float:
        """The distance beyond which the covariance is exactly 0."""
        return math.inf

    @property
    def _screens(self) -> bool:
        """Whether near samples screen far ones, as sequential simulation needs."""
        return not self._drift_order

    @abstractmethod
    def _shape(self, distance: Array) -> Array:
        """Return the semivariance at unit weight and unit scale."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the keywords that make this structure again."""

    def _shape_parameters(self) -> dict[str, float]:
        return {}

    def _scaled_arguments(self, factor: float) -> dict[str, Any]:
        """Return the keywords that must change to multiply the sill by a factor."""
        return {"sill": self._weight * factor} if "sill" in self._arguments() else {}

    def _pack(self, group: Sequence[Self]) -> tuple[Sequence[float], Array] | None:
        """Return the kernels' parameters and table, unless the anisotropy and shape give them."""
        return None

    def _spectrum(self) -> ContinuousSpectrum | DiscreteSpectrum:
        """Return the spectrum at unit weight and unit scale, which turning bands draw from."""
        raise ModelError(f"Turning bands know no spectrum of {self}. Use method='cholesky'.")

    def _components(self) -> list["Structure"]:
        """Return the terms that are best simulated apart."""
        return [self]

    def _check_definite(self, dimensions: int) -> None:
        """Refuse a user's shape that no field in so many dimensions has."""

    def _check_dimensions(self, dimensions: int, subject: str) -> None:
        if (axes := len(self._anisotropy.lengths)) not in (1, dimensions):
            raise ModelError(
                f"{self} is a {axes}-D model, and is not valid for {subject} in {dimensions}-D. "
                "Give it one length per axis of the data, or a single one for all directions."
            )

    def _check_further_axes(self, dimensions: int, further: int, subject: str) -> None:
        lengths = self._anisotropy.lengths
        varying = int(np.isfinite(lengths).sum()) if len(lengths) > 1 else dimensions
        if varying + further > self._most_axes:
            raise ModelError(
                f"The {self.family} family is valid along up to {self._most_axes} axes, and not "
                f"for {subject} in {varying}-D with {further} covariate(s) as further axes. Use "
                "'exponential', 'matern' or 'gaussian'."
            )

    def _shown(self) -> dict[str, Any]:
        return self._arguments()

    def _identity(self) -> Hashable:
        return self.family, self._weight, self._anisotropy, *self._shape_parameters().values()

    def _distance(self, components: Array) -> Array:
        if len(components) == 1:
            return np.asarray(np.abs(components[0]) / self._anisotropy.lengths[0])
        scaled = np.tensordot(self._anisotropy.scaling()[:, : len(components)], components, 1)
        return np.asarray(np.linalg.norm(scaled, axis=0))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_format(value)}" for name, value in self._shown().items())
        return f"{type(self).__name__}({shown})"


class Nested(Model):
    """A sum of structures, as ``+`` makes it."""

    _parts: tuple[Structure, ...]

    def __init__(self, parts: list[Structure]) -> None:
        self._set(_parts=tuple(parts))

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The terms of the sum. A nugget, if there is one, comes first."""
        return self._parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


def check_dimensions(model: Model, dimensions: int, subject: str) -> None:
    """Refuse a model that was made for another number of axes."""
    for part in model._spatial.structures:
        part._check_dimensions(dimensions, subject)
        if model._further_axes:
            part._check_further_axes(dimensions, len(model._further_axes), subject)


def suits_dimensions(model: Model, dimensions: int) -> bool:
    """Tell whether a model is valid for data with so many axes."""
    try:
        check_dimensions(model, dimensions, "the data")
    except ModelError:
        return False
    return True


def check_definite(model: Model, dimensions: int) -> None:
    """Refuse to simulate a user's family that is not positive definite in some dimensions."""
    for part in model._spatial.structures:
        part._check_definite(dimensions + len(model._further_axes))


def drift_order(model: Model) -> int:
    """Return the degree of the polynomial drift that kriging with a model must filter out."""
    return max(part._drift_order for part in model._spatial.structures)


def has_sill(model: Model) -> bool:
    """Tell whether a model has a covariance, so that it can do without a drift."""
    return model.total_sill < math.inf and not drift_order(model)


def is_oriented(model: Model) -> bool:
    """Tell whether a model has lengths per axis, and so needs to know where north is."""
    return any(len(part._anisotropy.lengths) > 1 for part in model._spatial.structures)


def is_tilted(model: Model) -> bool:
    """Tell whether a model has a dip or a rake, and so needs to know where up is."""
    return any(part.dip or part.rake for part in model._spatial.structures)


def _combine(parts: list[Structure]) -> Model:
    nuggets = [part for part in parts if part.family == "nugget"]
    if len(nuggets) > 1:
        nuggets = [
            _restore({"family": "nugget", "sill": math.fsum(part.nugget for part in nuggets)})
        ]
    parts = nuggets + [part for part in parts if part.family != "nugget"]
    return Nested(parts) if len(parts) > 1 else parts[0]


def _store(part: Structure) -> dict[str, Any]:
    arguments = {name: storage.encode_value(value) for name, value in part._arguments().items()}
    return {"family": part.family} | arguments


def _restore(stored: object) -> Structure:
    if not isinstance(stored, dict) or not isinstance(stored.get("family"), str):
        raise storage.damaged(f"the structure {stored!r} names no family")
    family = stored.pop("family")
    arguments = {name: storage.decode_value(value) for name, value in stored.items()}
    if (kind := FAMILIES.get(family) or _PRIVATE_FAMILIES.get(family)) is None:
        raise ModelError(f"The stored model cannot be read. {unknown('family', family, FAMILIES)}")
    try:
        part = kind(**arguments)
    except (TypeError, OverflowError, ModelError) as error:
        raise storage.damaged(str(error)) from None
    if missing := part._arguments().keys() - arguments.keys():  # a default must not fill the gap
        raise storage.damaged(f"its {family} structure lacks {', '.join(sorted(missing))}")
    return part


def _is_numeric(lag: ArrayLike) -> bool:
    return np.asarray(lag).dtype.kind in "iuf"


def _format(value: str | float | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_format, value))})"
    return value if isinstance(value, str) else f"{value:.6g}"
