"""Build the Cython driver with its C, and the built-in kernels, once for each instruction set."""

import os
import sys
import sysconfig
from concurrent.futures import Future, ThreadPoolExecutor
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

NATIVE = Path("amle/_native")
CORE, PREBUILT = "amle._core", "amle._kernels._prebuilt_"
KERNEL_FILES = 6  # few enough that starting the compiler costs little, and enough to keep the cores busy


def zig_in_place_of(microsofts):
    """Microsoft's compiler has no vector types. Zig's, a build requirement on Windows, links against the same
    Python."""
    from distutils.ccompiler import new_compiler  # that of setuptools

    machine = "aarch64" if sysconfig.get_platform().endswith("arm64") else "x86_64"
    command, zig = [*toolchain.ZIG, "-target", f"{machine}-windows-gnu", "-DMS_WIN64"], new_compiler(compiler="unix")
    zig.set_executables(compiler=command, compiler_so=command, linker_so=[*command, "-shared"], linker_exe=command)
    zig.set_include_dirs(microsofts.include_dirs)
    zig.set_library_dirs(microsofts.library_dirs)
    return zig


class BuildWithKernels(build_ext):
    """All objects are compiled in one pool, which starts on the driver while SymPy derives the kernels."""

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            self.compiler = zig_in_place_of(self.compiler)
        self.command = self.compiler.compiler_so
        self.is_x86 = toolchain.builds_for_x86(self.command)
        # An x86 processor without AVX2 is too rare to spend every install's time on. It interprets, or compiles.
        self.kernel_variants = ["avx2", "avx512"] if self.is_x86 else ["portable"]
        wanted = {CORE, *(PREBUILT + kind for kind in (*self.kernel_variants, "bytecode"))}
        self.extensions[:] = [extension for extension in self.extensions if extension.name in wanted]
        with ThreadPoolExecutor(os.cpu_count()) as self.pool:
            self.objects = {CORE: self.compile_core(), **self.compile_kernels()}
            super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        objects = [future.result() for future in self.objects[extension.name]]
        path = self.get_ext_fullpath(extension.name)
        self.compiler.link_shared_object(objects, path, libraries=self.get_libraries(extension))

    def compile_core(self) -> list[Future[str]]:
        [core] = [extension for extension in self.extensions if extension.name == CORE]
        shared = ["-DWITH_X86_VARIANTS"] * self.is_x86
        objects = [self.compile(Path(core.sources[0]), "core", ["-O2", "-fno-math-errno", "-g0", *shared])]
        for variant in dict.fromkeys(["portable", *self.kernel_variants]):
            flags = [*toolchain.target_flags(self.command, variant, self.is_x86), f"-DVARIANT={variant}", *shared]
            flags.append("-O2" if variant in self.kernel_variants else "-O1")
            flags += ["-DIS_FIRST_VARIANT"] if variant == "portable" else []
            objects += [self.compile(source, variant, flags) for source in NATIVE.glob("*.c")]
        return objects

    def compile_kernels(self) -> dict[str, list[Future[str]]]:
        from amle._codegen.c_source import c_source
        from amle._densities.programs import bytecode

        codes = {request: bytecode(request) for request in prebuilt.compiled()}
        objects = {}
        for variant in self.kernel_variants:
            flags = toolchain.kernel_flags(self.command, variant, self.is_x86)
            texts = list(dict.fromkeys(c_source(code, variant) for code in codes.values()))
            sources = [self.written(f"{variant}_{k}.c", "".join(texts[k::KERNEL_FILES])) for k in range(KERNEL_FILES)]
            objects[PREBUILT + variant] = [self.compile(source, variant, flags) for source in sources]

        lines = ['#include "kernel.h"']
        for request in prebuilt.as_bytecode():
            packed = (codes.get(request) or bytecode(request)).packed()
            lines.append(f"EXPORT const int64_t {request.symbol}_size = {len(packed)};")
            lines.append(f"EXPORT const unsigned char {request.symbol}[] = {{{','.join(map(str, packed))}}};")
        objects[PREBUILT + "bytecode"] = [self.compile(self.written("bytecode.c", "\n".join(lines)), "core", ["-g0"])]
        return objects

    def written(self, name: str, text: str) -> Path:
        path = Path(self.build_temp, "generated", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        return path

    def compile(self, source: Path, variant: str, flags: list[str]) -> Future[str]:
        def run() -> str:
            folder = str(Path(self.build_temp, variant))
            [compiled] = self.compiler.object_filenames([str(source)], output_dir=folder)
            if self.force or newer_group([source, *NATIVE.glob("*.h"), toolchain.__file__, __file__], compiled):
                self.compiler.compile([str(source)], folder, include_dirs=[str(NATIVE)], extra_postargs=flags)
            return compiled

        return self.pool.submit(run)


core = Extension(CORE, ["amle/_core.pyx"], libraries=["m"])
libraries = [Extension(PREBUILT + kind, [], libraries=["m"]) for kind in (*toolchain.VARIANTS, "bytecode")]
setup(ext_modules=cythonize([core]) + libraries, cmdclass={"build_ext": BuildWithKernels})
