"""A shorter way through numba's compiler.

By itself numba optimises every function thrice and makes machine code of it, only to do all that again inside each
caller. Should it rename the methods that are replaced here, compiling gets slower and nothing else changes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from bigdataviewer.native.activity import compiling

_PLAIN = types.Number, types.Boolean, types.CPointer, types.Record, types.Array


class _StageCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The whole module is optimised later."""
        module.data_layout = self.codegen._data_layout


class _SubroutineCode(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        self._set_aside()

    def _set_aside(self) -> None:
        """The code is for callers. Only the variables that numba writes to are made real."""
        code = self._shared_module = self._final_module
        for function in code.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self._final_module = binding.parse_assembly(
            "\n".join(str(each) for each in code.global_variables if each.linkage == binding.Linkage.common)
        )
        self._final_module.triple, self._final_module.data_layout = code.triple, code.data_layout


class _SnippetCode(_StageCode, _SubroutineCode):
    def _optimize_final_module(self) -> None:
        self._set_aside()


_signatures: dict[object, Any] = {}


@contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """numba tries dozens of templates for every `+`, and again in every round of its inference."""
    if "resolve_function_type" in vars(typing):
        yield
        return
    resolve = typing.resolve_function_type

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(each, _PLAIN) for each in arguments):
            return resolve(function, arguments, keywords)
        key = function, tuple(arguments)
        if key not in _signatures:
            _signatures[key] = resolve(function, arguments, keywords)
        return _signatures[key]

    typing.resolve_function_type = resolve_once  # the compiler's lock keeps other threads out meanwhile
    try:
        yield
    finally:
        del typing.resolve_function_type


class KernelCompiler(Compiler):  # type: ignore[misc]
    _code: Any = JITCodeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with compiling(), _remembering(self.state.typingctx):
            return super().compile_extra(function)


class SubroutineCompiler(KernelCompiler):
    _code = _SubroutineCode


class StageCompiler(KernelCompiler):
    _code = _StageCode


class SnippetCompiler(KernelCompiler):
    _code = _SnippetCode
