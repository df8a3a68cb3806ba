"""The Sphinx site. It needs no network, and writes the API reference from `xgeostat.__all__`."""

import inspect
from collections import defaultdict

import xgeostat as xg
import xgeostat.sklearn
from xgeostat.accessor import GeoAccessor

project = "xgeostat"
release = xg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"xgeostat {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

# Headings get the anchors that they have in the repository, and links to them are checked.
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: quotes in docstrings are Python's

default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which can share an entry
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

#: The reference's sections, by subpackage. Any other subpackage gets one under its own name.
SECTIONS = {
    "data": "Points and grids",
    "io": "Files",
    "variography": "Variograms",
    "models": "Models",
    "inference": "Fits by likelihood and Bayesian fits",
    "kriging": "Kriging",
    "sklearn": "scikit-learn",
    "transforms": "Transforms",
    "margins": "Transforms as values",
    "simulation": "Simulation",
    "plotting": "Plots",
    "datasets": "Example data",
    "errors": "Errors and warnings",
}


def public_names(module, prefix=""):
    """Yield each public name with its object, and those of public modules in their place."""
    for name in module.__all__:
        public = getattr(module, name)
        if inspect.ismodule(public):
            yield from public_names(public, f"{prefix}{name}.")
        else:
            yield prefix + name, public


def entry(name, public):
    """Return the directive that documents one name."""
    if not inspect.isclass(public):
        return f".. autofunction:: xgeostat.{name}"
    if issubclass(public, Exception):
        return f".. autoexception:: xgeostat.{name}\n   :show-inheritance:"
    # What a private base class gives is shown, and what a public one gives is shown there.
    bases = [base.__name__ for base in public.__mro__[1:] if base.__name__ in xg.__all__]
    note = f"\n\n   It also has the members of `{bases[0]}`." if bases else ""
    # The docstrings of scikit-learn's bases link to its own manual.
    foreign = [base.__name__ for base in public.__mro__ if base.__module__.startswith("sklearn")]
    stops = ", ".join([*bases, *foreign, "object"])
    options = f":inherited-members: {stops}"
    options += "\n   :exclude-members: set_predict_request, set_score_request" if foreign else ""
    return f".. autoclass:: xgeostat.{name}\n   :members:\n   {options}{note}"


def section(title, parts):
    """Return a Markdown section that holds reStructuredText."""
    return "\n\n".join([f"## {title}", "```{eval-rst}", *parts, "```"])


def accessor_section():
    """List the accessor's methods, which are the functions, and document its properties."""
    members = {name: own for name, own in vars(GeoAccessor).items() if not name.startswith("_")}
    properties = [name for name, own in members.items() if isinstance(own, property)]
    methods = ", ".join(f":func:`~xgeostat.{name}`" for name in members if name not in properties)
    parts = [".. module:: xgeostat", f"The methods of ``.geo`` are {methods}. Its properties:"]
    parts += [f".. autoproperty:: xgeostat.accessor.GeoAccessor.{name}" for name in properties]
    return section("The accessor", parts)


def write_reference(app, page, source):
    """Append the reference to api.md."""
    if page != "api":
        return
    groups = defaultdict(dict, {package: {} for package in SECTIONS})
    names = [*public_names(xg), *public_names(xgeostat.sklearn, "sklearn.")]
    for name, public in sorted(names, key=lambda own: inspect.isclass(own[1])):
        groups[public.__module__.split(".")[1]][name] = public
    sections = [accessor_section()]
    for package, names in groups.items():
        summary = "\n   ".join([".. autosummary::", ":nosignatures:", "", *names])
        parts = [summary, *(entry(name, public) for name, public in names.items())]
        sections.append(section(SECTIONS.get(package, package.capitalize()), parts))
    source[0] = "\n\n".join([source[0], *sections])


def keep_first_line(app, what, name, public, options, lines):
    """Give napoleon an empty type, or it takes a property's words before a colon for one."""
    if what in ("property", "attribute") and lines and ": " in lines[0]:
        lines[0] = f": {lines[0]}"


def hide_private_signature(app, what, name, public, options, signature, returned):
    """Show no constructor for a class that only the package makes, such as `Fit`."""
    return ("", None) if what == "class" and ", _" in (signature or "") else None


def setup(app):
    """Register the hooks, `keep_first_line` ahead of napoleon's."""
    app.connect("autodoc-process-signature", hide_private_signature)
    app.connect("source-read", write_reference)
    app.connect("autodoc-process-docstring", keep_first_line, priority=100)
