"""Reaches into numba's private parts, to compile less and to keep what was compiled.

numba turns each function into optimised machine code of its own, and does so again inside every
caller. Ours call each other seven deep, so a small one is here only lowered for its callers.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import caching, codegen, compiler, event, registry, targetconfig
from numba.core.types.misc import unliteral

from monitor import waiting

_CORE = ("boundaries", "engine", "family", "stats", "watch")
"""The packages whose kernels and constants are used from other files."""
_TRIED = (0, 68)
"""Any other release of numba compiles in its own way, which is slower and gives the same."""
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compile_lazily(function: Callable[..., Any], is_lean: bool) -> Any:
    options = _OPTIONS | ({"forceinline": True, "_nrt": False} if is_lean else {})
    compiled = numba.njit(**options)(function)
    if not isinstance(compiled, registry.CPUDispatcher):  # NUMBA_DISABLE_JIT is set.
        return compiled
    compiled._cache = _Cache(function)
    if is_lean and numba.version_info.short == _TRIED:
        compiled.__class__ = _Lean
    return compiled


class _Listener(event.Listener):  # type: ignore[misc]
    def on_start(self, what: Any) -> None:
        waiting.note_compiling()

    def on_end(self, what: Any) -> None:
        pass


event.register("numba:compile", _Listener())


@cache
def _defaults_of(kind: Any) -> dict[str, Any]:
    return {name: option.default for name, option in kind.options.items()}


def _values_of(flags: Any) -> Any:
    """As numba's own method gives them. That takes a fifth of the compiler's time."""
    return _defaults_of(flags.__class__) | flags._values


if numba.version_info.short == _TRIED:
    targetconfig.TargetConfig.values = _values_of


class _Cache:
    """It is opened on first use, since most kernels are only called by others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> Any:
        try:
            files = _FunctionCache(self._function)
        except RuntimeError:  # There is nowhere to write, so every start compiles.
            return caching.NullCache()
        # numba notices a change only in a kernel's own file, yet builds in what it uses of others.
        with suppress(AttributeError):
            files._cache_file._source_stamp = _stamp(self._function.__code__.co_filename)
        return files

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            self._files.save_overload(signature, result)


_USUAL_PLACES = list(caching.CompileResultCacheImpl._locator_classes)


class _Prebuilt(_USUAL_PLACES[0]):  # type: ignore[misc, valid-type]
    """NUMBA_CACHE_DIR, even where it cannot be written, if it has loops of ours."""

    def ensure_cache_path(self) -> None:
        next(Path(self.get_cache_path()).iterdir(), None)


class _Results(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_USUAL_PLACES[0], _Prebuilt, *_USUAL_PLACES[1:])


class _FunctionCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Results


@cache
def _stamp(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes(), _core_stamp())


@cache
def _core_stamp() -> int:
    own = Path(__file__)
    packages = (path for name in _CORE for path in sorted(own.parent.glob(f"{name}/**/*.py")))
    paths = [own, own.with_name("compiled.py"), *packages]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


class _Lowered(codegen.JITCodeLibrary):  # type: ignore[misc]
    """It is only ever linked into others, so it is not optimised and gets no machine code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *given: None) if self._finalized else self._codegen


class _Lowering(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Lowered(self.state.targetctx.codegen(), "part")


class _Twin(registry.CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """Or it would be compiled again for each constant that it is given."""
        return super().get_call_template(tuple(map(unliteral, arguments)), named)


class _Lean(registry.CPUDispatcher):  # type: ignore[misc]
    """Python calls it, and other kernels call its twin."""

    @cached_property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        twin = _Twin(self.py_func, {}, options, _Lowering)
        self._twin = twin  # Its type holds it only weakly.
        return twin._numba_type_
