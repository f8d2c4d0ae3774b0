"""Compiling a kernel, with all that it calls, as one program.

Numba gives each function two wrappers, optimizes it and makes its machine code, and does both again inside each of its
callers. Here a function is only translated to LLVM's code, as a `_Body`. A `Kernel` that Python calls joins the bodies
that it needs to one wrapper, and that alone is optimized, made into machine code and cached.

This rests on Numba's private parts. `compiled` does without it unless it can be imported, and `supported` holds.
"""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, cpu, errors, types
from numba.core.compiler import Flags
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack

_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_FUNCTION, _ENVIRONMENT = "_ZN", "_ZN08NumbaEnv"  # how the symbols begin
_SIMPLE = types.Number, types.Boolean, types.Array, types.BaseTuple, types.SliceType


def supported() -> bool:
    """Whether Numba has the private parts that are used or replaced here, as it has since version 0.62."""
    library = codegen.JITCodeLibrary
    needed = {
        library: "_ensure_finalized _finalize_final_module _get_module_for_linking _optimize_final_module",
        codegen.JITCPUCodegen: "_add_module _create_empty_module _library_class",
        cpu.CPUContext: "create_cpython_wrapper get_executable push_code_library subtarget",
        cpu.CPUTargetOptions: " ".join(_NO_WRAPPERS),
        ConfigStack: "top_or_none",
        Flags: "get_mangle_string",
        CPUDispatcher: "_numba_type_ get_call_template get_compile_result is_compiling",
    }
    used = {
        library._optimize_functions: "_data_layout _function_pass_manager functions run",
        library._get_module_for_linking: "_final_module _shared_module",
        library.finalize: "_linking_libraries _reload_init",
        types.Function.get_impl_key: "_impl_keys args",
        Environment.from_fndesc: "env_name",
        CPUDispatcher.compile: "_compiler overloads",
    }
    return (
        all(hasattr(owner, name) for owner, names in needed.items() for name in names.split())
        and all(set(names.split()) <= set(function.__code__.co_names) for function, names in used.items())
        and list(inspect.signature(codegen.JITCPUCodegen._function_pass_manager).parameters) == ["self", "kwargs"]
    )


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """One function's code. It is joined to its callees' and optimized only when its machine code is asked for."""

    _alone: Any = None  # a copy that calls, but does not hold, its callees
    _waiting = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # Numba builds its passes anew for each of those too
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)

    def finalize(self) -> None:
        self._finalized = self._waiting = True
        self._alone = super()._get_module_for_linking()
        self._shared_module = None
        for library in self._linking_libraries:
            self._reload_init.update(library._reload_init)
        # Numba at once stores a pointer to the function's Python objects, and so needs a place for that.
        places = self.codegen._create_empty_module(self.name)
        pointer = ir.IntType(8).as_pointer()
        for variable in self._final_module.global_variables:
            if variable.name.startswith(_ENVIRONMENT):
                place = ir.GlobalVariable(places, pointer, variable.name)
                place.linkage = "common"
                place.initializer = pointer(None)
        self.codegen._add_module(binding.parse_assembly(str(places)))

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def finish(self) -> None:
        self._ensure_finalized()
        if not self._waiting:
            return
        own = self._names()
        for module in reversed(self._callees({}).values()):  # callers first, since LLVM links only what is called
            self._final_module.link_in(module, preserve=True)
        for name in self._names() - own:  # private copies, from which LLVM may drop the arguments that are not used
            if name.startswith(_FUNCTION):
                self.get_function(name).linkage = "internal"
        self._waiting = False
        self._optimize_final_module()
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        if name in self._names():
            self.finish()
        return int(super().get_pointer_to_function(name))

    def serialize_using_object_code(self) -> Any:
        self.finish()
        return super().serialize_using_object_code()

    def _get_module_for_linking(self) -> Any:
        """For a caller that Numba compiles in its own way."""
        self.finish()
        return super()._get_module_for_linking()

    def _names(self) -> set[str]:
        return {function.name for function in self.get_defined_functions()}

    def _callees(self, found: dict[Any, Any]) -> dict[Any, Any]:
        """The code of each library that this one needs, after that of all which it needs in turn."""
        for library in self._linking_libraries:
            if library not in found:
                if getattr(library, "_alone", None) is None:
                    found[library] = library._get_module_for_linking()
                else:
                    library._callees(found)[library] = library._alone
        return found


@contextmanager
def _translating(generator: Any) -> Iterator[None]:
    """Numba's own functions, such as `np.zeros`, get a `_Library` too. Collecting garbage meanwhile finds little."""
    if generator._library_class is _Library:
        yield
        return
    usual = (generator._library_class, types.Function.get_call_type)
    collecting = gc.isenabled()
    generator._library_class = _Library
    types.Function.get_call_type = _remembering(usual[1])
    gc.disable()
    try:
        yield
    finally:
        generator._library_class, types.Function.get_call_type = usual
        if collecting:
            gc.enable()


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Numba tries all its meanings of an operator at each use, and again in each round of inferring the types."""
    known: dict[Any, Any] = {}
    settings: dict[int, tuple[Any, str]] = {}  # which keeps them alive, and so each id its own

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        flags = ConfigStack.top_or_none()
        if flags is None or keywords or not all(isinstance(own, _SIMPLE) for own in arguments):
            return resolve(function, context, arguments, keywords)
        if id(flags) not in settings:
            settings[id(flags)] = flags, flags.get_mangle_string()
        if (key := (function, settings[id(flags)][1], *arguments)) not in known:
            signature = resolve(function, context, arguments, keywords)
            known[key] = signature, function.get_impl_key(signature)
        signature, function._impl_keys[signature.args] = known[key]
        return signature

    return remembered


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_compile_result(self, signature: Any) -> Any:
        """Numba asks for this to use a function as a value, which takes the wrappers that we leave out."""
        return self._ordinary.get_compile_result(signature)

    @cached_property
    def _ordinary(self) -> Any:
        return CPUDispatcher(self.py_func, {}, self.targetoptions | dict.fromkeys(_NO_WRAPPERS, False))


class _Body(_Dispatcher):
    """A kernel as compiled code calls it."""

    def __init__(self, kernel: "Kernel") -> None:
        super().__init__(kernel.py_func, kernel.locals, kernel.targetoptions | _NO_WRAPPERS)
        self._kernel = kernel
        self._recursive = False

    def __reduce__(self) -> Any:
        return getattr, (self._kernel, "_body")

    def get_function_type(self) -> Any:
        return self._kernel.get_function_type()

    @property
    def is_compiling(self) -> bool:
        """Numba asks this of each function that it meets in another."""
        self._recursive |= bool(super().is_compiling)
        return bool(super().is_compiling)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, _translating(self.targetctx.codegen()):
            entry = super().compile(signature)
            if self._recursive:  # such calls go by address
                for result in self.overloads.values():
                    result.library.finish()
            return entry

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it again for each constant that it is given. Only some code needs that."""
        plain = [
            types.unliteral(own) if isinstance(own, types.IntegerLiteral | types.BooleanLiteral) else own
            for own in arguments
        ]
        with suppress(errors.NumbaError):
            return super().get_call_template(plain, keywords)
        return super().get_call_template(arguments, keywords)


class Kernel(_Dispatcher):
    """What `numba.njit` returns, for a function that is not a generator."""

    def __init__(self, function: Callable[..., Any], variables: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, variables, options)
        self._compiler.compile = self._wrap

    @cached_property
    def _body(self) -> _Body:
        return _Body(self)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._body)

    def _wrap(self, arguments: Any, _: Any) -> Any:
        self._body.compile(tuple(arguments))
        body = self._body.overloads[tuple(arguments)]
        # The wrapper keeps its Python objects apart, since callers may have cached the body's before it was made.
        description = copy(body.fndesc)
        description.env_name += ".wrapper"
        objects = Environment.from_fndesc(description)
        context = body.target_context.subtarget(environment=objects, fndesc=description)
        library = _Library(context.codegen(), body.library.name)
        library.enable_object_caching()
        library.add_linking_library(body.library)
        with _translating(context.codegen()), context.push_code_library(library):
            context.create_cpython_wrapper(library, description, objects, body.call_helper, release_gil=True)
            entry = context.get_executable(library, description, objects)
        return body._replace(entry_point=entry, library=library, fndesc=description, environment=objects, metadata={})
