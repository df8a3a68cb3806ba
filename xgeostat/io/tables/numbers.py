"""The ways in which a number is spelt."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass

MARKS = (".", ",")

_BLANKS = " '’\u00a0\u2009\u202f"  # noqa: RUF001
_MINUS = "−–"  # noqa: RUF001
_LIMIT = "<≤"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{_other(mark)}{_BLANKS}]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    # Fortran writes D for a double's exponent. Its sign tells it from a name such as 12D3.
    exponent = rf"e[-+{_MINUS}]?\d+|d[-+]\d+"
    number = rf"[-+{_MINUS}]?(?:(?:{digits})(?:{exponent})?|inf|infinity)"
    return re.compile(rf"(?:[{_LIMIT}]=? *)?{number}", re.IGNORECASE | re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
_TO_PLAIN = {
    mark: str.maketrans(f"{mark}dD{_MINUS}≤", ".ee--<", f"{_other(mark)}{_BLANKS}=")
    for mark in MARKS
}


def is_number(word: str) -> bool:
    """Tell whether a word is a number or a detection limit, with either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(word) or _PATTERNS[","].fullmatch(word))


def plainly(word: str, mark: str) -> str | None:
    """Spell a number as Python does, after "<" if it is a detection limit. None if it is none."""
    return word.translate(_TO_PLAIN[mark]) if _PATTERNS[mark].fullmatch(word) else None


@dataclass(frozen=True)
class Evidence:
    """What some words show of their decimal mark."""

    #: For each mark, how many words are a number with that one only.
    votes: dict[str, int]
    #: The marks that surely stand between thousands.
    grouping: set[str]
    #: For each mark, a word in which it could be either, as in 1,234.
    doubtful: dict[str, str]

    @property
    def mark(self) -> str | None:
        """The mark that most words call for, if any does."""
        return max(MARKS, key=self.votes.__getitem__) if any(self.votes.values()) else None

    def choose(self, decimal: Container[str], grouping: Container[str]) -> str | None:
        """Return the decimal mark, given how the whole table uses each. None if it is in doubt."""
        if self.mark or not self.doubtful:
            return self.mark or "."
        readings = {
            seen if seen in decimal else _other(seen) if seen in grouping else None
            for seen in self.doubtful
        }
        return readings.pop() if len(readings) == 1 else None


def weigh(words: Iterable[str]) -> Evidence:
    """Gather the evidence of a column."""
    found = Evidence(dict.fromkeys(MARKS, 0), set(), {})
    with_point, with_comma = (_PATTERNS[mark].fullmatch for mark in MARKS)
    for word in words:
        if "." not in word and "," not in word:
            continue
        point, comma = with_point(word), with_comma(word)
        if point and comma:
            found.doubtful.setdefault("." if "." in word else ",", word)
        elif point or comma:
            found.votes[mark := "." if point else ","] += 1
            if _other(mark) in word:
                found.grouping.add(_other(mark))
    return found
