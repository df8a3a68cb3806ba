"""A file's cells before they are interpreted, and what the user said about them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from xgeostat.errors import OptionError, as_flag

Missing = float | str | Sequence[float | str]


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a file is written. None leaves a matter to be found out."""

    x: Hashable | None = None
    y: Hashable | None = None
    missing: Missing | None = None
    names: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and not _is_character(self.delimiter):
            raise OptionError(
                f"delimiter must be one character, or ' ' for any blanks, not {self.delimiter!r}."
            )
        if self.names is not None and (np.ndim(self.names) != 1 or not len(self.names)):
            raise OptionError(f"names must list a name for each column, not {self.names!r}.")
        if self.dayfirst is not None:
            as_flag("dayfirst", self.dayfirst)

    @property
    def markers(self) -> list[Any]:
        """The numbers and words that were declared to be missing."""
        return [] if self.missing is None else np.ravel(np.array(self.missing, object)).tolist()

    def refuse(self, kind: str, *options: str) -> None:
        """Refuse options that mean nothing for this kind of file."""
        for option in options:
            if getattr(self, option) is not None:
                raise OptionError(f"{option}= does not apply to {kind}.")


@dataclass(frozen=True)
class Table:
    """Named columns of numbers or of text, whose index is the row in the file, from 1."""

    cells: pd.DataFrame
    #: What the file says of some columns, such as their units.
    attrs: dict[str, dict[str, str]] = field(default_factory=dict)
    #: The decimal mark of the columns that are numbers already.
    mark: str | None = None
    #: Whether 1.234 may be taken for a fraction while nothing speaks against it.
    trusts_points: bool = True


def quoted_rows(cells: pd.Series) -> str:
    """Quote the first few cells with their rows."""
    quotes = [f"{cell!r} in row {row}" for row, cell in cells.iloc[:3].items()]
    return ", ".join(quotes) + (f" and {len(cells) - 3:,} more" if len(cells) > 3 else "")


def _is_character(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value not in '\r\n"'
