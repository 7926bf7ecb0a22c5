"""Build the Cython driver, and the prebuilt kernels once for each instruction set."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

# The generator needs only SymPy. A bare stand-in for the package lets it load before the rest is built.
sys.modules["amle"] = ModuleType("amle")
sys.modules["amle"].__path__ = [str(Path(__file__).resolve().parent / "amle")]

from amle._kernels import prebuilt, toolchain  # noqa: E402

INCLUDE = "amle/_native"
PREBUILT = "amle._kernels._prebuilt_"
KERNEL_FILES = 16  # few enough that starting the compiler costs little, and enough to keep all cores busy


class BuildWithKernels(build_ext):
    def run(self) -> None:
        from amle._densities.programs import c_source

        folder, requests = Path(self.build_temp, "kernels"), prebuilt.requests()
        folder.mkdir(parents=True, exist_ok=True)
        self.kernel_sources = [folder / f"kernels_{number}.c" for number in range(KERNEL_FILES)]
        for number, path in enumerate(self.kernel_sources):
            source = "".join(map(c_source, requests[number::KERNEL_FILES]))
            if not path.exists() or path.read_text() != source:
                path.write_text(source)
        super().run()

    def build_extension(self, extension: Extension) -> None:
        if not extension.name.startswith(PREBUILT):
            return super().build_extension(extension)
        variant = extension.name.removeprefix(PREBUILT)
        folder, flags = (
            str(Path(self.build_temp, variant)),
            toolchain.flags(self.compiler.compiler_so, variant),
        )
        shared_inputs = [*Path(INCLUDE).glob("*.h"), Path(toolchain.__file__)]

        def compile_one(source: Path) -> str:
            [compiled] = self.compiler.object_filenames([str(source)], output_dir=folder)
            if self.force or newer_group([source, *shared_inputs], compiled):
                self.compiler.compile([str(source)], folder, include_dirs=[INCLUDE], extra_postargs=flags)
            return compiled

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_one, self.kernel_sources))
        self.compiler.link_shared_object(objects, self.get_ext_fullpath(extension.name), libraries=["m"])


core = Extension("amle._core", ["amle/_core.pyx"], [INCLUDE], extra_compile_args=["-O2", "-fno-math-errno", "-g0"])
setup(
    ext_modules=cythonize([core]) + [Extension(PREBUILT + variant, []) for variant in toolchain.VARIANTS],
    cmdclass={"build_ext": BuildWithKernels},
)
