"""LLVM text to machine code, kept on disk by its hash, and the way in which a kernel calls it."""

import hashlib
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from threading import RLock
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from epifate import code_cache

# LLVM compiles on one thread at a time, so this is numba's own lock where that can be found.
_COMPILING = getattr(getattr(numba.core, "compiler_lock", None), "global_compiler_lock", RLock())


class Library:
    """Loaded code. Its addresses hold as long as this object lives."""

    def __init__(self, machine: Any, code: bytes) -> None:
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))


@lru_cache(maxsize=64)
def library(text: str) -> Library:
    """`text` compiled, by this process or by an earlier one."""
    with _COMPILING:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        triple, processor = binding.get_process_triple(), binding.get_host_cpu_name()
        features = ""
        with suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
        machine = binding.Target.from_triple(triple).create_target_machine(
            processor, features, opt=2, jit=True
        )
        key = "\n".join([llvmlite.__version__, triple, processor, features, text])
        home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        with suppress(RuntimeError):
            home = home or str(Path.home() / ".cache")
        name = hashlib.sha256(key.encode()).hexdigest()
        path = Path(home or os.devnull, "epifate", "rates", name)
        if (code := code_cache.read(path, key)) is None:
            code_cache.write(path, key, code := _compiled(text, machine))
        return Library(machine, code)


def _compiled(text: str, machine: Any) -> bytes:
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return bytes(machine.emit_object(module))


def _typed_call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the function at `address`, which returns a double. Arrays go as their data."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        passed = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        for k, kind in enumerate(arguments):
            if isinstance(kind, numba.types.Array):
                passed[k] = context.make_array(kind)(context, builder, passed[k]).data
        signature = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], signature.as_pointer()), passed)

    return numba.float64(address, arguments), emit


call_at = intrinsic(_typed_call)


def _typed_stack_stream(_: Any) -> Any:
    """A pointer to four words in the caller's frame, which nothing else can point to."""

    def emit(_: Any, builder: Any, __: Any, ___: Any) -> Any:
        return cgutils.alloca_once(builder, ir.IntType(64), size=4)

    return numba.types.CPointer(numba.uint64)(), emit


stack_stream = intrinsic(_typed_stack_stream)


def _typed_prefetch(_: Any, array: Any, index: Any, offset: Any) -> Any:
    """Ask for the memory so many bytes past the start of an entry, which need not exist."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        entry = builder.gep(data, [context.cast(builder, values[1], index, numba.int64)])
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        address = builder.gep(builder.bitcast(entry, byte), [values[2]])
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.void(array, index, offset), emit


prefetch = intrinsic(_typed_prefetch)
