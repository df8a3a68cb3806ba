"""What kriging takes from the transform of its data, and what it passes on."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.data.blocks import Blocks, EqualBlocks
from xgeostat.data.results import MODEL_ATTRIBUTE
from xgeostat.data.samples import Samples
from xgeostat.data.scores import checksum
from xgeostat.data.targets import Targets
from xgeostat.errors import warn
from xgeostat.fitting.options import parse_families, without_sill
from xgeostat.kernels.kriging.layout import inner_semivariances
from xgeostat.kriging.spec import KrigingSpec, Method
from xgeostat.labels.transform_record import ESTIMATES, TransformRecord
from xgeostat.models import Model
from xgeostat.models.model import drift_order, has_sill
from xgeostat.models.packing import pack

#: In standard deviations of the scores.
_FAR = 10


def inferred_model(
    samples: Samples, request: KrigingSpec, record: TransformRecord | None
) -> Model | None:
    """Return the model that `nscore` inferred, if these are the very scores and it suits them."""
    suited = request.model is None and request.indicator is None and request.error_variance is None
    if not (suited and record and record.checksum and MODEL_ATTRIBUTE in samples.attrs):
        return None
    same = checksum(samples) == record.checksum
    return Model.from_json(samples.attrs[MODEL_ATTRIBUTE]) if same else None


def for_scores(method: Method, samples: Samples, record: TransformRecord | None) -> Method:
    """Give normal scores a mean of 0 and a total sill of 1, unless something else was asked for."""
    if record:
        _warn_if_untransformed(method, samples, record)
    standard = record and record.is_standard and not (method.coding.layers or method.process)
    if not standard or method.drift or method.means not in ((), (0,)):
        return method
    return replace(method, means=(0.0,), unit_sill=True) if _has_sill(method.models[0]) else method


def _warn_if_untransformed(method: Method, samples: Samples, record: TransformRecord) -> None:
    """Warn of an option that can only have been meant for the values before their transform."""
    centre, spread = 0.0, 1.0
    if not record.is_standard:
        if len(samples) < 10 or not np.ptp(samples.values):
            return
        centre, spread = float(samples.values.mean()), float(samples.values.std())
    layers, model = method.coding.layers, method.models[0]
    means = [mean for mean in method.means if isinstance(mean, float)]
    levels = {"indicator": layers.labels} if layers else {"mean": means}
    odd = [
        name for name, own in levels.items() if any(abs(n - centre) > _FAR * spread for n in own)
    ]
    if (
        not layers
        and isinstance(model, Model)
        and (_FAR * spread) ** 2 < model.total_sill < math.inf
    ):
        odd.append("model")
    for name in odd:
        warn(
            f"{name}= is far too large or small for {samples.name!r}, whose transformed values lie "
            f"around {centre:.3g} ± {spread:.3g}. It must be in their units, not the data's."
        )


def _has_sill(model: Model | str) -> bool:
    return has_sill(model) if isinstance(model, Model) else not without_sill(parse_families(model))


def with_record(
    result: xr.Dataset,
    record: TransformRecord | None,
    method: Method,
    blocks: Blocks | None,
    on: Targets,
    model: Model | None = None,
) -> xr.Dataset:
    """Attach the transform to the estimate, with what the change of support needs."""
    if record is None or method.coding.layers:
        return result
    record = record.passed_on(ESTIMATES, result["estimate"], on.axes.names.values())
    within = variance_within(blocks, model or Model.from_json(result.attrs[MODEL_ATTRIBUTE]))
    result["estimate"].attrs |= replace(record, within=within).attributes()
    return result


def variance_within(blocks: Blocks | None, model: Model) -> float | None:
    """Return the mean semivariance within a block, as a `TransformRecord` holds it."""
    if isinstance(blocks, EqualBlocks) and not drift_order(model):
        return model.nugget + float(inner_semivariances(pack(model), blocks.pattern)[0])
    return None if blocks else 0.0
