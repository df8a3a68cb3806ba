"""What every method of simulation starts from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from xgeostat.kriging.chunks import Layout
from xgeostat.kriging.method import Method
from xgeostat.kriging.surveying import Survey
from xgeostat.simulation.options import Options
from xgeostat.simulation.streams import Streams
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.masks import Mask
from xgeostat.spatial.samples import Samples
from xgeostat.spatial.series import Series
from xgeostat.spatial.targets import Locator, Targets
from xgeostat.spatial.transformed import Record


@dataclass(frozen=True)
class Problem:
    """A request that has been read and checked, as far as all methods do that alike."""

    options: Options
    data: Labelled
    #: Empty unless they are honoured, or show what the arguments leave open.
    samples: Samples
    conditional: bool
    record: Record | None
    method: Method
    targets: Targets
    mask: Mask
    layout: Layout
    #: The fields that the blocks need.
    geometry: Mapping[Hashable, Any]
    streams: Streams
    #: If set, the samples are its pilot.
    survey: Survey | None
    #: The values of the targets that are samples, if a raster has its gaps filled.
    known: Any
    count: int
    #: Whether other realizations have other models, and so other neighbours.
    mixed: bool = False
    #: If set, the samples are its distinct places, without values.
    series: Series | None = None

    def placed_like(self, samples: Samples) -> "Problem":
        """Return the problem with other samples, in their space."""
        layout = replace(self.layout, locator=Locator(self.targets.projection, samples.space))
        return replace(self, samples=samples, layout=layout)
