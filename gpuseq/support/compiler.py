"""numba's compiler, without the work that gpuseq's kernels have no use for (docs/performance.md, "The first run").

numba treats every function as a program of its own. It optimises each helper three times and makes machine code for it,
and then does all of that again inside each caller. Here a helper is only translated to LLVM's language. The kernel that
calls it is optimised once, with all of its helpers, as a C compiler would do it.

This overrides private methods of numba, so it serves only the version that it was tested with. Any other version
compiles in its own way, which takes longer and gives the same results.
"""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler, registry

from gpuseq.support.references import as_passed, has_reference

TESTED_VERSION = (0, 68)
# These passes serve expressions on whole arrays, `with`, closures, `literally` and the like, which no kernel has.
UNUSED_PASSES = {
    *("generic_rewrites", "nopython_rewrites", "rewrite_semantic_constants", "with_lifting", "inline_closure_likes"),
    *("inline_inlinables", "inline_overloads", "find_literally", "literal_unroll", "LiteralPropagation"),
}


def compiled(function: Callable[..., Any], is_helper: bool, **options: Any) -> Any:
    """Do as `numba.njit`. A helper gets no entry from Python, which takes long to compile, until Python calls it."""
    options |= {"nopython": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": is_helper}
    kind = _Helper if is_helper else registry.CPUDispatcher
    pipeline = _Compiler if numba.version_info.short == TESTED_VERSION else compiler.Compiler
    return kind(function, targetoptions=options, pipeline_class=pipeline)


class _Helper(registry.CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any) -> Any:
        return self._with_entry(*arguments)

    @cached_property
    def _with_entry(self) -> Any:
        return compiled(self.py_func, is_helper=False, **self.targetoptions)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile for a call. An address is valid only during that call, so a helper that returns one is given none."""
        template, parameters, passed, named = super().get_call_template(tuple(map(as_passed, arguments)), keywords)
        if has_reference(self.overloads[tuple(passed)].signature.return_type):
            return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)
        return template, parameters, passed, named


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return _on_a_large_stack(super().compile_extra, function)

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() not in UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


def _on_a_large_stack(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function from a frame so large that Python sets aside room for all the frames above it as well.

    Python otherwise keeps its frames in chunks of 16 kB, and gives a chunk back to the system as soon as it is empty.
    numba's recursion crosses those borders so often that a tenth of its time goes to the system.
    """
    return function(*arguments)


_on_a_large_stack.__code__ = _on_a_large_stack.__code__.replace(co_stacksize=2**15)


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimises in one pass. numba's two earlier passes serve reference counting, which kernels do without."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith("_ZN7cpython"):  # This is the entry from Python, which runs once for a batch.
                function.add_function_attribute("optnone")
                function.add_function_attribute("noinline")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """Holds a helper for its callers to link, and never makes machine code of it."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0
