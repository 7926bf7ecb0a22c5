"""Build the Cython driver, and the prebuilt kernels once for each instruction set."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.modified import newer_group

sys.path.insert(0, str(Path(__file__).parent))

from amle._kernels import prebuilt, toolchain

INCLUDE = "amle/_kernels/include"
PREBUILT = "amle._kernels._prebuilt_"


class BuildWithKernels(build_ext):
    def run(self) -> None:
        from amle._symbolic.compiler import c_source

        folder = Path(self.build_temp, "kernels")
        folder.mkdir(parents=True, exist_ok=True)
        self.kernel_sources = []
        for request in prebuilt.requests():
            path, source = folder / f"{request.symbol}.c", c_source(request)
            if not path.exists() or path.read_text() != source:
                path.write_text(source)
            self.kernel_sources.append(path)
        super().run()

    def build_extension(self, extension: Extension) -> None:
        if not extension.name.startswith(PREBUILT):
            return super().build_extension(extension)
        variant = extension.name.removeprefix(PREBUILT)
        folder = str(Path(self.build_temp, variant))
        shared_inputs = [*Path(INCLUDE).glob("*.h"), Path(toolchain.__file__)]

        def compile_one(source: Path) -> str:
            [compiled] = self.compiler.object_filenames([str(source)], output_dir=folder)
            if self.force or newer_group([source, *shared_inputs], compiled):
                flags = toolchain.flags(variant)
                self.compiler.compile([str(source)], folder, include_dirs=[INCLUDE], extra_postargs=flags)
            return compiled

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_one, self.kernel_sources))
        self.compiler.link_shared_object(objects, self.get_ext_fullpath(extension.name), libraries=["m"])


core = Extension(
    "amle._core", ["amle/_core.pyx"], include_dirs=[INCLUDE], extra_compile_args=["-O2", "-fno-math-errno"]
)
setup(
    ext_modules=cythonize([core]) + [Extension(PREBUILT + variant, []) for variant in toolchain.VARIANTS],
    cmdclass={"build_ext": BuildWithKernels},
)
