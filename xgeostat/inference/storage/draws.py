"""The draws of a posterior on their way to a file and back."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.errors import DataError
from xgeostat.fitting.process import Component, FittedProcess
from xgeostat.inference.storage.documents import Document, Entries, plain_attributes
from xgeostat.inference.storage.process import decode_component, encode_component

#: It holds all but the draws.
ATTRIBUTE = "xgeostat_posterior"


def encode_fields(draws: xr.Dataset, components: list[Component]) -> Document:
    """Return the field of each draw, and what tells whether a Dataset is still all of them."""
    sizes = {str(dim): size for dim, size in draws.sizes.items()}
    layout = {"variables": [*map(str, draws.data_vars)], "sizes": sizes}
    return layout | {"fields": [encode_component(own) for own in components]}


def decode_fields(stored: Entries, draws: xr.Dataset, setting: FittedProcess) -> list[Component]:
    """Undo `encode_fields`, with any latent values from the draws."""
    components = [decode_component(own, setting) for own in stored.children("fields")]
    if not 0 < len(components) == draws.sizes["chain"] * draws.sizes["draw"]:
        raise stored.damaged(f"its {len(components):,} fields are not one for each draw")
    if len({own.transform is None for own in components}) > 1:
        raise stored.damaged("only some of its fields have a transform")
    if not setting.latent:
        return components
    shape = draws.sizes["chain"], draws.sizes["draw"], len(setting.latent.samples)
    latent = draws["latent"].values if "latent" in draws else np.empty(0)
    if latent.shape != shape or latent.dtype.kind != "f" or not np.isfinite(latent).all():
        raise stored.damaged("it lacks the latent field of each draw at each location")
    rows = latent.reshape(len(components), -1).astype(np.float64)
    return [replace(own, latent=row) for own, row in zip(components, rows, strict=True)]


def attach(draws: xr.Dataset, text: str) -> xr.Dataset:
    """Return a copy with the attribute. Zarr has no agreed type for text of a fixed width."""
    return _with_text_as(draws.copy(deep=True), object).assign_attrs({ATTRIBUTE: text})


def attached_text(data: object) -> str:
    """Return the attribute."""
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
    texts = {name: own for name, own in data.coords.items() if own.dtype.kind in "OTU"}
    return data.assign_coords(
        {
            name: (own.dims, np.array(own.values.tolist(), kind), own.attrs)
            for name, own in texts.items()
        }
    )
