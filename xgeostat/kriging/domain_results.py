"""One result from those of several domains, each of which is blank outside its own."""

import functools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.data.results import MODEL_ATTRIBUTE, MODELS_ATTRIBUTE, blank
from xgeostat.kriging.space_time import Result
from xgeostat.labels.transform_record import TRANSFORM_ATTRIBUTE, find_record
from xgeostat.models.storage import decode_models, encode_models

#: What a result's models are stored by. No result has a dim of this name.
_DOMAINS = "domains"


def join_domains(results: Mapping[Any, Result]) -> Result:
    """Fill each blank in the results of some domains from the next."""
    first, *others = results.values()
    if isinstance(first, xr.DataArray):
        fields = _with_shared_codes({label: each.variable for label, each in results.items()})
        joined = _join_variable(None, fields)
        return (
            first.copy(deep=False, data=joined.data)
            .drop_attrs(deep=False)
            .assign_attrs(joined.attrs)
        )
    if "coefficients" in first:  # the domains' drifts may differ in their terms
        terms = pd.unique(np.concatenate([each["term"] for each in results.values()])).astype(str)
        results = {label: each.reindex(term=terms) for label, each in results.items()}
        first, *others = results.values()
    shared = [name for name in first.data_vars if all(name in other for other in others)]
    whole = first.drop_vars([name for name in first.data_vars if name not in shared])
    for name in shared:
        whole[name] = _join_variable(name, {k: each[name].variable for k, each in results.items()})
    whole.attrs = _join_attributes({label: each.attrs for label, each in results.items()})
    return whole


def _join_variable(name: Hashable, variables: Mapping[Any, xr.Variable]) -> xr.Variable:
    empty = blank(str(name))

    def fill(whole: xr.Variable, part: xr.Variable) -> xr.Variable:
        filled = whole.notnull() if np.isnan(empty) else whole != empty
        return whole.copy(deep=False, data=whole.where(filled, part).data)

    joined = functools.reduce(fill, variables.values()).copy(deep=False)
    joined.attrs = _join_attributes({label: each.attrs for label, each in variables.items()})
    return joined


def _with_shared_codes(fields: Mapping[Any, xr.Variable]) -> Mapping[Any, xr.Variable]:
    """Give fields the flags of all their categories, and number those anew if their codes clash."""
    if not all("flag_meanings" in field.attrs for field in fields.values()):
        return fields
    flags = {
        label: dict(
            zip(field.attrs["flag_meanings"].split(), field.attrs["flag_values"], strict=True)
        )
        for label, field in fields.items()
    }
    pairs = {pair for each in flags.values() for pair in each.items()}
    codes = dict(sorted(pairs, key=lambda pair: pair[1]))
    if not len(pairs) == len(codes) == len({*codes.values()}):
        codes = {name: code for code, name in enumerate(sorted(codes))}
    shared = {}
    for label, field in fields.items():
        recoded = field
        for name, code in flags[label].items():
            recoded = recoded if code == codes[name] else recoded.where(field != code, codes[name])
        values = np.array([*codes.values()], field.dtype)
        shared[label] = field.copy(deep=False, data=recoded.data)
        shared[label].attrs |= {"flag_values": values, "flag_meanings": " ".join(codes)}
    return shared


def _join_attributes(by_domain: Mapping[Any, Mapping[Any, Any]]) -> dict[Any, Any]:
    """Keep the attrs that all domains agree on, and store models that differ by domain."""
    first, *others = by_domain.values()
    attrs = {k: v for k, v in first.items() if all(np.array_equal(v, o.get(k, ())) for o in others)}
    if nugget := max(each.get("added_nugget", 0) for each in by_domain.values()):
        attrs["added_nugget"] = nugget
    if TRANSFORM_ATTRIBUTE not in attrs and (record := find_record(first)):
        attrs |= replace(record, within=None).attributes()  # each model has its change of support
    models = {}
    for label, each in by_domain.items():
        if MODEL_ATTRIBUTE in each:
            models[label] = each[MODEL_ATTRIBUTE]
        elif MODELS_ATTRIBUTE in each:
            layers = decode_models(each[MODELS_ATTRIBUTE])[1]
            models |= {f"{label}: {layer}": model for layer, model in layers.items()}
    if models and not attrs.keys() & {MODEL_ATTRIBUTE, MODELS_ATTRIBUTE}:
        attrs[MODELS_ATTRIBUTE] = encode_models(_DOMAINS, models)
    return attrs
