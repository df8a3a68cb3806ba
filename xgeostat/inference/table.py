"""The table that a fit and a posterior print."""


def table(rows: list[tuple[str, float, float]]) -> list[str]:
    """Lay out names, values and their errors."""
    width = max((len(name) for name, _, _ in rows), default=0)
    return [
        f"  {name:<{width}} {value:>11.5g}" + (f" ± {_two_digits(error)}" if error else "")
        for name, value, error in rows
    ]


def _two_digits(number: float) -> str:
    """Write 240, and not 2.4e+02."""
    return f"{float(f'{number:.2g}'):g}"
