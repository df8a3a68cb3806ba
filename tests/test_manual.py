"""That nothing in the manual escapes being run, and that its conversions of models hold.

The pages themselves run in `make examples`, where conftest.py also checks their pictures.
"""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import xgeostat as xg
from tests.support.paths import CHECKOUT
from xgeostat.kriging.refusals import REFUSED

DOCS = CHECKOUT / "docs"
PAGES = [CHECKOUT / "README.md", *sorted(DOCS.glob("**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(text):
    """Return the language and the text of every block of code, fenced or indented."""
    tokens = pytest.importorskip("markdown_it").MarkdownIt().parse(text)
    return [(own.info, own.content) for own in tokens if own.type in ("fence", "code_block")]


def escapes(language, code):
    """Return the lines of a block that CI would not run."""
    if language == "python":
        parts = doctest.DocTestParser().parse(code)
        prose = [part.strip() for part in parts if isinstance(part, str) and part.strip()]
        examples = [part for part in parts if isinstance(part, doctest.Example)]
        return prose + [own.source for own in examples if own.options.get(doctest.SKIP)]
    if language == "sh":
        commands = [shlex.split(line, comments=True) for line in code.splitlines()]
        return [" ".join(words) for words in commands if words and not runs_in_ci(words)]
    if language in ("text", "json", "csv"):
        return re.findall(r"(?m)^(?:import \w|from \S+ import|.*\b(?:xg|geo)\.\w+\(.*\)$).*", code)
    return [f"a block in the language {language!r}"]


def runs_in_ci(words):
    match words:
        case ["make", target]:
            return bool(re.search(rf"(?m)^make {target}$", read(CHECKOUT / ".ci" / "run")))
        case ["python", script, *arguments] if script.startswith("examples/"):
            options = [word for word in arguments if word.startswith("--")]
            return all(f'"{option}"' in read(CHECKOUT / script) for option in options)
        case ["pip", "install", *_]:
            return runs_in_ci(["make", "package"])
    return False


@every_page
def test_every_block_is_run(page):
    found = [own for own in blocks(read(page)) if not (page.stem == "index" and own[0][:1] == "{")]
    assert [line for block in found for line in escapes(*block)] == []


@pytest.mark.parametrize(
    "text",
    [
        "```python\nxg.grid()\n```",
        "```python\n>>> 1\n1\n\nxg.grid()\n```",
        "```python\n>>> xg.grid()  # doctest: +SKIP\n\n```",
        "```py\nxg.grid()\n```",
        "```\nxg.grid()\n```",
        "```text\nxg.grid()\n```",
        "Indented:\n\n    xg.grid()\n",
        "- In a list:\n\n  ```python\n  xg.grid()\n  ```",
        "```sh\nmake benchmark\n```",
        "```sh\npython examples/meuse_demo.py --fast\n```",
    ],
)
def test_a_block_that_is_not_run_is_found(text):
    (block,) = blocks(text)
    assert escapes(*block)


@pytest.mark.slow
def test_make_examples_collects_every_page_with_code():
    assert runs_in_ci(["make", "examples"])
    arguments = re.search(r"(?m)^examples:.*\n.* -m pytest (.*)", read(CHECKOUT / "Makefile"))[1]
    command = [sys.executable, "-m", "pytest", *arguments.split(), "--collect-only", "-q"]
    collected = subprocess.check_output(command, cwd=CHECKOUT, text=True)
    coded = {page.relative_to(CHECKOUT).as_posix() for page in PAGES if "```python" in read(page)}
    assert coded <= set(re.findall(r"(?m)^(\S+\.md)::", collected))


@pytest.mark.slow
@pytest.mark.parametrize("saved", ["shown", "other"])
def test_a_page_must_save_the_picture_that_it_shows(saved):
    shutil.copy(CHECKOUT / "conftest.py", ".")
    Path("page.md").write_text(f'>>> open("{saved}.png", "w").close()\n\n![](images/shown.png)\n')
    command = [sys.executable, "-m", "pytest", "--doctest-glob=*.md", "page.md"]
    printed = subprocess.run(command, capture_output=True, text=True).stdout
    assert ("1 passed" if saved == "shown" else "saves no shown.png") in printed


def test_the_pictures_are_those_that_pages_with_code_show():
    shown = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", read(page))
        if "```python" in read(page) or pytest.fail(f"{page.name} has no code to save {link}.")
    ]
    assert sorted(shown) == sorted((DOCS / "images").iterdir())


@pytest.mark.parametrize(
    "script", sorted((CHECKOUT / "examples").glob("*.py")), ids=lambda p: p.name
)
def test_some_test_runs_every_script(script):
    call = f'run_example("{script.name}"'
    assert any(call in read(file) for file in (CHECKOUT / "tests").glob("**/test_*.py"))
    assert f"`{script.name}`" in read(DOCS / "contributing.md")


@every_page
def test_the_source_files_that_a_page_names_exist(page):
    folders = "xgeostat", "tests", "examples"
    files = [
        f"/{own.relative_to(CHECKOUT)}"
        for name in folders
        for own in (CHECKOUT / name).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", read(page))
    assert [name for name in named if not any(own.endswith(f"/{name}") for own in files)] == []


def test_the_table_of_refused_combinations_is_that_of_the_code():
    table = read(DOCS / "kinds.md").partition("## Refused combinations")[2].replace("`", "")
    rows = re.findall(r"(?m)^\| (.+?) \| (.+?) \| .+ \|$", table)[1:]
    assert sorted(rows) == sorted((refusal.first, refusal.second) for refusal in REFUSED)


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*?\]\((docs/.*?)\)", read(CHECKOUT / "README.md"))
    assert sorted(CHECKOUT / link for link in [*listed, "docs/index.md"]) == PAGES[1:]


# The conversions. Each peer is given the length R, a sill of 0.9, a nugget of 0.1, and an ellipse
# of ratio 0.4 at the azimuth 35.

R, NU = 30, 1.3
PLACES, TARGETS = np.split(np.random.default_rng(0).uniform(0, 100, (3, 55)), [40], axis=1)
VALUES = np.random.default_rng(1).standard_normal(40)
LINEAR = xg.Linear(0.02, ratio=0.4, azimuth=35)
POWER = xg.Power(0.02, exponent=1.3, ratio=0.4, azimuth=35)


def converted(peer):
    """Return the models that the table of lengths gives for a peer, by family."""
    section = read(DOCS / "conventions.md").split("### Lengths")[1]
    table = section[section.index("| Family") :].split("\n\n")[0]
    header, _, *rows = ([cell.strip(" `") for cell in row.split("|")] for row in table.splitlines())
    models = {}
    for row in rows:
        if cell := row[header.index(peer)]:
            keyword, formula = cell.split("=")
            length = eval(formula, {"r": R, "nu": NU, "pi": np.pi, "sqrt": np.sqrt})
            options = {keyword: (length, 0.4 * length)} | ({"nu": NU} if row[1] == "Matern" else {})
            models[row[1]] = getattr(xg, row[1])(0.9, azimuth=35, **options)
    assert len(models) >= 3
    return models


def tilted(angles=None):
    """Return a 3-D model with gstat's angles, or with those about the fixed z, y and x axes."""
    if angles is None:
        return xg.Exponential(0.9, range=(60, 30, 12), azimuth=35, dip=20, rake=25)
    yaw, pitch, roll = Rotation.from_euler("zyx", angles, degrees=True).as_euler("ZYX", True)
    return xg.Exponential(0.9, range=(60, 30, 12), azimuth=90 - yaw, dip=-pitch, rake=roll)


def assert_kriges_alike(model, theirs, axes="xy"):
    z = "z" if "z" in axes else None
    obs = xg.points(dict(zip(axes, PLACES, strict=False), value=VALUES), z=z)
    target = xg.points(dict(zip(axes, TARGETS, strict=False)), z=z)
    ours = obs.geo.krige(target=target, model=xg.Nugget(0.1) + model, neighbors="all")
    assert_allclose([ours.estimate, ours.variance], theirs, rtol=0, atol=1e-10, err_msg=str(model))


def test_conversions_from_pykrige():
    pykrige = pytest.importorskip("pykrige")
    cases = [(name.lower(), [1, R, 0.1], model) for name, model in converted("PyKrige").items()]
    cases += [
        ("spherical", {"psill": 0.9, "range": R, "nugget": 0.1}, cases[0][2]),
        ("linear", {"slope": 0.02, "nugget": 0.1}, LINEAR),
        ("power", {"scale": 0.02, "exponent": 1.3, "nugget": 0.1}, POWER),
    ]
    for name, parameters, model in cases:
        ellipse = {"anisotropy_angle": 90 - 35, "anisotropy_scaling": 1 / 0.4}
        peer = pykrige.OrdinaryKriging(*PLACES[:2], VALUES, name, parameters, **ellipse)
        assert_kriges_alike(model, peer.execute("points", *TARGETS[:2]))
    turns = {"angle_z": 55, "angle_y": 20, "angle_x": 25, "scaling_y": 2, "scaling_z": 5}
    options = {f"anisotropy_{name}": value for name, value in turns.items()}
    peer = pykrige.OrdinaryKriging3D(*PLACES, VALUES, "exponential", [1, 60, 0.1], **options)
    assert_kriges_alike(tilted([55, 20, 25]), peer.execute("points", *TARGETS), "xyz")


def test_conversions_from_gstools():
    gstools = pytest.importorskip("gstools")
    shared = {"var": 0.9, "nugget": 0.1}
    for name, model in converted("GSTools").items():
        kind = getattr(gstools, {"Wave": "JBessel"}.get(name, name))
        shape = {"Wave": {"nu": 0.5}, "Matern": {"nu": NU}}.get(name, {})
        theirs = kind(dim=2, len_scale=R, anis=0.4, angles=np.radians(90 - 35), **shared, **shape)
        assert_kriges_alike(model, gstools.krige.Ordinary(theirs, PLACES[:2], VALUES)(TARGETS[:2]))
    angles = np.radians([55, 20, 25])
    theirs = gstools.Exponential(dim=3, len_scale=20, anis=[0.5, 0.2], angles=angles, **shared)
    result = gstools.krige.Ordinary(theirs, PLACES, VALUES)(TARGETS)
    assert_kriges_alike(tilted([55, 20, 25]), result, "xyz")


def test_conversions_from_gstat():
    probe = ["Rscript", "-e", "library(gstat)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R's gstat is not installed")
    models, flat = converted("gstat"), "anis = c(35, 0.4)"
    cases = [
        (f'0.9, "{"Hol" if name == "Wave" else name[:3]}", {R}, kappa = {NU}, {flat}', model, "xy")
        for name, model in models.items()
    ]
    cases += [
        (f'0.9, "Wav", {R}, {flat}', xg.Wave(0.9, range=(R, 0.4 * R), azimuth=35), "xy"),
        (f'0.02, "Lin", 0, {flat}', LINEAR, "xy"),
        ('0.02, "Pow", 1.3', xg.Power(0.02, exponent=1.3), "xy"),
        ('0.9, "Exp", 20, anis = c(35, 20, 25, 0.5, 0.2)', tilted(), "xyz"),
    ]
    pd.DataFrame(dict(zip("xyz", PLACES, strict=True), value=VALUES)).to_csv("obs.csv")
    pd.DataFrame(dict(zip("xyz", TARGETS, strict=True))).to_csv("target.csv")
    script = ['library(gstat); obs <- read.csv("obs.csv"); target <- read.csv("target.csv")']
    for arguments, _, axes in cases:
        script += [
            f"model <- vgm({arguments}, nugget = 0.1)",
            f"k <- krige(value ~ 1, ~ {' + '.join(axes)}, obs, target, model, debug.level = 0)",
            'cat(sprintf("%.17g", c(k$var1.pred, k$var1.var)), "")',
        ]
    Path("cases.R").write_text("\n".join(script))
    printed = subprocess.check_output(["Rscript", "cases.R"], text=True)
    results = np.array(printed.split(), float).reshape(len(cases), 2, -1)
    for (_, model, axes), theirs in zip(cases, results, strict=True):
        assert_kriges_alike(model, theirs, axes)


def gslib_distance(lags, lengths, angles):
    """GSLIB turns a lag by ang1 - 90 about z, by ang2 about y and by -ang3 about x."""
    turn = Rotation.from_euler("zyx", [angles[0] - 90, angles[1], -angles[2]], degrees=True)
    return np.linalg.norm(turn.apply(lags.T) * lengths[0] / np.array(lengths), axis=1)


def test_conversions_from_gslib():
    shapes = {
        "Spherical": lambda h: np.where(h < 1, 1.5 * h - 0.5 * h**3, 1),
        "Exponential": lambda h: 1 - np.exp(-3 * h),
        "Gaussian": lambda h: 1 - np.exp(-3 * h**2),
    }
    lags = (PLACES - 50) / 3
    level = gslib_distance(lags * [[1], [1], [0]], (R, 0.4 * R, R), (35, 0, 0))
    for name, model in converted("GSLIB").items():
        assert_allclose(model(*lags[:2]), 0.9 * shapes[name](level / R))
    assert_allclose(POWER(*lags[:2]), 0.02 * level**1.3)
    solid = gslib_distance(lags, (60, 30, 12), (35, 20, 25))
    assert_allclose(tilted()(*lags), 0.9 * shapes["Exponential"](solid / 60))
