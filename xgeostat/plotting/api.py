"""The public `plot`, which chooses a plot by the kind of data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.data.results import is_validation
from xgeostat.data.samples import with_plain_inputs
from xgeostat.data.variograms import is_variogram
from xgeostat.errors import OptionError
from xgeostat.labels.crs import Labelled
from xgeostat.models import Model
from xgeostat.plotting.curves import plot_grade_tonnage
from xgeostat.plotting.maps import plot_maps
from xgeostat.plotting.swaths import plot_swaths
from xgeostat.plotting.validation import plot_validation
from xgeostat.plotting.variograms import plot_extra_dim, plot_variogram
from xgeostat.transforms.recoverable import is_grade_tonnage
from xgeostat.variography.least_squares.api import extra_dim


@with_plain_inputs
def plot(
    data: Labelled,
    var: Hashable | None = None,
    *,
    model: Model | str | Sequence[str] | Mapping[Any, Model] | None = None,
    swath: str | Sequence[str] | Mapping[str, float] | None = None,
    samples: Labelled | None = None,
    weights: str | ArrayLike | None = None,
    ax: Any = None,
) -> Any:
    """Draw the natural plot of a variogram, a cross-validation, a kriging result or samples.

    It needs matplotlib. Of a grid it computes at most 1,500 cells along each side, evenly spread.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        A variogram is drawn with its pair counts, and a curve per direction; a map of one as an
        image, and a cloud as points. A cross-validation gives the estimates against the samples,
        the standardized errors, and where the residuals lie. A kriging result gives the estimate
        beside its standard deviation, or the probabilities. Indicators get a panel each, and so
        do the first six realizations or steps. The variogram of a series is pooled; one in space
        and time has a curve per lag in time, and one of several variables a panel for every two.
        A result of `grade_tonnage` gives the tonnage beside the mean grade.
    var : str, optional
        One variable to show as a map instead.
    model : Model, str or dict, optional
        For a variogram, the model to draw, or a name to fit one by, such as "auto". By default
        the model that is attached, if there is one.
    swath : str, list or dict, optional
        Draw instead the means of a map or of realizations in slices along an axis or a dim of the
        grid, from all its cells. Several get a panel each. A dict gives the slices' widths.
    samples : xarray.DataArray or xarray.Dataset, optional
        With `swath`, the samples to compare with. Those outside the grid are left out.
    weights : str or array_like, optional
        Declustering weights for those samples.
    ax : matplotlib.axes.Axes or list, optional
        Where to draw, one for each panel. By default a new pyplot figure is made.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes, as an array if there are several panels.

    Examples
    --------
    >>> empirical = xg.datasets.meuse().geo.variogram("zinc")
    >>> axes = empirical.geo.plot(model=empirical.geo.fit())
    >>> axes.get_xlabel()
    'distance [metre]'
    >>> axes.figure.savefig("variogram.png")
    """
    if samples is not None and swath is None:
        raise OptionError("samples= are drawn in a swath plot only. Give swath=, such as 'x'.")
    if weights is not None and samples is None:
        raise OptionError("weights= are those of samples=, in a swath plot.")
    if swath is None and isinstance(data, xr.Dataset) and is_variogram(data):
        if var is not None:
            raise OptionError(f"A variogram is drawn whole. For one part use [{var!r}].plot().")
        panels = (plot_extra_dim if extra_dim(data) else plot_variogram)(data, model, ax)
    elif model is not None:
        raise OptionError("model= is drawn with a variogram only. Call .geo.variogram() first.")
    elif swath is not None:
        panels = plot_swaths(data, var, swath, samples, weights, ax)
    elif isinstance(data, xr.Dataset) and is_grade_tonnage(data):
        if var is not None:
            raise OptionError(f"These curves are drawn whole. For one use [{var!r}].plot().")
        panels = plot_grade_tonnage(data, ax)
    elif isinstance(data, xr.Dataset) and var is None and is_validation(data):
        panels = plot_validation(data, ax)
    else:
        panels = plot_maps(data, var, ax)
    return panels[0] if len(panels) == 1 else np.array(panels)
