"""What lanes/jit.py asks of numba beyond its documentation. Run these before raising its cap."""

import re
from contextlib import contextmanager
from pathlib import Path

import numba
import numpy as np
import pytest

import simstudy
from simstudy.lanes import jit
from simstudy.lanes.number import DEALT, WIDTH
from simstudy.lanes.random import deal_normals, words_of


def double(x):
    return 2 * x


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_cache_folder", lambda module: tmp_path)
    return tmp_path


def test_every_signature_is_compiled_saved_and_loaded_under_the_lock(own_cache, monkeypatch):
    files_at_lock_and_unlock = []

    @contextmanager
    def lock(path):
        before = len(list(own_cache.rglob("*.nbc")))
        yield
        files_at_lock_and_unlock.append((before, len(list(own_cache.rglob("*.nbc")))))

    monkeypatch.setattr(jit, "lock", lock)
    for compiled in (jit.kernel(double), jit.kernel(double)):
        assert [compiled(x) for x in (1, 0.25, 2, 0.75)] == [2, 0.5, 4, 1.5]
    assert files_at_lock_and_unlock == [(0, 1), (1, 2), (2, 2), (2, 2)]


def test_a_kernel_runs_though_it_cannot_be_saved(own_cache, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    compiled = jit.kernel(double)
    assert [compiled(1), compiled(0.25)] == [2, 0.5]
    assert not list(own_cache.rglob("*.nbc"))


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed within": lambda content: content[:200] + bytes(100) + content[300:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbc", "nbi", "checksum"])
def test_a_damaged_file_is_compiled_again_once(own_cache, monkeypatch, suffix, damage):
    compiles = []
    monkeypatch.setattr(jit, "_announce", lambda: compiles.append(1))
    jit.kernel(double)(1)
    [file] = own_cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    for is_compiled in (True, False):
        compiles.clear()
        assert jit.kernel(double)(4) == 8
        assert bool(compiles) == is_compiled


def test_a_step_is_compiled_without_numbas_memory_manager():
    def allocate():
        return np.empty(3)[0]

    jit.allocating(allocate).compile(())
    with pytest.raises(numba.NumbaError):
        jit.step(allocate).compile(())


def test_numba_has_the_pass_that_inline_steps_put_off():
    library = numba.core.registry.cpu_target.target_context.codegen().create_library("any")
    assert callable(library._optimize_final_module)


def test_no_private_module_of_numba_is_imported():
    sources = Path(simstudy.__file__).parent.rglob("*.py")
    private = re.compile(r"(from|import) numba[\w.]*(\._| import _)")
    assert [source for source in sources if private.search(source.read_text("utf-8"))] == []


def test_every_file_of_kernels_is_in_the_checksum_of_the_cache():
    """Otherwise an edit to it would leave the old machine code in use."""
    package = Path(simstudy.__file__).parent
    compiled = {path for path in package.rglob("*.py") if "lanes.jit import" in path.read_text()}
    assert compiled
    for path in compiled:
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        imported = re.findall(r"from (simstudy[\w.]+) import", path.read_text())
        called = compiled & {package.parent / f"{name.replace('.', '/')}.py" for name in imported}
        assert {path, *called} <= set(jit._sources(module))


def test_every_layer_of_the_ziggurat_gives_numpys_numbers():
    ours, numpys = (np.random.Generator(np.random.SFC64(1)) for _ in range(2))
    dealt = np.empty((DEALT // WIDTH, 50_000, WIDTH))
    with words_of(ours) as words:
        deal_normals(words, dealt)
    assert np.array_equal(np.hstack(dealt), numpys.standard_normal((50_000, DEALT)))
    assert ours.random() == numpys.random()
