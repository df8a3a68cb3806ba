"""What kriging takes from the transform of its data, and the change of support."""

import math
from dataclasses import replace

import numpy as np

from xgeostat.data.blocks import Blocks, EqualBlocks
from xgeostat.data.results import MODEL_ATTRIBUTE
from xgeostat.data.samples import Samples, facing_north
from xgeostat.data.scores import checksum
from xgeostat.errors import warn
from xgeostat.fitting.options import parse_families, without_sill
from xgeostat.kernels.kriging.layout import inner_semivariances
from xgeostat.kriging.method import Method
from xgeostat.kriging.spec import Spec
from xgeostat.labels.transform_record import TransformRecord
from xgeostat.models import Model
from xgeostat.models.model import drift_order, has_sill, is_oriented
from xgeostat.models.packing import pack

#: An option that is so many standard deviations from the scores was not meant for them.
_FAR = 10


def with_inferred_model(
    spec: Spec, samples: Samples, record: TransformRecord
) -> tuple[Spec, Samples]:
    """Take the model that `nscore` inferred, if these are the very scores and it suits them."""
    suited = spec.model is None and spec.indicator is None and spec.error_variance is None
    inferred = MODEL_ATTRIBUTE in samples.attrs and record.checksum
    if not (suited and inferred and checksum(samples) == record.checksum):
        return spec, samples
    model = Model.from_json(samples.attrs[MODEL_ATTRIBUTE])
    return replace(spec, model=model), facing_north(samples) if is_oriented(model) else samples


def for_scores(method: Method, samples: Samples, record: TransformRecord) -> Method:
    """Give normal scores a mean of 0 and a total sill of 1, unless something else was asked for."""
    _warn_if_untransformed(method, samples, record)
    standard = record.is_standard and not (method.coding.layers or method.process)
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
    odd = [name for name in levels if any(abs(n - centre) > _FAR * spread for n in levels[name])]
    sill = model.total_sill if isinstance(model, Model) and not layers else 0.0
    if (_FAR * spread) ** 2 < sill < math.inf:
        odd.append("model")
    for name in odd:
        warn(
            f"{name}= is far too large or small for {samples.name!r}, whose transformed values lie "
            f"around {centre:.3g} ± {spread:.3g}. It must be in their units, not the data's."
        )


def _has_sill(model: Model | str) -> bool:
    return has_sill(model) if isinstance(model, Model) else not without_sill(parse_families(model))


def variance_within(blocks: Blocks | None, model: Model) -> float | None:
    """Return the mean semivariance within a block, as a `TransformRecord` holds it."""
    if isinstance(blocks, EqualBlocks) and not drift_order(model):
        return model.nugget + float(inner_semivariances(pack(model._spatial), blocks.pattern)[0])
    return None if blocks else 0.0
