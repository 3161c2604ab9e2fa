"""The decorators that compile kernels, and the dialect of numba that they compile.

Kernels differ from plain `njit` code in three ways:

- An integer read from an array or a record is an int64, whatever its stored type. (numba would make `uint8 << 8` a
  uint64, and that plus an int64 a float.)
- A computed index never counts from the end, so loops carry no sign test and can be vectorised.
- Nothing is allocated or reference-counted. Wrappers pass in every buffer, and the GIL is released.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core import cgutils, compiler, ir, types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typed_passes import NopythonTypeInference
from numba.core.typing import templates
from numba.core.untyped_passes import LiteralPropagationSubPipelinePass
from numba.extending import intrinsic, lower_builtin, type_callable

from condensin.compiling.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def _widened(kind: Any) -> Any:
    return types.int64 if isinstance(kind, types.Integer) else kind


def _unsigned(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple) and all(isinstance(item, types.Integer) for item in kind):
        return types.UniTuple(types.uint64, len(kind))
    return types.uint64 if isinstance(kind, types.Integer) else kind


def _define_cast(rule: Callable[[Any], Any]) -> None:
    """Let compiled code call `rule` on a value, which casts it to the type that `rule` gives for its type."""
    type_callable(rule)(lambda context: lambda value: rule(value))
    lower_builtin(rule, types.Any)(
        lambda context, builder, signature, args: context.cast(
            builder, args[0], signature.args[0], signature.return_type
        )
    )


_define_cast(_widened)
_define_cast(_unsigned)


def _reads_stored_value(function: Any, value: Any, called: set[str], target: Any) -> bool:
    """Whether an expression reads an element or a field, and not a module's name or a method."""
    if not isinstance(value, ir.Expr):
        return False
    if value.op == "getattr":
        owners = function._definitions[value.value.name]
        return target.name not in called and not any(isinstance(owner, ir.Global | ir.FreeVar) for owner in owners)
    return value.op in ("getitem", "static_getitem")


@register_pass(mutates_CFG=False, analysis_only=False)
class _PlainIntegers(FunctionPass):  # type: ignore[misc]
    """Widens what is read from arrays and records, and makes computed indexes unsigned."""

    _name = "condensin_plain_integers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        called = {call.func.name for block in function.blocks.values() for call in block.find_exprs("call")}
        for block in function.blocks.values():
            body: list[Any] = []

            def define(value: Any, block: Any = block, body: list[Any] = body) -> Any:
                variable = block.scope.make_temp(value.loc)
                body.append(ir.Assign(value, variable, value.loc))
                function._definitions[variable.name] = [value]
                return variable

            for statement in block.body:
                value = statement.value if isinstance(statement, ir.Assign) else None
                is_lookup = isinstance(value, ir.Expr) and value.op == "getitem"
                if is_lookup or isinstance(statement, ir.SetItem):
                    access: Any = value if is_lookup else statement
                    access.index = define(ir.Expr.unary(_unsigned, access.index, statement.loc))
                if value is not None and _reads_stored_value(function, value, called, statement.target):
                    statement.value = ir.Expr.unary(_widened, define(value), statement.loc)
                body.append(statement)
            block.body = body
        # Without its runtime, numba won't type a function that returns a view. Ours are of memory that wrappers own.
        state.metadata["bare_context"] = state.targetctx
        state.targetctx = state.targetctx.subtarget(enable_nrt=True)
        return True


@register_pass(mutates_CFG=False, analysis_only=True)
class _DropRuntime(AnalysisPass):  # type: ignore[misc]
    """Once types are known, turns reference counting off again."""

    _name = "condensin_drop_runtime"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.targetctx = state.metadata.pop("bare_context")
        return False


NEEDLESS_PASSES = ("NopythonRewrites", "InlineOverloads", "InlineInlinables", "FindLiterallyCalls", "LiteralUnroll")
"""They serve array expressions and features that no kernel uses, and each walks the whole function."""


def _optimize(library: Any) -> None:
    """Optimise a kernel with its helpers. Once they are private to it, LLVM drops the arguments that they don't use."""
    for function in library._final_module.functions:
        if function.linkage == Linkage.linkonce_odr:
            function.linkage = Linkage.internal
    manager, builder = library.codegen._module_pass_manager()
    manager.run(library._final_module, builder)


class _Compiler(CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_PlainIntegers, LiteralPropagationSubPipelinePass)
        pipeline.add_pass_after(_DropRuntime, NopythonTypeInference)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        if self.state.library is None:  # a helper comes with its own
            library = self.state.library = self.state.targetctx.codegen().create_library(function.__qualname__)
            library.enable_object_caching()
            library._optimize_final_module = functools.partial(_optimize, library)
        self.state.library._optimize_functions = lambda module: None  # one pass over the whole is enough
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and the collector would walk them again and again
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and runs without the GIL."""
    dispatcher = CPUDispatcher(function, targetoptions=OPTIONS | {"nogil": True}, pipeline_class=_Compiler)
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _link_into_callers(function: F, forceinline: bool) -> F:
    """Let kernels call a function. It is only translated here; each kernel optimises it along with itself.

    As an `njit` function it would also be optimised and assembled alone, and again for every constant and integer
    width that it is called with.
    """

    @functools.cache
    def translate(*kinds: Any) -> Any:
        flags = compiler.Flags()
        options = OPTIONS | {"no_cpython_wrapper": True, "forceinline": forceinline}
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = True
        library = cpu_target.target_context.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, _Compiler)

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            return translate(*(_widened(types.unliteral(kind)) for kind in args)).signature

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        translated = translate(*signature.args)
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, args)

    templates.infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function


def helper(function: F) -> F:
    """Mark a function that only kernels call."""
    return _link_into_callers(function, False)


def inline(function: F) -> F:
    """Mark a function that only kernels call, and that is copied into each place that calls it."""
    return _link_into_callers(function, True)


def far_address(function: Any, *examples: Any) -> int:
    """The address of a kernel, compiled for arguments like these, for `far_call`."""
    kinds = tuple(numba.typeof(example) for example in examples)
    function.compile(kinds)
    compiled = function.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic  # type: ignore[untyped-decorator]
def _far_call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """far_call(address, arguments) calls a kernel that returns an integer.

    A large and seldom needed kernel is then compiled once, and only if it is needed, in place of into every caller.
    """
    kinds = [_widened(types.unliteral(kind)) for kind in arguments]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = builder.inttoptr(args[0], context.call_conv.get_function_type(types.int64, kinds).as_pointer())
        values = cgutils.unpack_tuple(builder, args[1], len(kinds))
        status, result = context.call_conv.call_function(builder, target, types.int64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, types.Tuple(kinds)), codegen


far_call: Any = _far_call


def check_range(context: Any, builder: Any, start: Any, count: Any, size: Any) -> None:
    """In an intrinsic, under NUMBA_BOUNDSCHECK: raise IndexError unless start .. start + count lies in 0 .. size."""
    if numba.config.BOUNDSCHECK:
        beyond = builder.icmp_unsigned(">", count, builder.sub(size, start))
        with cgutils.if_unlikely(builder, builder.or_(builder.icmp_unsigned(">", start, size), beyond)):
            context.call_conv.return_user_exc(builder, IndexError, ("access out of bounds",))
