"""Do what can be done for other machines on x86-64 Debian: compile for Windows and macOS, and run on aarch64.

It checks the last commit. It needs ``qemu-user``, and takes Python for aarch64 from Debian's packages into a temporary
folder. Name some of the parts, ``windows``, ``macos`` and ``aarch64``, to run only those.
"""

import contextlib
import os
import shutil
import sys
import sysconfig
import tempfile
import tomllib
from pathlib import Path

from check_packaging import ROOT, run

from amle import models
from amle._codegen.c_source import c_source
from amle._densities.programs import bytecode
from amle._densities.request import Request
from amle._kernels import toolchain

TESTS = ["tests/test_densities.py", "tests/test_numerical.py", "tests/test_fit.py"]
CUT = "high_precision or other_exact or fifteen_sigma or threads or regression or fixing_rho"  # emulation is slow
# Python's headers are the same everywhere but for this one, of which _core needs little.
SIZES = {"INT": 4, "LONG_LONG": 8, "VOID_P": 8, "SIZE_T": 8, "DOUBLE": 8, "PID_T": 4, "TIME_T": 8, "OFF_T": 8}
PYCONFIG = {
    "windows": ["MS_WINDOWS", "NT_THREADS", "SIZEOF_LONG 4", "SIZEOF_WCHAR_T 2"],
    "macos": ["HAVE_PTHREAD_H", "HAVE_UNISTD_H", "SIZEOF_LONG 8", "SIZEOF_WCHAR_T 4"],
}


def compile_for(system: str, target: str, work: Path) -> None:
    """All the C, and two generated kernels. Nothing is linked, since that needs the system's own Python."""
    zig, native = [*toolchain.ZIG, "-target", target], work / "source/amle/_native"
    is_x86, headers = toolchain.builds_for_x86(zig), shutil.copytree(sysconfig.get_path("include"), work / target)
    shared = ["-DWITH_X86_VARIANTS"] * is_x86
    macros = [*PYCONFIG[system], *(f"SIZEOF_{name} {size}" for name, size in SIZES.items()), "HAVE_SSIZE_T 1"]
    macros += ["HAVE_SYS_TYPES_H", "HAVE_WCHAR_H", "HAVE_STDDEF_H"]
    (headers / "pyconfig.h").write_text("#include <sys/types.h>\n" + "".join(f"#define {each}\n" for each in macros))
    run(sys.executable, "-m", "cython", "source/amle/_core.pyx", "-o", "core.c", cwd=work)
    run(*zig, "-O0", "-fno-sanitize=undefined", "-c", "core.c", f"-I{headers}", f"-I{native}", *shared, cwd=work)
    codes = [bytecode(Request(model._equation, "curvature", "expansion", 2)) for model in (models.cir, models.ckls)]
    for variant in toolchain.VARIANTS if is_x86 else ["portable"]:
        (work / "kernel.c").write_text("".join(c_source(code, variant) for code in codes))
        flags = [*toolchain.kernel_flags(zig, variant, is_x86), f"-DVARIANT={variant}", "-DIS_FIRST_VARIANT"]
        for source in (work / "kernel.c", *native.glob("*.c")):
            run(*zig, *flags, *shared, f"-I{native}", "-c", source, "-o", "object.o", cwd=work)
    print(f"Compiled for {target}", flush=True)


def debian_python(root: Path, work: Path) -> str:
    """Unpacks Python for aarch64 and what it needs into ``root``, and returns its version."""
    state = work / "apt"
    for folder in ("lists/partial", "archives/partial"):
        (state / folder).mkdir(parents=True)
    (state / "status").touch()
    settings = ["APT::Architecture=arm64", "APT::Architectures=arm64", f"Dir::State={state}", f"Dir::Cache={state}"]
    settings += [f"Dir::State::status={state / 'status'}", f"Dir::Etc::Parts={state / 'lists/partial'}"]
    apt = ["apt-get", "-qq", *(f"-o{setting}" for setting in settings)]
    run(*apt, "update", cwd=work)
    run(
        *apt,
        "install",
        "--download-only",
        "--no-install-recommends",
        "python3",
        "libpython3-dev",
        "libstdc++6",
        cwd=work,
    )
    for package in state.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, root, cwd=work)
    return (root / "usr/bin/python3").resolve().name.removeprefix("python")


def run_on_aarch64(work: Path) -> None:
    root, source = work / "aarch64", work / "source"
    version = debian_python(root, work)
    needs = [*tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"], "pytest"]
    options = ["--platform=manylinux_2_28_aarch64", "--platform=manylinux2014_aarch64", f"--python-version={version}"]
    run(
        sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", *options, "--target=site", *needs, cwd=work
    )
    zig = " ".join([*toolchain.ZIG, "-target", "aarch64-linux-gnu.2.28"])
    includes = f"-I{root}/usr/include/python{version} -idirafter {root}/usr/include"
    build = {"CC": zig, "LDSHARED": f"{zig} -shared", "CFLAGS": includes, "SETUPTOOLS_EXT_SUFFIX": ".so"}
    run(sys.executable, "setup.py", "--quiet", "build_ext", "--inplace", cwd=source, **build)
    python = ["qemu-aarch64", "-L", root, root / "usr/bin/python3"]
    environment = {"PYTHONPATH": str(work / "site"), "AMLE_CACHE_DIR": str(work / "cache"), "OPENBLAS_NUM_THREADS": "1"}
    run(*python, "-m", "pytest", "-q", *TESTS, "-k", CUT, cwd=source, **environment)


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # zig leaves an a.o where it runs
        work = Path(folder)
        os.chmod(work, 0o755)  # apt downloads as a user of its own
        run("git", "clone", "--quiet", ROOT, "source", cwd=work)
        if "windows" in parts:
            compile_for("windows", "x86_64-windows-gnu", work)
        if "macos" in parts:
            compile_for("macos", "aarch64-macos", work)
        if "aarch64" in parts:
            run_on_aarch64(work)


if __name__ == "__main__":
    main(sys.argv[1:] or ["windows", "macos", "aarch64"])
