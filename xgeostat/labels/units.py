"""Units of length, angle and pressure, as CF, pint, PROJ and people spell them."""

import math
import re

_FOOT, _SURVEY_FOOT = 0.3048, 1200 / 3937


def _by_spelling(units: dict[float, str]) -> dict[str, float]:
    return {spelling: size for size, spellings in units.items() for spelling in spellings.split()}


#: In metres, by spelling in the singular, in lower case and without blanks or underscores.
_LENGTHS = _by_spelling(
    {
        1e-6: "um µm μm micrometre micrometer micron",
        1e-3: "mm millimetre millimeter",
        1e-2: "cm centimetre centimeter",
        0.1: "dm decimetre decimeter",
        1.0: "m metre meter masl magl mamsl",
        1e3: "km kilometre kilometer",
        0.0254: "in inch inches",
        _FOOT: "ft foot feet internationalfoot internationalfeet",
        _SURVEY_FOOT: "usft ftus sft footus surveyfoot surveyfeet ussurveyfoot ussurveyfeet",
        3 * _FOOT: "yd yard",
        6 * _FOOT: "fathom",
        5280 * _FOOT: "mi mile statutemile",
        1852.0: "nmi nmile nauticalmile",
    }
)
#: In degrees, spelt likewise.
_ANGLES = _by_spelling(
    {
        1.0: "° deg degree arcdegree decimaldegree",
        1 / 60: "arcmin arcminute",
        1 / 3600: "arcsec arcsecond",
        0.9: "grad grade gon",
        math.degrees(1): "rad radian",
        math.degrees(1e-3): "mrad milliradian",
        math.degrees(1e-6): "urad µrad μrad microradian",
    }
)
#: In pascals, spelt likewise. Levels of the air and of the sea are given in these.
_PRESSURES = _by_spelling(
    {
        1.0: "pa pascal",
        1e2: "hpa hectopascal mb mbar millibar",
        1e3: "kpa kilopascal",
        1e4: "dbar decibar",
        1e5: "bar",
    }
)
_MULTIPLE = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)?[ *]*(.*)", re.DOTALL)
_COMPASS = re.compile(r"(?:°|deg(?:rees?|s)?+)[ _]?(e|w|n|s|east|west|north|south|t|true)")
#: What follows the unit in "m above sea level" or "km (depth)".
_REMARK = re.compile(r"[ _](above|below|a\.?[sg]\.?l|a?msl|\().*")


def metres_per(units: object) -> float | None:
    """Return the metres in a unit such as "km" or "100 m", or None if it is no known length."""
    return _size(_REMARK.sub("", _plain(units)), _LENGTHS)


def degrees_per(units: object) -> float | None:
    """Return the degrees in a unit such as "radian" or "degrees_east", or None for no angle."""
    return 1.0 if compass_point(units) else _size(_plain(units), _ANGLES)


def compass_point(units: object) -> str | None:
    """Return "e" for "degrees_east", and "w", "n", "s" or "t" (true) likewise."""
    found = _COMPASS.fullmatch(_plain(units))
    return found and found[1][0]


def unit_ratio(source: object, destination: object) -> float | None:
    """Return how many of one unit make up another, or None unless both are of one known kind."""
    for per in metres_per, degrees_per, _pascals_per:
        if (first := per(source)) and (second := per(destination)):
            # People write "ft" for any of the feet, which differ by a few parts in a million.
            feet = _FOOT in (first, second) and math.isclose(first, second, rel_tol=1e-5)
            return 1.0 if feet else rounded_ratio(first, second)
    return None


def rounded_ratio(source: float, destination: float) -> float:
    """Divide the sizes of two units. It is exactly 1 for one unit that was printed in two ways."""
    return 1.0 if math.isclose(source, destination, rel_tol=1e-9) else source / destination


def is_known_unit(units: object) -> bool:
    """Tell whether a unit is one of length, angle or pressure that can be converted."""
    return unit_ratio(units, units) is not None


def _pascals_per(units: object) -> float | None:
    return _size(_plain(units), _PRESSURES)


def differ_in_units(first: object, second: object) -> bool:
    """Tell whether two ``units`` attributes are both there, and not spellings of one unit."""
    return bool(first and second) and (
        _plain(first) != _plain(second) and unit_ratio(first, second) != 1
    )


def _plain(units: object) -> str:
    return (
        (units.decode(errors="replace") if isinstance(units, bytes) else str(units)).strip().lower()
    )


def _size(text: str, known: dict[str, float]) -> float | None:
    multiple, unit = _MULTIPLE.fullmatch(text).groups()  # type: ignore[union-attr]
    unit = re.sub(r"[\s_.()-]", "", unit)
    # "ms" is no plural, but "kms" and "yds" are.
    size = known.get(unit) or (known.get(unit.removesuffix("s")) if len(unit) > 2 else None)
    return (size and size * float(multiple or 1)) or None
