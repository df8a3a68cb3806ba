"""That nothing which happens to the disk cache costs more than a compile."""

import errno
import os
import shutil

import numba
import pytest
from numba.core import caching

from xgeostat.kernels.compilation import kernel


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def new_kernel():
    """Return a kernel as a new process would have it: with nothing compiled or loaded."""

    def triple(number):
        return 3 * number

    return kernel(triple)


def is_loaded(number=5):
    triple = new_kernel()
    assert triple(number) == 3 * number
    return bool(triple.compiled.stats.cache_hits)


def with_a_bit_flipped(content):
    middle = len(content) // 4
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "flipped": with_a_bit_flipped,
    "misnamed": lambda content: content.replace(b".1.nbc", b"/1.nbc")[:3000],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(folder, suffix, damage):
    assert not is_loaded()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not is_loaded()
    assert is_loaded()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS, errno.EDQUOT])
def test_a_disk_that_fails_after_the_import(folder, monkeypatch, code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    triple = new_kernel()
    monkeypatch.setattr(caching.os, "replace", fail)
    assert triple(2) == 6
    assert not [path for path in folder.rglob("*") if path.is_file()]


def test_a_folder_that_goes_after_the_import(folder):
    triple = new_kernel()
    shutil.rmtree(folder)
    folder.touch()
    assert triple(2) == 6


def test_an_entry_that_points_at_other_code_is_a_miss(folder):
    """Two writers that both found the index empty leave it so."""
    assert not is_loaded(5)
    assert not is_loaded(0.5)
    first, second = sorted(folder.rglob("*.nbc"))
    shutil.copy(first, second)
    assert is_loaded(5)
    assert not is_loaded(0.5)


def test_processors_share_no_file(folder, monkeypatch):
    assert not is_loaded()
    before = {path: path.read_bytes() for path in folder.rglob("*.nb?")}
    codegen = type(new_kernel().compiled.targetctx.codegen())
    with monkeypatch.context() as patch:
        patch.setattr(codegen, "magic_tuple", lambda self: ("another", "processor", ""))
        assert not is_loaded()
        assert is_loaded()
    assert is_loaded()
    assert len(list(folder.rglob("*.nb?"))) == 4
    assert all(path.read_bytes() == content for path, content in before.items())
