"""Spares numba work on the parts of kernels, which never run by themselves.

It would optimise each one and turn it into machine code, and then do so again in every caller.
This overrides numba's internals. Where those differ it has no effect, and compiling is slower.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        if not hasattr(self, "_shared_module"):
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()  # what callers link
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # for which LLVM emits nothing


class PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
