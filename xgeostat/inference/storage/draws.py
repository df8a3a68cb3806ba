"""The stored form of a posterior's draws."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.storage.documents import Document, Entries, plain_attributes
from xgeostat.inference.storage.process import decode_component, encode_component

#: The attribute of a stored posterior that holds all but its draws.
ATTRIBUTE = "xgeostat_posterior"


def encode_components(draws: xr.Dataset, components: list[Component]) -> Document:
    """Encode each draw's component, and the layout that tells whether a Dataset has all draws."""
    sizes = {str(dim): size for dim, size in draws.sizes.items()}
    layout = {"variables": [*map(str, draws.data_vars)], "sizes": sizes}
    return layout | {"fields": [encode_component(component) for component in components]}


def decode_components(stored: Entries, draws: xr.Dataset, shared: FittedProcess) -> list[Component]:
    """Read each draw's component, with any latent field from the draws."""
    components = [decode_component(each, shared) for each in stored.children("fields")]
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


def attach(draws: xr.Dataset, text: str) -> xr.Dataset:
    """Return a copy of the draws with `ATTRIBUTE`, and no fixed-width text, which Zarr lacks."""
    return _with_text_as(draws.copy(deep=True), object).assign_attrs({ATTRIBUTE: text})


def attached_text(data: object) -> str:
    """Return the JSON text in the `ATTRIBUTE` of a stored posterior."""
    if not isinstance(data, xr.Dataset):
        raise DataError(f"Give the Dataset of Posterior.to_dataset, not a {type(data).__name__}.")
    if ATTRIBUTE not in data.attrs:
        raise DataError(
            f"The Dataset lacks the attribute {ATTRIBUTE!r}, and the draws alone are not a whole "
            "posterior. Store posterior.to_dataset(), and not posterior.draws."
        )
    return data.attrs[ATTRIBUTE]


def whole_draws(stored: Entries, data: xr.Dataset) -> xr.Dataset:
    """Return the draws as `fit_bayes` gave them, in memory, unless some are gone or have moved."""
    names, sizes = stored.items("variables", str), stored.get("sizes", dict)
    if not ({"chain", "draw"} <= sizes.keys() and "semivariance" in names):
        raise stored.damaged("it lists no draws of the semivariance")
    if lacking := [name for name in names if name not in data.data_vars]:
        raise stored.damaged(f"its draws lack {lacking[0]!r}")
    for dim, size in sizes.items():
        if data.sizes.get(dim) != size or not _is_in_order(data, dim):
            raise stored.damaged(
                f"its draws are no longer all {size} along {dim!r} in their order. Read it whole, "
                "and then select from .draws"
            )
    draws = data[list(dict.fromkeys([*names, *data.data_vars]))].transpose("chain", "draw", ...)
    draws = _with_text_as(draws.compute().drop_encoding().copy(deep=True), str)
    draws.attrs = plain_attributes({key: data.attrs[key] for key in data.attrs if key != ATTRIBUTE})
    return draws


def _is_in_order(data: xr.Dataset, dim: str) -> bool:
    numbered = dim in ("chain", "draw", "location")
    return not numbered or np.array_equal(data[dim], np.arange(data.sizes[dim]))


def _with_text_as(data: xr.Dataset, kind: type) -> xr.Dataset:
    texts: dict[Hashable, tuple[object, ...]] = {
        name: (labels.dims, np.array(labels.values.tolist(), kind), labels.attrs)
        for name, labels in data.coords.items()
        if labels.dtype.kind in "OTU"
    }
    return data.assign_coords(texts)
