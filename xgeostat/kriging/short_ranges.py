"""Warnings of ranges and radii that are so short that their units must be wrong."""

import math

import numpy as np
import scipy

from xgeostat.covariance.neighborhood import reach
from xgeostat.covariance.search import usual_reach
from xgeostat.data.samples import Samples
from xgeostat.data.space import thinned
from xgeostat.data.targets import Locator, Targets
from xgeostat.errors import warn
from xgeostat.kriging.method import Method
from xgeostat.models import Bounded

#: A map is flat if less than this share of so many places between the samples is in range of one.
_FLAT, _PROBES = 0.05, 256


def warn_if_degrees(samples: Samples, method: Method) -> None:
    """Warn of a range or a radius that was meant in degrees, for samples in curve order."""
    several = method.coding.layers or method.process
    models = method.given_models if several else [method.primary_model]
    parts = [p for model in models for p in model._spatial.structures if isinstance(p, Bounded)]
    longest = max((float(np.max(part.range)) for part in parts), default=math.inf)
    for name, length in ("range", longest), ("radius", reach(method.neighborhood)):
        if length <= min(360, usual_reach(samples.coordinates) / 100):
            warn(
                f"A {name} of {length:g} is far below the spacing of the samples. In longitude "
                "and latitude, distances are in metres, not degrees."
            )


def warn_if_gaps_exceed(longest: float, samples: Samples, targets: Targets | None) -> None:
    """Warn if next to no place among the samples, and few targets, lie within range of one."""
    coordinates = samples.coordinates
    tree = scipy.spatial.KDTree(coordinates.T)
    if targets is not None:
        some = Locator(targets.projection, samples.space)(thinned(targets.coordinates))
        some = some.reshape(len(some), -1).T
        reached = tree.query(some[~np.isnan(some).any(axis=1)])[0] <= longest
        if 2 * reached.sum() >= len(reached):
            return
    # In triangles of samples, which fill the sampled region and do not leave a lone track.
    random = np.random.default_rng(0)
    corners = coordinates[:, random.integers(len(samples), size=(_PROBES, 3))]
    probes = (corners * random.dirichlet(np.ones(3), _PROBES)).sum(axis=-1)
    if samples.space.spherical:
        probes *= np.linalg.norm(coordinates[:, 0]) / np.linalg.norm(probes, axis=0)
    if np.mean((gaps := tree.query(probes.T)[0]) <= longest) < _FLAT:
        warn(
            f"The model's range of {longest:g} is far below the gaps between the samples of "
            f"{samples.name!r}, which are about {2 * np.median(gaps):.3g} wide, so the map is "
            "flat. Is the range in the units of their coordinates?"
        )
