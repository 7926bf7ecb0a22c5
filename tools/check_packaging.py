"""Install amle as a wheel, from the sdist and from git, each in a clean environment, and try it there.

It checks the last commit. The wheel runs on the lowest versions of the dependencies, with and without a
compiler. The sdist goes into the newest Python on the path or in pyenv. The git install is built by clang, if there is
one.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command: object, cwd: Path, **environment: str) -> None:
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(list(map(str, command)), cwd=cwd, env=inherited | environment, check=True)


def newest_python() -> str:
    for minor in range(sys.version_info.minor + 9, sys.version_info.minor, -1):
        name = f"python3.{minor}"
        for found in filter(None, [shutil.which(name), *map(str, Path.home().glob(f".pyenv/versions/*/bin/{name}"))]):
            if not subprocess.run([found, "--version"], capture_output=True).returncode:  # a shim may lead nowhere
                return found
    return sys.executable


def install_and_try(
    work: Path, name: str, *requirements: object, base: str = sys.executable, **environment: str
) -> Path:
    run(base, "--version", cwd=work)
    run(base, "-m", "venv", name, cwd=work)
    python, started = work / name / "bin" / "python", time.monotonic()
    run(python, "-m", "pip", "install", "--quiet", "--no-compile", *requirements, cwd=work, **environment)
    print(f"{name}: installed in {time.monotonic() - started:.0f} s", flush=True)
    run(python, ROOT / "tools" / "try_install.py", cwd=work, AMLE_CACHE_DIR=str(work / f"{name}-cache"), **environment)
    run(python.with_name("amle"), "--version", cwd=work)
    return python


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    with tempfile.TemporaryDirectory() as folder:
        work, tools = Path(folder), f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        run("git", "clone", "--quiet", ROOT, "source", cwd=work)
        run(sys.executable, "-m", "build", "--quiet", "--outdir", "dist", "source", cwd=work)
        run(sys.executable, "-m", "auditwheel", "repair", *work.glob("dist/*.whl"), cwd=work, PATH=tools)
        [wheel], [sdist] = work.glob("wheelhouse/*manylinux*.whl"), work.glob("dist/*.tar.gz")
        print(wheel.name, flush=True)

        python = install_and_try(work, "wheel", wheel, *lowest)
        run(python, ROOT / "tools" / "try_install.py", cwd=work, AMLE_CACHE_DIR=str(work / "empty"), PATH="", CC="")
        install_and_try(work, "sdist", "--no-cache-dir", sdist, base=newest_python())
        install_and_try(work, "git", f"git+{ROOT.as_uri()}", **({"CC": "clang"} if shutil.which("clang") else {}))
    print("The wheel, the sdist and the git install all work.")


if __name__ == "__main__":
    main()
