"""How kernels are linked into the one that Python calls. All of it rests on numba's private names.

Numba optimises every function and makes machine code of it, then copies it into each caller and
does both again. That is half of the time it takes to compile an estimator. It also leaves the
copies visible to other modules, so each call must pass all seven or more words of every array.
"""

from functools import cache
from typing import Any

import llvmlite

# Before 0.48, llvmlite puts a function's attribute on its return value, which LLVM refuses.
_CAN_ADD_ATTRIBUTES = tuple(map(int, llvmlite.__version__.split(".")[:2])) >= (0, 48)


@cache
def pipeline(for_python: bool) -> type:
    """Numba's compiler, with all optimisation left to the kernel that Python calls."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Callee(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            self._shared_module = self._final_module.clone()  # what callers copy
            for function in _defined(self._shared_module):
                function.linkage = "linkonce_odr"
            for function in _defined(self._final_module):
                function.linkage = "available_externally"  # which gets no machine code

    class Caller(JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            for function in _defined(self._final_module):
                if function.linkage.name == "linkonce_odr":
                    _keep_to_itself(function)
            super()._optimize_final_module()

    class Linker(Compiler):
        def compile_extra(self, function: Any) -> Any:
            library = Caller if for_python else Callee
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Linker


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _keep_to_itself(copy: Any) -> None:
    # Not "internal", whose name would let other code call the copy with its arguments altered.
    copy.linkage = "private"
    # Copying a kernel into every place that calls it would only take longer to compile.
    is_ours = copy.name.startswith("_ZN8simstudy")
    if _CAN_ADD_ATTRIBUTES and is_ours and b"alwaysinline" not in b" ".join(copy.attributes):
        copy.add_function_attribute("noinline")
