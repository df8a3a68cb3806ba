"""The two tiers of tests: `make test-slow` runs those marked `slow`, and `make test` the others."""

import fnmatch

import pytest


def mark_slow_cases(cases):
    """Mark as slow the cases of one test whose ids match no pattern of its `quick_cases`."""
    marker = cases[0].get_closest_marker("quick_cases")
    if marker is None:
        return
    ids = [case.name.partition("[")[2].removesuffix("]") for case in cases]
    quick = set()
    for pattern in marker.args:
        matches = fnmatch.filter(ids, pattern)
        if not matches:  # a renamed case would leave the quick tier unnoticed
            pytest.fail(f"No case of {cases[0].originalname} matches {pattern!r}.", pytrace=False)
        quick.update(matches)
    for case, case_id in zip(cases, ids, strict=True):
        if case_id not in quick:
            case.add_marker(pytest.mark.slow)
