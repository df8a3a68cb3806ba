"""The result of `autofit`, its report and its stored form."""

import json
import math
import textwrap
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from xgeostat.fitting.adaptation import Adaptation
from xgeostat.fitting.process import Fitted, FittedProcess
from xgeostat.inference import documents, storage
from xgeostat.inference.automatic.search import Option, describe
from xgeostat.margins import Transform
from xgeostat.models import Model

FORMAT = "xgeostat.autofit"

_FIGURES = "rmse", "crps", "coverage"
_POSITIVE = "gap", "scale", "variance_shrinkage", "weight_shrinkage"


@dataclass(frozen=True, eq=False, repr=False)
class AutoFit(Fitted):
    """What `autofit` returns. Give it to `krige`, `cross_validate` or `simulate` as ``model``.

    Printed, it says what it chose and what it rejected, with the score of each.

    Examples
    --------
    >>> fit = xg.datasets.meuse().geo.autofit("zinc", covariates=["dist"])
    >>> fit.covariates
    ('dist',)
    """

    _process: FittedProcess
    _options: tuple[Option, ...]

    @property
    def model(self) -> Model:
        """The variogram, of the transformed values if there is a transform."""
        return self._process.model

    @property
    def transform(self) -> Transform | None:
        """The transform from the data's units to those of `model`, or None."""
        return self._process.components[0].transform

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the covariates that were kept, which are rasters or variables."""
        return tuple(str(each.name) for each in self._process.drift.covariates)

    @property
    def scores(self) -> pd.DataFrame:
        """By decision and option: if it was ``chosen``, its ``rmse``, ``crps`` and ``coverage``.

        They are of held-out samples, in the data's units, and of 90 % intervals.
        """
        table = pd.DataFrame(list(self._options), columns=Option._fields)
        return table.set_index(["decision", "option"])

    def to_json(self) -> str:
        """Return the whole fit as JSON text that every later release can read.

        Returns
        -------
        str
            Of the measurements it holds only the largest, in a transform.

        Examples
        --------
        >>> xg.datasets.meuse().geo.autofit("zinc").to_json()[:43]
        '{"format": "xgeostat.autofit", "version": 1'
        """
        process, adaptation = self._process, self._process.adaptation
        options = [
            option._asdict()
            | {name: documents.plain_numbers(getattr(option, name)) for name in _FIGURES}
            for option in self._options
        ]
        rest = {"adaptation": adaptation and _encode_adaptation(adaptation), "options": options}
        return documents.encode(
            FORMAT, storage.encode_single(process) | storage.encode_shared(process) | rest
        )

    @staticmethod
    def from_json(text: str | bytes) -> "AutoFit":
        """Read a fit from the text that `to_json` gave.

        Parameters
        ----------
        text : str
            The JSON text. Nothing in it is evaluated or imported.

        Returns
        -------
        AutoFit
            It kriges, cross-validates and simulates as the stored one did.

        Examples
        --------
        >>> fit = xg.datasets.meuse().geo.autofit("zinc")
        >>> xg.AutoFit.from_json(fit.to_json()).model == fit.model
        True
        """
        stored = documents.Entries.parse(text, FORMAT, "automatic fit")
        stored.choice("counts", None)
        process = storage.decode_single(stored, storage.decode_shared(stored))
        if stored.has("adaptation"):
            process = replace(process, adaptation=_decode_adaptation(stored.child("adaptation")))
        return AutoFit(process, tuple(map(_decode_option, stored.children("options"))))

    def __reduce__(self) -> tuple[Any, ...]:
        return AutoFit.from_json, (self.to_json(),)  # pickles then outlive changes to the classes

    def _as_process(self) -> FittedProcess:
        return self._process

    def __repr__(self) -> str:
        drift = ", ".join(self._process.terms.names)
        lines = [
            "Automatic fit",
            f"  transform: {describe(self.transform)}",
            f"  drift:     {drift}",
        ]
        lines += textwrap.wrap(
            str(self.model), 100, initial_indent="  variogram: ", subsequent_indent=" " * 13
        )
        return "\n".join(lines + self._report())

    def _report(self) -> list[str]:
        if not (self._options and (adaptation := self._process.adaptation)):
            return ["Nothing was scored, for the samples are too few or all alike."]
        names = [
            f"{'*' if each.chosen else ' '} {each.decision}: {each.option}"
            for each in self._options
        ]
        width = max(map(len, names))
        lines = [
            f"Scores of samples held out about {adaptation.gap:.3g} from the rest; * was chosen"
        ]
        lines.append(f"{'':{width}} {'RMSE':>10} {'CRPS':>10}  90 % cover")
        for name, each in zip(names, self._options, strict=True):
            cover = "" if math.isnan(each.coverage) else f"{each.coverage:12.2f}"
            lines.append(f"{name:{width}} {each.rmse:10.4g} {each.crps:10.4g}{cover}")
        return lines


def _encode_adaptation(adaptation: Adaptation) -> documents.Document:
    numbers = {name: getattr(adaptation, name) for name in (*_POSITIVE, "sharpness", "bias")}
    variants = [{"model": json.loads(model.to_json())} for model in adaptation.variants]
    return documents.plain_names(numbers) | {"variants": variants}


def _decode_adaptation(stored: documents.Entries) -> Adaptation:
    numbers = {name: stored.number(name, finite="shrinkage" not in name) for name in _POSITIVE}
    if wrong := [name for name, number in numbers.items() if not number > 0]:
        raise stored.damaged(f"its {wrong[0]!r} is not positive")
    numbers |= {name: stored.number(name) for name in ("sharpness", "bias")}
    return Adaptation(
        variants=tuple(map(storage.decode_model, stored.children("variants"))), **numbers
    )


def _decode_option(stored: documents.Entries) -> Option:
    names = stored.get("decision", str), stored.get("option", str), stored.get("chosen", bool)
    return Option(*names, *(stored.number(name, finite=False) for name in _FIGURES))
