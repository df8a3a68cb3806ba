"""The public names and signatures, against those that were recorded."""

import pytest

from tests.packaging.public_api import COMMAND, breaks, current, recorded


def test_nothing_that_was_public_is_broken():
    found = breaks(recorded(), current())
    assert not found, "\n".join(["Users' code must keep working:", *found])


def test_additions_are_recorded():
    old = recorded()
    new = [f"{name}{own or ''}" for name, own in current().items() if old.get(name, ...) != own]
    assert not new, "\n".join([f"If this is meant to be public for good, run `{COMMAND}`:", *new])


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("(data, var=None, *, bins=15, seed, more=0)", None),
        ("(data, var=None, *, seed=None, bins=15)", None),
        ("(data, var=None, bins=15, *, seed, **others)", None),
        ("(data, var=None, *, seed)", "lost bins"),
        ("(data, var=None, *, bins=20, seed)", "changed the default of bins"),
        ("(data, var=None, *, bins, seed)", "changed the default of bins"),
        ("(data, var=None, *, bins=15, seed, more)", "now needs more"),
        ("(data, *, var=None, bins=15, seed)", "takes var in another way"),
        ("(data, more=0, var=None, *, bins=15, seed)", "takes var in another way"),
        ("(data, /, var=None, *, bins=15, seed)", "takes data in another way"),
        (None, "changed between being called and being read"),
    ],
)
def test_what_counts_as_a_break(new, cause):
    old = {"xg.f": "(data, var=None, *, bins=15, seed)"}
    assert breaks(old, {"xg.f": new, "xg.g": None}) == ([f"xg.f: {cause}"] if cause else [])
    assert breaks(old, {"xg.g": new}) == ["xg.f: is gone"]
