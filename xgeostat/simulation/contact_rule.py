"""The rule that turns latent Gaussian fields into categories, and so says which of them touch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import scipy

from xgeostat.arrays import Array, Indices
from xgeostat.errors import OptionError


def categories_in(rule: Any) -> list[Any]:
    """List the categories in nested lists, and refuse lists that part nothing."""
    if not isinstance(rule, list | tuple):
        return [rule]
    if len(rule) < 2:
        raise OptionError(f"Each list in a rule needs two or more items, unlike {rule!r}.")
    return [category for item in rule for category in categories_in(item)]


@dataclass(frozen=True)
class ContactRule:
    """Cuts one latent field into intervals: each is a category, or is cut by the next field.

    Its methods take `shares` with a row per category, of one number or of one per location.
    """

    #: From the lowest values to the highest. A category is its position among the sorted ones.
    items: tuple["int | ContactRule", ...]
    field: int = 0

    @classmethod
    def of(cls, nested: Sequence[Any], labels: list[Any], field: int = 0) -> "ContactRule":
        """Return the rule that some nested lists of labels describe."""
        items = (
            cls.of(item, labels, field + 1)
            if isinstance(item, list | tuple)
            else labels.index(item)
            for item in nested
        )
        return cls(tuple(items), field)

    def walk(self) -> Iterator["ContactRule"]:
        """Yield this rule, and all those within it."""
        yield self
        for item in self.items:
            yield from item.walk() if isinstance(item, ContactRule) else ()

    @property
    def fields(self) -> int:
        """The number of latent fields that the whole rule needs."""
        return 1 + max(rule.field for rule in self.walk())

    @property
    def groups(self) -> list[list[int]]:
        """The categories in each interval."""
        return [[i] if isinstance(i, int) else [*chain(*i.groups)] for i in self.items]

    def ranks(self, categories: Indices) -> Indices:
        """Return the interval that each of some categories lies in, or -1."""
        return np.select([np.isin(categories, g) for g in self.groups], range(len(self.items)), -1)

    def widths(self, shares: Array) -> Array:
        """Return the probability of each interval, given that one of them holds."""
        widths = np.array([shares[group].sum(axis=0) for group in self.groups])
        if not self.field:  # its intervals hold all the categories
            return widths
        totals = widths.sum(axis=0)
        return np.asarray(widths / np.where(totals > 0, totals, 1))

    def levels(self, shares: Array) -> Array:
        """Return the cumulative probabilities at the ends of the intervals, from 0 to 1."""
        inner = self.widths(shares).cumsum(axis=0).clip(max=1)
        return np.concatenate([0 * inner[:1], inner[:-1], np.ones_like(inner[:1])])

    def truncate(self, fields: Sequence[Array], shares: Array, codes: Array) -> Array:
        """Return the code of the category that the fields give. A field of NaN gives NaN."""
        values, edges = fields[self.field], scipy.special.ndtri(self.levels(shares))
        found = np.full(values.shape, np.nan)
        for item, lower in zip(self.items, edges, strict=False):
            code = codes[item] if isinstance(item, int) else item.truncate(fields, shares, codes)
            np.copyto(found, code, where=values > lower)
        return found
