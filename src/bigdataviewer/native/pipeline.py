"""A shorter way through numba's compiler.

By itself numba optimises every function thrice and makes machine code of it, only to do all that again inside each
caller. Half of its passes serve what few kernels use: inner functions, `with`, arithmetic on whole arrays. This
relies on numba's internals, which is why the package caps its version.
"""

import importlib
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

from llvmlite import binding
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from bigdataviewer.native.activity import compiling

_BASICS = "cpython.builtins cpython.iterators cpython.numbers cpython.rangeobj cpython.tupleobj np.arrayobj"
_PLAIN = types.Number, types.Boolean, types.CPointer, types.Record, types.Array
_NEEDLESS = {
    "DeadBranchPrune",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "IRProcessing",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "RewriteSemanticConstants",
    "WithLifting",
}


class _StageCode(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The whole module is optimised later."""
        module.data_layout = self.codegen._data_layout


class _RoutineCode(_StageCode):
    def _optimize_final_module(self) -> None:
        """Without unrolling and the like, which gain nothing in code that only directs the work."""
        with _replacing(
            self.codegen, "_module_pass_manager", partial(self.codegen._module_pass_manager, opt=1)
        ):
            super()._optimize_final_module()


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


# numba spells out the arguments' types for every pass, and a record's is long.
types.Record.__repr__ = cache(types.Record.__repr__)
_signatures: dict[object, Any] = {}
_operations: dict[object, Any] = {}


@contextmanager
def _replacing(owner: Any, name: str, method: Callable[..., Any]) -> Iterator[None]:
    """The compiler's lock keeps other threads out meanwhile."""
    if name in vars(owner):
        yield
        return
    setattr(owner, name, method)
    try:
        yield
    finally:
        delattr(owner, name)


def _remembering(typing: Any) -> Callable[..., Any]:
    """numba tries dozens of templates for every `+`, and again in every round of its inference."""
    resolve = typing.resolve_function_type

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(each, _PLAIN) for each in arguments):
            return resolve(function, arguments, keywords)
        key = function, tuple(arguments)
        if not _signatures.get(key):
            _signatures[key] = resolve(function, arguments, keywords)
        return _signatures[key]

    return resolve_once


def _load_basics(target: Any) -> None:
    # numba adds each `instruction` to whichever registry came first.
    for registry in [*target._registries, _import_basics()]:
        target.install_registry(registry)


@cache
def _import_basics() -> Any:
    for name in _BASICS.split():
        importlib.import_module(f"numba.{name}")
    return importlib.import_module("numba.cpython.mathimpl").registry


class _Lower(Lower):  # type: ignore[misc]
    def lower_binop(self, result: Any, expression: Any, function: Any) -> Any:
        """numba searches up to four times for each, in case a constant allows a special form. Only powers have one."""
        signature, context = self.fndesc.calltypes[expression], self.context
        if function in (operator.pow, operator.ipow) or not all(
            isinstance(each, _PLAIN) for each in signature.args
        ):
            return super().lower_binop(result, expression, function)
        key = function, signature
        if key not in _operations:
            typing = context.typing_context
            kind = typing.resolve_value_type(function)
            _operations[key] = context.get_function(kind, kind.get_call_type(typing, signature.args, {}))
        values = [
            context.cast(self.builder, self.loadvar(given.name), self.typeof(given.name), kind)
            for given, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True)
        ]
        return context.cast(
            self.builder, _operations[key](self.builder, values), signature.return_type, result
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name = "bigdataviewer_lowering"
    lowering_class = _Lower


class KernelCompiler(Compiler):  # type: ignore[misc]
    _code: Any = JITCodeLibrary
    _lean = True

    def __init__(self, typing: Any, target: Any, *others: Any) -> None:
        self._given = typing, target, *others

    def compile_extra(self, function: Any) -> Any:
        """First with few passes, and without importing all that numba can compile, and SciPy with it."""
        typing, target = self._given[:2]
        with compiling(), _replacing(typing, "resolve_function_type", _remembering(typing)):
            with (
                suppress(Exception),
                _replacing(typing, "load_additional_registries", bool),
                _replacing(target, "load_additional_registries", partial(_load_basics, target)),
            ):
                return self._compile(function)
            self._lean = False
            type(target).load_additional_registries(target)
            type(typing).load_additional_registries(typing)
            return self._compile(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        # The last only releases variables, which matters only to code that can allocate.
        needless = _NEEDLESS if self.state.flags.nrt else {*_NEEDLESS, "IRLegalization"}
        pipeline.passes = [
            (_Lowering if each is NativeLowering else each, text)
            for each, text in pipeline.passes
            if not (self._lean and each.__name__ in needless)
        ]
        pipeline.finalize()
        return [pipeline]

    def _compile(self, function: Any) -> Any:
        super().__init__(*self._given)
        self.state.library = self._code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class SubroutineCompiler(KernelCompiler):
    _code = _SubroutineCode


class RoutineCompiler(KernelCompiler):
    _code = _RoutineCode


class StageCompiler(KernelCompiler):
    _code = _StageCode


class SnippetCompiler(KernelCompiler):
    _code = _SnippetCode
