"""The public `grade_tonnage`: what lies above cutoffs in a map, realizations or a distribution."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.arrays import Array
from xgeostat.data.results import CONVENTIONS, Attributes, provenance, with_cf_labels
from xgeostat.data.samples import choose_variable, with_plain_inputs
from xgeostat.data.space import sample_axes
from xgeostat.data.volumes import cell_sizes, thicknesses, volume_units
from xgeostat.errors import DataError, OptionError, as_positive
from xgeostat.labels.axes import Axes
from xgeostat.labels.crs import Labelled, grid_mapping_name
from xgeostat.labels.rotated import in_own_frame
from xgeostat.labels.transform_record import ESTIMATES, REALIZATION, TransformRecord, find_record
from xgeostat.labels.variables import find_variable, holds_classes, lazy_floats
from xgeostat.margins import Transform
from xgeostat.margins.class_histogram import HISTOGRAM_ATTRIBUTE, ClassHistogram
from xgeostat.margins.distribution import distribution
from xgeostat.tiling.resampling import in_blocks
from xgeostat.tiling.sums import sum_over_cells
from xgeostat.transforms.back_transform import back_transform, require_whole, require_within
from xgeostat.transforms.variable import StepTransforms
from xgeostat.variography.indicators import parse_thresholds

CUTOFF = "cutoff"
#: The dim of the sums above each cutoff: the tonnage, the metal, and the tonnage of all cells.
_TERM = "xgeostat_term"

#: Sums a function of some variables over the cells, with their tonnages as its first argument.
_Summer = Callable[..., xr.Variable]


@with_plain_inputs
def grade_tonnage(
    data: Labelled,
    cutoffs: ArrayLike,
    *,
    var: Hashable | None = None,
    density: float | str | ArrayLike | None = None,
    variance_ratio: float | None = None,
) -> xr.Dataset:
    """Return the share, tonnage, mean grade and metal above each cutoff. Dask arrays stay lazy.

    A map is taken at its word, and realizations and steps get a curve each. Kriged normal scores
    or Box-Cox values, and indicator kriging, are a distribution in each cell, and give the
    expected curve, which kriging has not smoothed. It is that of blocks if blocks were kriged.
    Missing cells are left out, so ``.where`` selects a part.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A raster, whose cells count by their volume or area, or points, which count as 1 each.
        Give a kriging of scores as it is: after `back_transform` it is only a map.
    cutoffs : array_like
        In the data's own units. A value that equals a cutoff is not above it.
    var : str, optional
        The variable. Of a kriging result, by default its distribution or else its ``estimate``.
    density : float, str or array_like, optional
        The mass per volume, or per area or point: a number, a variable of the data, or an array
        on its coordinates. Without it the tonnage is the volume.
    variance_ratio : float, optional
        For indicator kriging, the variance of blocks over that of points. By default it follows
        from the indicators' models and the block, and is 1 if points were kriged.

    Returns
    -------
    xarray.Dataset
        On ``cutoff``: the ``share`` of the tonnage, the ``tonnage``, its mean ``grade``, and
        their product, the ``metal``. The grade is NaN where nothing is left.

    Examples
    --------
    >>> scores = xg.datasets.meuse().geo.nscore("zinc")
    >>> model = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=900)
    >>> cells = scores.geo.grid(resolution=100)
    >>> blocks = scores.geo.krige("zinc", target=cells, model=model, block=True)
    >>> curve = blocks.geo.grade_tonnage([500, 1000])
    >>> curve.share.values.round(2), curve.grade.values.round()
    (array([0.39, 0.13]), array([ 908., 1315.]))
    """
    axes, levels = in_own_frame(data, sample_axes(data)), _parse_cutoffs(cutoffs)
    array = choose_grades(data, var, axes)
    if CUTOFF in array.dims:
        raise DataError(f"The result needs the dim {CUTOFF!r}: rename the data's.")
    densities, density_units = _parse_density(density, data, array)
    weights = [*cell_sizes(data, axes), densities]
    total = functools.partial(sum_over_cells, weights=weights, dims=axes.dims)
    record = find_record(array.attrs)
    if _is_probability(array):
        sums, of = _of_indicators(array, levels, variance_ratio, total), "indicator kriging"
        grades = array["threshold"].attrs
        name = str(grades.get("long_name", "values")).removeprefix("threshold of ")
    elif variance_ratio is not None:
        raise OptionError(
            "variance_ratio= is for indicator kriging. Other results have the support that they "
            "were kriged or simulated on: give block= there."
        )
    elif record and record.holds == ESTIMATES:
        sums, of = (
            _of_scores(require_whole(data, array.name), record, levels, total),
            "kriged scores",
        )
        grades, name = record.attrs, record.attrs.get("long_name", record.name)
    else:
        array = back_transform(array) if record else array
        sums = _of_values(array, axes, levels, total)
        of = "realizations" if REALIZATION in array.dims else str(array.name or "values")
        grades, name = array.attrs, array.attrs.get("long_name", array.name or "values")
    dimensions = min(len(axes.names) + len(thicknesses(data, axes)), 3)
    what = "tonnage" if density is not None else _measure(axes, dimensions)
    units = _product(density_units, volume_units(axes, dimensions))
    curves = _label(sums, levels, name, grades.get("units"), what, units)
    kept = {
        key: labels
        for key, labels in array.coords.variables.items()
        if {*labels.dims} <= {*sums.dims}
        and key not in (grid_mapping_name(data), *curves.variables)
    }
    attrs = {"Conventions": CONVENTIONS, **provenance("grade-tonnage curve", name), "source": of}
    return curves.assign_coords(kept).assign_attrs(attrs)


def is_grade_tonnage(data: Labelled) -> bool:
    """Tell whether data is a result of `grade_tonnage`."""
    return isinstance(data, xr.Dataset) and {CUTOFF, "tonnage", "grade"} <= data.variables.keys()


def choose_grades(data: Labelled, name: Hashable | None, axes: Axes) -> xr.DataArray:
    """Return the variable that is named, or else the one that stands for a kriging result."""
    if name is None and isinstance(data, xr.Dataset):
        name = next((key for key in ("probability", "estimate") if key in data), None)
    array = choose_variable(data, name, axes, categorical=False)
    if holds_classes(array.variable) or (array.name == "probability" and "category" in array.dims):
        raise DataError(f"{array.name!r} is of classes, which have no grade.")
    if lacking := [dim for dim in axes.dims if dim not in array.dims]:
        raise DataError(f"{array.name!r} does not lie along {lacking[0]!r}, as the cells do.")
    return array


def _parse_cutoffs(cutoffs: ArrayLike) -> Array:
    try:
        levels = parse_thresholds(cutoffs)
    except OptionError:
        levels = np.empty(0)
    if not len(levels):
        hint = " Name a variable with var=." * isinstance(cutoffs, str)
        raise OptionError(f"cutoffs must be one or more finite numbers, not {cutoffs!r}.{hint}")
    return levels


def _parse_density(
    density: Any, data: Labelled, array: xr.DataArray
) -> tuple[xr.Variable, str | None]:
    """Return the density on some of an array's dims, and its units if they are known."""
    if isinstance(density, str):
        variable = find_variable(data, density, "variable in density")
    elif isinstance(density, xr.DataArray):
        variable = _on_cells_of(array, density).variable
    elif np.ndim(density):
        if np.shape(density) != array.shape[array.ndim - np.ndim(density) :]:
            raise DataError(f"density has shape {np.shape(density)}, but the data {array.shape}.")
        variable = xr.Variable(array.dims[-np.ndim(density) :], np.asarray(density))
    elif density is None:
        return xr.Variable((), 1.0), "1"
    else:
        return xr.Variable((), as_positive("density", density)), None
    values = lazy_floats(variable, "density")
    checked = xr.apply_ufunc(_checked_density, values, dask="parallelized", output_dtypes=[float])
    return checked, variable.attrs.get("units")


def _on_cells_of(array: xr.DataArray, density: xr.DataArray) -> xr.DataArray:
    """Return a density in the order of an array's cells, all of which it must have."""
    shared = {dim: array[dim] for dim in density.indexes.keys() & array.indexes.keys()}
    if {*density.dims} <= {*array.dims}:
        with contextlib.suppress(KeyError, ValueError):
            return xr.align(array, density.sel(shared), join="exact", copy=False)[1]
    raise DataError(
        f"density does not lie on the cells of {array.name!r}. Put it there first, as with "
        ".interp_like()."
    )


def _checked_density(values: Array) -> Array:
    if len(odd := values[(values < 0) | np.isinf(values)]):
        raise DataError(f"density must be finite and not negative, not {odd[0]:g}.")
    return values


def _of_values(array: xr.DataArray, axes: Axes, cutoffs: Array, total: _Summer) -> xr.Variable:
    if array.dtype == np.float32:  # so that a value on a cutoff stays on it
        cutoffs = np.maximum(cutoffs, cutoffs.clip(-1e38, 1e38).astype(np.float32))
    values = lazy_floats(in_blocks(array, axes.dims).variable, array.name)
    summarize = functools.partial(_sum_values, cutoffs)
    return total(summarize, [values], sizes={_TERM: 3, CUTOFF: len(cutoffs)})


def _sum_values(cutoffs: Array, tonnages: Array, values: Array) -> Array:
    levels, positions = np.unique(cutoffs, return_inverse=True)
    passed = np.searchsorted(levels, values)
    sums = [np.bincount(passed, term, len(levels) + 1) for term in (tonnages, tonnages * values)]
    tails = np.array(sums)[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.vstack([tails[:, 1 + positions], np.full(len(cutoffs), tails[0, 0])])


def _of_scores(
    data: xr.Dataset, record: TransformRecord, cutoffs: Array, total: _Summer
) -> xr.Variable:
    steps = StepTransforms(data["estimate"], record.transform)
    scores = [lazy_floats(data[name].variable, name) for name in ("estimate", "variance")]
    summarize = functools.partial(_sum_scores, steps.transforms, require_within(record), cutoffs)
    return total(summarize, [*scores, steps.numbers], sizes={_TERM: 3, CUTOFF: len(cutoffs)})


def _sum_scores(
    transforms: Sequence[Transform], within: float, cutoffs: Array, *columns: Array
) -> Array:
    sums, numbers = np.zeros((3, len(cutoffs))), columns[-1]
    for number in np.unique(numbers[numbers >= 0]):
        tonnages, means, variances = (column[numbers == number] for column in columns[:-1])
        margin = distribution(transforms[number], within)
        for position, cutoff in enumerate(cutoffs.tolist()):
            sums[:2, position] += (margin.above(cutoff, means, variances) * tonnages).sum(axis=1)
        sums[2] += tonnages.sum()
    return sums


def _is_probability(array: xr.DataArray) -> bool:
    named = array.name == "probability" and "threshold" in array.dims
    return named or HISTOGRAM_ATTRIBUTE in array.attrs


def _of_indicators(
    probability: xr.DataArray, cutoffs: Array, variance_ratio: float | None, total: _Summer
) -> xr.Variable:
    """Average the probabilities over the cells, and change the support of that distribution."""
    histogram = _histogram_of(probability)
    if variance_ratio is not None and as_positive("variance_ratio", variance_ratio) > 1:
        raise OptionError(f"variance_ratio is at most 1, for points, and not {variance_ratio:g}.")
    if variance_ratio is None and histogram.within is None:
        raise DataError(
            "No change of support follows from these blocks and models, as when the blocks differ "
            "in size. Give the variance of blocks over that of points as variance_ratio=."
        )
    values = lazy_floats(probability.variable, probability.name)
    sums = total(_sum_probabilities, [values], sizes={"xgeostat_sum": 2})
    return xr.apply_ufunc(
        functools.partial(_above_in_region, histogram, variance_ratio, cutoffs),
        sums,
        input_core_dims=[["threshold", "xgeostat_sum"]],
        output_core_dims=[[_TERM, CUTOFF]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[np.float64],
        dask_gufunc_kwargs={
            "output_sizes": {_TERM: 3, CUTOFF: len(cutoffs)},
            "allow_rechunk": True,
        },
    )


def _histogram_of(probability: xr.DataArray) -> ClassHistogram:
    if HISTOGRAM_ATTRIBUTE not in probability.attrs:
        raise DataError(
            "These probabilities do not carry the histogram between their thresholds, as those of "
            "a series, of domains or of a cross-validation do not. Krige one step and one domain, "
            "and keep the attrs. For the map of the mean, give var='estimate'."
        )
    histogram = ClassHistogram.from_json(probability.attrs[HISTOGRAM_ATTRIBUTE])
    if "threshold" not in probability.dims or not np.array_equal(
        probability["threshold"], histogram.thresholds
    ):
        raise DataError(f"The curve needs all the thresholds: {histogram.thresholds.tolist()}.")
    return histogram


def _sum_probabilities(tonnages: Array, probabilities: Array) -> Array:
    return np.array([(tonnages * probabilities).sum(), tonnages.sum()])


def _above_in_region(
    histogram: ClassHistogram, variance_ratio: float | None, cutoffs: Array, sums: Array
) -> Array:
    below, tonnages = sums.T
    if not tonnages.all():
        return np.zeros((3, len(cutoffs)))
    blocks = histogram.distribution(below / tonnages, variance_ratio)
    return tonnages[0] * np.vstack([blocks.above(cutoffs), np.ones(len(cutoffs))])


def _measure(axes: Axes, dimensions: int) -> str:
    return ("length", "area", "volume")[dimensions - 1] if axes.is_raster else "count"


def _product(first: Any, second: Any) -> str | None:
    """Return the units of a product, or None if those of a factor are unknown."""
    if first is None or second is None:
        return None
    return " ".join(str(units) for units in (first, second) if units != "1") or "1"


def _label(
    sums: xr.Variable, cutoffs: Array, name: str, units: Any, what: str, tonnage_units: str | None
) -> xr.Dataset:
    tonnage, metal, whole = (sums.isel({_TERM: term}) for term in range(3))
    found = {
        "share": (tonnage / whole.where(whole > 0), f"share of the {what}", "1"),
        "tonnage": (tonnage, what, tonnage_units),
        "grade": (metal / tonnage.where(tonnage > 0), f"mean {name}", units),
        "metal": (metal, f"{what} times {name}", _product(tonnage_units, units)),
    }
    variables = {
        key: (values.dims, values.data, _described(f"{text} above the cutoff", unit))
        for key, (values, text, unit) in found.items()
    }
    labels = xr.Variable(CUTOFF, cutoffs, _described(f"cutoff of {name}", units))
    return xr.Dataset(variables, with_cf_labels({CUTOFF: labels}))


def _described(long_name: str, units: Any) -> Attributes:
    return {"long_name": long_name} | ({"units": str(units)} if units else {})
