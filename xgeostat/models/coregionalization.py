"""The linear model of coregionalization."""

import types
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, as_array, unknown
from xgeostat.models.bounded import Bounded
from xgeostat.models.composite import Composite, restore_part
from xgeostat.models.model import Model, Structure
from xgeostat.models.nugget import Nugget
from xgeostat.models.scaling import with_sill, with_total_sill

#: A matrix of correlations may miss being symmetric or semidefinite by so much.
_ROUNDING = 1e-9
#: Variables whose correlations have a smaller eigenvalue are all but functions of each other.
_DEPENDENT = 1e-6
MOST_VARIABLES = 16


class Coregionalization(Composite):
    """The variograms and cross-variograms of several variables, as sums of shared structures.

    Calling it gives a matrix of semivariances on the first two axes. ``model[name]`` is the model
    of one variable.

    Parameters
    ----------
    variables : list of str
        Their names, in the order of the matrices' rows.
    sills : dict
        For each structure, a `Nugget` or one with a range, the matrix that multiplies it. Each
        must be symmetric and positive semidefinite, which makes the whole model valid.

    Examples
    --------
    >>> model = xg.Coregionalization(
    ...     ["zinc", "lead"],
    ...     {
    ...         xg.Nugget(): [[0.05, 0.04], [0.04, 0.05]],
    ...         xg.Spherical(range=900): [[0.59, 0.53], [0.53, 0.52]],
    ...     },
    ... )
    >>> model["lead"]
    Nugget(0.05) + Spherical(sill=0.52, range=900, scale=900)
    >>> model(2000)
    array([[0.64, 0.57],
           [0.57, 0.57]])
    """

    kind = "coregionalization"
    _purpose = (
        "a model of several variables. Name them in a list to krige, cross_validate or simulate, "
        "or take that of one with model[name]"
    )
    variables: tuple[str, ...]
    #: The coregionalization matrix of each structure, whose own sill is 1.
    sills: Mapping[Structure, Array]

    def __init__(self, variables: Sequence[str], sills: Mapping[Any, ArrayLike]) -> None:
        names = tuple(variables) if isinstance(variables, list | tuple) else ()
        distinct = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
        if not (distinct and 2 <= len(names) <= MOST_VARIABLES):
            raise ModelError(
                f"variables must list 2 to {MOST_VARIABLES} different names, not {variables!r}."
            )
        if not isinstance(sills, Mapping) or not sills:
            raise ModelError("sills must be a dict of a matrix for each structure.")
        matrices: dict[Any, Array] = {}
        for part, given in sills.items():
            matrix, unit = _parse_matrix(part, given, len(names)), with_total_sill(part, 1)
            matrices[unit] = matrices.get(unit, 0) + part.sill * matrix
            matrices[unit].flags.writeable = False
        self._set(variables=names, sills=types.MappingProxyType(matrices))

    @property
    def nugget(self) -> Any:
        """The matrix of the jumps at the origin."""
        return self.sills.get(Nugget(), np.zeros((len(self.variables),) * 2))

    @property
    def total_sill(self) -> Any:
        """The matrix of the variances and covariances at one location."""
        return np.sum(list(self.sills.values()), axis=0)

    def __getitem__(self, name: str) -> Model:
        row = self._rows([name])[0]
        parts = (with_total_sill(part, sills[row, row]) for part, sills in self.sills.items())
        return sum(parts)  # type: ignore[return-value]

    def __call__(self, *lags: ArrayLike) -> Any:
        """Return matrices of semivariances at distances `h`, or lags `dx, dy` or `dx, dy, dz`."""
        shapes = {part: np.asarray(part(*lags)) for part in self.sills}
        return sum(np.multiply.outer(self.sills[part], shape) for part, shape in shapes.items())

    def covariance(self, *lags: ArrayLike) -> Any:
        """Return the total sills minus the semivariances."""
        semivariances = self(*lags)
        return self.total_sill[..., *[None] * (semivariances.ndim - 2)] - semivariances

    def _rows(self, names: Sequence[str]) -> list[int]:
        for name in names:
            if name not in self.variables:
                raise ModelError(unknown("variable of the model", name, self.variables))
        return [self.variables.index(name) for name in names]

    def _among(self, names: Sequence[str]) -> "Coregionalization":
        """Return the model of some of the variables, in their order."""
        rows = np.ix_(*[self._rows(names)] * 2)
        return Coregionalization(names, {part: matrix[rows] for part, matrix in self.sills.items()})

    def _terms(self) -> Hashable:
        matrices = frozenset((part, matrix.tobytes()) for part, matrix in self.sills.items())
        return self.kind, self.variables, matrices

    def _stored(self) -> dict[str, Any]:
        terms = [
            {"structure": part._document(), "sills": matrix.tolist()}
            for part, matrix in self.sills.items()
        ]
        return {"kind": self.kind, "variables": list(self.variables), "terms": terms}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Model:
        sills = {restore_part(term["structure"]): term["sills"] for term in stored["terms"]}
        return cls(stored["variables"], sills)

    def __repr__(self) -> str:
        def shown(matrix: Array) -> list[list[float]]:
            return [[float(f"{number:.6g}") for number in row] for row in matrix]

        terms = ", ".join(f"{part}: {shown(matrix)}" for part, matrix in self.sills.items())
        return f"Coregionalization({list(self.variables)}, {{{terms}}})"


def direct_models(model: Model) -> list[Model]:
    """List the model of each variable, of which there may be just one."""
    return (
        [model[name] for name in model.variables]
        if isinstance(model, Coregionalization)
        else [model]
    )


def loadings(sills: Array) -> Array:
    """Return a matrix that gives the sills when multiplied by its transpose.

    It has a column for each independent factor that they need, and at least one.
    """
    spreads, correlations = _correlations(sills)
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(correlations, _ROUNDING)
    return spreads[:, None] * np.triu(factor[: max(rank, 1)]).T[np.argsort(pivots)]


def independent_factors(model: Coregionalization) -> tuple[Array, list[Model]] | None:
    """Return a square matrix that mixes independent fields into the variables, and their models.

    There is one if the model has at most two structures, the nugget included, or if its matrices
    are all combinations of two. The fields are then the min/max autocorrelation factors.
    """
    spreads, correlations = _correlations(model.total_sill)
    if np.linalg.eigvalsh(correlations).min() < _DEPENDENT:
        return None
    matrices = np.array([*model.sills.values()]) / np.outer(spreads, spreads)
    # Uneven weights part the factors that any one structure does not tell apart.
    weighted = np.tensordot(np.exp(-np.arange(len(matrices))), matrices, 1)
    vectors = scipy.linalg.eigh(weighted, correlations)[1]
    rotated = vectors.T @ matrices @ vectors
    if np.abs(np.triu(rotated, 1)).max() > _ROUNDING:
        return None
    shares = np.einsum("sff->fs", rotated)
    parts = (zip(model.sills, row, strict=True) for row in shares)
    models = [sum((with_sill(p, s) for p, s in each if s > _ROUNDING), Nugget(0)) for each in parts]
    return spreads[:, None] * (correlations @ vectors), [*models]


def _correlations(sills: Array) -> tuple[Array, Array]:
    """Return standard deviations and correlations. Those of a constant variable are all 0."""
    spreads = np.sqrt(sills.diagonal())
    units = np.where(spreads > 0, spreads, np.inf)
    correlations = sills / np.outer(units, units)
    np.fill_diagonal(correlations, spreads > 0)  # exactly, lest rounding choose among pivots
    return spreads, correlations


def _parse_matrix(part: Any, given: ArrayLike, count: int) -> Array:
    if not isinstance(part, Bounded | Nugget) or not part.sill:
        raise ModelError(
            f"Each key of sills must be one structure with a sill, such as xg.Nugget() or "
            f"xg.Spherical(range=900), not {part!r}."
        )
    matrix = as_array(f"The sills of {part}", given, 2, MOST_VARIABLES**2)
    if matrix.shape != (count, count):
        raise ModelError(f"The sills of {part} must be {count} x {count}, not {matrix.shape}.")
    spreads = np.sqrt(np.abs(matrix.diagonal()))
    units = np.where(spreads > 0, spreads, 1e-100)
    correlations = matrix / np.outer(units, units)
    if np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise ModelError(f"The sills of {part} are not symmetric: {matrix.tolist()}.")
    if np.linalg.eigvalsh(correlations).min() < -_ROUNDING:
        raise ModelError(
            f"The sills of {part} are not positive semidefinite, so some variance would be "
            f"negative: {matrix.tolist()}. No cross sill may exceed the geometric mean of the two "
            "variables' own."
        )
    return (matrix + matrix.T) / 2
