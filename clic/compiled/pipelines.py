"""numba's compiler for functions that only compiled code calls, less the work that their callers do again."""

from typing import Any

from numba.core.codegen import JITCodeLibrary, RuntimeLinker
from numba.core.compiler import Compiler
from numba.core.errors import UnsupportedError

from clic.compiled.support import require_names

require_names(JITCodeLibrary, "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _ForLinking(JITCodeLibrary):
    """Neither optimised nor turned into machine code: each caller does both to its own copy, and that one runs."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        module = self._final_module
        if any(each.name.startswith(RuntimeLinker.PREFIX) for each in module.global_variables):
            # numba links these calls as the program runs, and crashes on them when it reads its cache.
            raise UnsupportedError(
                f"{self.name}: a compiled function may call itself with the same types, but not through another."
            )
        self._finalized = True
        self._get_module_for_linking()  # numba keeps this copy for the callers and the cache.
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these.
        super()._finalize_final_module()


class CalleePipeline(Compiler):
    """For a function that only compiled code calls."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _ForLinking(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
