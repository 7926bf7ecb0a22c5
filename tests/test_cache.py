"""What the cache keeps, what it trusts, and what happens when it cannot be used."""

import gc
import os
import time
from pathlib import Path

import pytest
from support import run_python, start_python

import amle
from amle._kernels import cache, loader

DENSITY = """
import sys, amle
print(amle.logpdf(amle.Model("mykappa*(myalpha - x)/2", "s"), [2, 2, 3], 0, 1, 0.1), "sympy" in sys.modules)
"""
RIGHT = amle.logpdf("vasicek", [1, 2, 3], 0, 1, 0.1)


@pytest.fixture
def folder(tmp_path, compiler):
    return tmp_path / "cache"


@pytest.fixture
def density(new_process, monkeypatch):
    """As a new process would compute it, on the given tier."""

    def compute(tier="compiled", halved="2"):
        new_process()
        monkeypatch.setenv("AMLE_KERNELS", tier)
        value = amle.logpdf(amle.Model(f"k*(a - x)/{halved}", "s"), [float(halved), 2, 3], 0, 1, 0.1)
        assert value == pytest.approx(RIGHT, rel=1e-13)

    return compute


def loaded_libraries():
    gc.collect()
    return {line.split()[5] for line in Path("/proc/self/maps").read_text().splitlines() if "/building-" in line}


def test_racing_processes_leave_whole_entries_that_spare_the_next_one_sympy(tmp_path):
    racers = [start_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path), AMLE_KERNELS="compiled") for _ in range(2)]
    assert len({racer.communicate(timeout=200)[0].split()[0] for racer in racers}) == 1
    assert sorted(entry.suffix for entry in tmp_path.iterdir()) == [".code", ".so"]
    assert not any(b"mykappa" in entry.read_bytes() for entry in tmp_path.iterdir())
    value, imported_sympy = run_python(DENSITY, AMLE_CACHE_DIR=str(tmp_path)).split()
    assert (float(value), imported_sympy) == (pytest.approx(RIGHT, rel=1e-13), "False")


def test_a_cached_kernel_is_used_however_small_the_work(density, compiler, monkeypatch, new_process):
    density()
    new_process()
    before = loaded_libraries()
    monkeypatch.setenv("CC", "false")
    density("auto")
    assert len(loaded_libraries() - before) == 1


def damage(entry):
    entry.write_bytes(entry.read_bytes()[:-40])


def give_away(entry):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(entry, 12345, -1)


def link_elsewhere(entry):
    entry.symlink_to(entry.rename(entry.parent.with_name(entry.name)))


SPOILERS = {
    "damaged": damage,
    "another's": give_away,
    "a link": link_elsewhere,
    "writable by the group": lambda entry: entry.chmod(0o664),
    "writable by all": lambda entry: entry.chmod(0o646),
}


@pytest.mark.parametrize("spoil", SPOILERS)
def test_an_entry_that_cannot_be_trusted_is_built_anew(density, compiler, folder, spoil):
    density()
    for entry in list(folder.iterdir()):
        SPOILERS[spoil](entry)
        assert cache.read(entry.name) is None
    density()
    density()
    assert compiler.runs() == 2


@pytest.mark.parametrize("spoil", [give_away, lambda folder: folder.chmod(0o1777)], ids=["another's", "open to all"])
def test_a_folder_that_is_not_private_gives_way_to_one_that_is(density, compiler, folder, spoil):
    density()
    spoil(folder)
    density()
    density()
    assert compiler.runs() == 2
    [own] = folder.glob("user-*")
    assert (own.stat().st_mode & 0o777, len(list(own.iterdir()))) == (0o700, 2)


def test_flags_in_cc_have_their_own_entries(density, compiler, monkeypatch):
    for flags, runs in ((" -DTUNED", 1), ("", 2), (" -DTUNED", 2)):
        monkeypatch.setenv("CC", f"{compiler.script}{flags}")
        density()
        assert compiler.runs() == runs


def test_a_cache_that_cannot_be_written_is_done_without(density, compiler, folder):
    folder.touch()  # unlike permissions, this stops root too
    density()
    assert compiler.runs() == 1


def test_a_full_cache_folder_is_done_without(density, compiler, folder):
    compiler.behave(f'case "$*" in *{folder}*) echo "ld: No space left on device"; exit 1;; esac; exec cc "$@"')
    density()
    assert compiler.runs() == 2


def test_a_full_disk_is_named(density, compiler):
    compiler.behave('echo "ld: No space left on device"; exit 1')
    with pytest.warns(UserWarning, match="No space left.*Free some disk space") as caught:
        density()
    assert "gcc" not in str(caught[0].message)


def test_the_cache_drops_the_least_recently_used_and_nothing_of_the_users(density, folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 2)
    density("interpreter", "2")
    [first] = folder.iterdir()
    users, abandoned = folder / "notes.so", folder / "building-abcd1234"
    users.touch(), abandoned.mkdir()
    density("interpreter", "4")
    for path in folder.iterdir():
        os.utime(path, (time.time() - 2 * 86400,) * 2)
    density("interpreter", "2")
    density("interpreter", "8")
    assert (first.exists(), users.exists(), abandoned.exists()) == (True, True, False)
    assert len(list(folder.glob("*.code"))) == 2
    monkeypatch.setattr(cache, "_MOST_BYTES", 1.5 * first.stat().st_size)
    density("interpreter", "16")
    assert len(list(folder.glob("*.code"))) == 1


def test_libraries_are_unloaded(compiler, monkeypatch):
    monkeypatch.setenv("AMLE_KERNELS", "compiled")
    monkeypatch.setattr(loader, "_MOST_KEPT", 2)
    before = loaded_libraries()
    for factor in range(2, 6):
        amle.logpdf(amle.Model(f"{factor}*a", "s"), [1, 1], 0, 1, 0.1, method="euler")
    assert (compiler.runs(), len(loaded_libraries() - before)) == (4, 2)
