"""Record additions to the public names and signatures in public_api.txt.

python -m tests.packaging.public_api [--breaking]
"""

import argparse
import ast
import inspect
import re
import sys
from pathlib import Path

import xgeostat as xg
import xgeostat.sklearn
from xgeostat.accessor import GeoAccessor

LISTING = Path(__file__).with_suffix(".txt")
COMMAND = "python -m tests.packaging.public_api"

_OPERATORS = {"__call__", "__add__", "__getitem__"}


def current():
    """Return a signature for each callable by its name, and None for any other name."""
    found = dict(_members("geo", GeoAccessor))
    for prefix, module in (
        ("xg", xg),
        ("xg.datasets", xg.datasets),
        ("xg.sklearn", xgeostat.sklearn),
    ):
        for name in module.__all__:
            found |= _describe(f"{prefix}.{name}", getattr(module, name))
    return dict(sorted(found.items()))


def _describe(name, public):
    if not inspect.isclass(public):
        return {name: signature(public) if callable(public) else None}
    bases = [own.__name__ for own in public.__mro__[1:] if _is_known(own)]
    found = {f"{name} is a {base}": None for base in bases} | dict(_members(name, public))
    return found | {name: signature(public) if _is_made_by_users(public) else None}


def _is_known(base):
    return base is not object and (base.__module__ == "builtins" or base.__name__ in xg.__all__)


def _is_made_by_users(kind):
    if inspect.isabstract(kind) or issubclass(kind, Exception):
        return False
    return not any(name.startswith("_") for name in inspect.signature(kind).parameters)


def _members(prefix, kind):
    ours = [own for own in kind.__mro__ if own.__module__.startswith("xgeostat")]
    for name in {name for own in ours for name in (*vars(own), *inspect.get_annotations(own))}:
        from_sklearn = name.startswith("set_") and name.endswith("_request")
        if from_sklearn or (name.startswith("_") and name not in _OPERATORS):
            continue
        member = getattr(kind, name, None)
        takes_self = inspect.isfunction(inspect.getattr_static(kind, name, None))
        yield f"{prefix}.{name}", signature(member, takes_self) if callable(member) else None


def signature(function, takes_self=False):
    """Write the names, kinds and defaults of the parameters, without annotations."""
    parameters = [*inspect.signature(function).parameters.values()][takes_self:]
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in parameters]))


def recorded():
    lines = LISTING.read_text(encoding="utf-8").splitlines()
    return dict(re.fullmatch(r"([^(]+)(\(.*)?", line).groups() for line in lines)


def _parameters(text):
    """Return each one's kind, its position if it has one, and its default if it has one."""
    given = ast.parse(f"def function{text}: pass").body[0].args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    found = {
        own.arg: ("positional" if own in given.posonlyargs else "either", number, defaults[number])
        for number, own in enumerate(positional)
    }
    for own, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        found[own.arg] = "keyword", None, default
    for stars, own in ("*", given.vararg), ("**", given.kwarg):
        found |= {stars: (stars, None, ast.Constant(None))} if own else {}
    return {name: (*own[:2], own[2] and ast.unparse(own[2])) for name, own in found.items()}


def broken_calls(old, new):
    """Say how a new signature fails calls that the old one took, or changes their meaning."""
    old, new = _parameters(old), _parameters(new)
    for name, (kind, position, default) in old.items():
        if name not in new:
            yield f"lost {name}"
        elif new[name][0] not in (kind, "either") or position not in (None, new[name][1]):
            yield f"takes {name} in another way"
        elif default not in (None, new[name][2]):
            yield f"changed the default of {name}"
    yield from (f"now needs {name}" for name in new if name not in old and new[name][2] is None)


def breaks(old, new):
    """List what a user of one listing could no longer do under another."""
    found = [f"{name}: is gone" for name in old if name not in new]
    for name in (name for name in old if name in new and old[name] != new[name]):
        if old[name] and new[name]:
            found += [f"{name}: {cause}" for cause in broken_calls(old[name], new[name])]
        else:
            found.append(f"{name}: changed between being called and being read")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--breaking", action="store_true", help="for what was never released")
    options, now = parser.parse_args(), current()
    if not options.breaking and (found := breaks(recorded(), now)):
        sys.exit("\n".join(["Nothing was recorded, for this would break users' code:", *found]))
    lines = [f"{name}{own or ''}\n" for name, own in now.items()]
    LISTING.write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
