"""A shorter way through numba's compiler.

By itself numba optimises every function thrice and makes machine code of it, only to do all that again inside each
caller. Should it rename the methods that are replaced here, compiling gets slower and nothing else changes.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from bigdataviewer.native.activity import compiling


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The whole module is optimised later."""
        module.data_layout = self.codegen._data_layout


class _SubroutineCode(_KernelCode):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Set the code aside for callers. Only the variables that numba writes to are made real."""
        code = self._shared_module = self._final_module
        for function in code.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self._final_module = binding.parse_assembly(
            "\n".join(str(each) for each in code.global_variables if each.linkage == binding.Linkage.common)
        )
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout


class KernelCompiler(Compiler):  # type: ignore[misc]
    _code = _KernelCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with compiling():
            return super().compile_extra(function)


class SubroutineCompiler(KernelCompiler):
    _code = _SubroutineCode
