"""Compiles a `@viper` function and all that it calls for a Cortex-M, with LLVM.

Viper keeps nearly every value on the stack, so its code is several times as long and as slow.
The result is an `asm_thumb` function that holds the machine code as data, which mpy-cross takes as it is.
"""

import ast
import struct

import llvmlite.binding as llvm

from h2loop.build.inline import BuildError
from h2loop.build.lower import lower, optimised

HALVES_IN_A_LINE = 32
# A Cortex-M0+ cannot divide. Below zero, floor(x / d) is ~(~x / d).
LONG_DIVISION = """
def long_division(top: int, bottom: int) -> int:
    if bottom < 0:
        top = 0 - top
        bottom = 0 - bottom
    sign = top >> 31
    rest = top ^ sign
    quotient = 0
    bit = 1 if bottom else 0
    while bit and bottom <= rest >> 4:
        bottom <<= 4
        bit <<= 4
    while bit:
        quotient <<= 4
        if rest >> 3 >= bottom:
            rest -= bottom << 3
            quotient += 8
        if rest >> 2 >= bottom:
            rest -= bottom << 2
            quotient += 4
        if rest >> 1 >= bottom:
            rest -= bottom << 1
            quotient += 2
        if rest >= bottom:
            rest -= bottom
            quotient += 1
        bottom >>= 4
        bit >>= 4
    return quotient ^ sign
"""


def _machine_code(functions: list[ast.FunctionDef], pointers: set[str], divides: bool) -> bytes:
    division = [] if divides else [node for node in ast.parse(LONG_DIVISION).body if isinstance(node, ast.FunctionDef)]
    built = lower([*functions, *division], pointers, None if divides else "long_division")
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple, cpu = ("thumbv7m-none-eabi", "cortex-m3") if divides else ("thumbv6m-none-eabi", "cortex-m0plus")
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, opt=2, reloc="static", codemodel="small")
    module = optimised(built, machine, 2)
    sections = {
        section.name(): section.data()
        for section in llvm.ObjectFileRef.from_data(machine.emit_object(module)).sections()
    }
    if b".rel.text" in sections or next(iter(module.functions)).name != functions[0].name:
        raise BuildError(f"{functions[0].name} does not stand alone")
    return bytes(sections[b".text"])


def as_thumb(functions: list[ast.FunctionDef], pointers: set[str], divides: bool) -> ast.stmt:
    """For the first of `functions`. MicroPython hands such a function the address of an array."""
    code = _machine_code(functions, pointers, divides)
    halves = struct.unpack(f"<{len(code) // 2}H", code)
    lines = ["bl(code)", "bl(done)", "align(4)", "label(code)"]  # only bl jumps far, and lr is already saved
    lines += [
        f"data(2, {str(halves[at : at + HALVES_IN_A_LINE])[1:-1]})" for at in range(0, len(halves), HALVES_IN_A_LINE)
    ]
    lines.append("label(done)")
    registers = ", ".join(f"r{number}" for number in range(len(functions[0].args.args)))
    body = "".join(f"\n    {line}" for line in lines)
    return ast.parse(f"@micropython.asm_thumb\ndef {functions[0].name}({registers}):{body}").body[0]
