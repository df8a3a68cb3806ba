"""That the cases of a test fall into the tiers that its marks say."""

import pytest

from tests.support.tiers import mark_slow_cases


@pytest.mark.quick_cases("a*", "b")
@pytest.mark.parametrize("name", ["a", "ab", "b", "ba"])
def test_the_cases_that_match_no_pattern_are_slow(request, name):
    assert bool(request.node.get_closest_marker("slow")) == (name == "ba")


@pytest.mark.parametrize("name", ["renamed"])
def test_a_pattern_that_matches_no_case_fails(request, name):
    assert not request.node.get_closest_marker("slow")
    request.node.add_marker(pytest.mark.quick_cases(name, "gone"))
    with pytest.raises(pytest.fail.Exception, match="matches 'gone'"):
        mark_slow_cases([request.node])
