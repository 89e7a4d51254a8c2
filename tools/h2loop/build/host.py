"""Compiles a `@viper` function for this computer, with LLVM. It computes in 32 bits, as a board does."""

import ctypes
from collections.abc import Callable

import llvmlite
import llvmlite.binding as llvm

from h2loop.build.kept import kept
from h2loop.build.linker import linked_functions
from h2loop.build.lower import lower, optimised

_engines: list[object] = []  # each owns the code that it made


def _compiled(module: str, name: str, machine: llvm.TargetMachine) -> str:
    """A letter for each argument, i for an integer and p for an address; and the object file, in hexadecimal."""
    built = lower(linked_functions(module, name), None)
    kinds = "".join("i" if str(one.type) == "i32" else "p" for one in built.get_global(name).args)
    return f"{kinds} {machine.emit_object(optimised(built, machine, 1)).hex()}"


def for_host(module: str, name: str) -> Callable[..., int]:
    """Its arguments are integers, and addresses of 32-bit words."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple()
    machine = llvm.Target.from_triple(triple).create_target_machine(opt=1)
    entry = f"{module}-{name}-{triple}-{llvmlite.__version__}"
    kinds, code = kept(entry, lambda: _compiled(module, name, machine)).split()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(bytes.fromhex(code)))
    engine.finalize_object()
    _engines.append(engine)
    arguments = [ctypes.c_int32 if kind == "i" else ctypes.c_void_p for kind in kinds]
    return ctypes.CFUNCTYPE(ctypes.c_int32, *arguments)(engine.get_function_address(name))
