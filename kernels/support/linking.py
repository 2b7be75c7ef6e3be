"""Kernels that only other kernels call get no machine code of their own.

Numba copies a callee into each caller, and optimizes and assembles it there again. Our kernels are five calls deep,
so it would do that five times over. Should Numba rename the methods below, compiling only takes longer.
"""

from typing import Any

from numba.core import codegen, compiler


class _LibraryForLinking(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The outermost caller does that."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        for_callers = self._get_module_for_linking()  # type: ignore[attr-defined]
        if for_callers is not self._final_module:  # type: ignore[attr-defined]
            for function in self.get_defined_functions():
                function.linkage = "available_externally"  # LLVM emits nothing for these
        super()._finalize_final_module()  # type: ignore[misc]


class CompilerForLinking(compiler.Compiler):
    def define_pipelines(self) -> Any:
        state: Any = self.state
        state.library = _LibraryForLinking(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()
