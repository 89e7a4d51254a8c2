"""Turns `@viper` functions into LLVM's IR, with the meaning that viper gives them: 32-bit words that wrap."""

import ast

import llvmlite.binding as llvm
from llvmlite import ir

from h2loop.build.inline import BuildError, body_of

WORD = ir.IntType(32)
ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.LShift: "shl",
    ast.RShift: "ashr",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
}
COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class _Body:
    """Every local is a cell on the stack, which LLVM then moves into registers."""

    def __init__(self, source: ast.FunctionDef, module: ir.Module, divide: str | None) -> None:
        self._module, self._divide = module, divide
        function = module.get_global(source.name)
        self._code = ir.IRBuilder(function.append_basic_block())
        self._cells: dict[str, ir.Value] = {}
        for argument, value in zip(source.args.args, function.args, strict=True):
            self._code.store(value, self._cell(argument.arg, value.type))
        self._run(body_of(source))
        self._code.ret(WORD(0))

    def _cell(self, name: str, kind: ir.Type = WORD) -> ir.Value:
        if name not in self._cells:
            block = self._code.block
            self._code.position_at_start(block.function.entry_basic_block)
            self._cells[name] = self._code.alloca(kind)
            self._code.position_at_end(block)
        return self._cells[name]

    def _place(self, node: ast.expr) -> ir.Value:
        match node:
            case ast.Name(name):
                return self._cell(name)
            case ast.Subscript(words, index):
                return self._code.gep(self._value(words), [self._value(index)], inbounds=True)
        raise BuildError(f"cannot store to {ast.unparse(node)}")

    def _is_true(self, value: ir.Value) -> ir.Value:
        return self._code.icmp_signed("!=", value, WORD(0))

    def _floor_divide(self, top: ir.Value, bottom: ir.Value) -> ir.Value:
        code = self._code
        if isinstance(bottom, ir.Constant) and bottom.constant > 0 and bottom.constant.bit_count() == 1:
            return code.ashr(top, WORD(bottom.constant.bit_length() - 1))
        if self._divide:
            return code.call(self._module.get_global(self._divide), [top, bottom])
        rest = code.srem(top, bottom)
        rounded_up = code.and_(self._is_true(rest), code.icmp_signed("<", code.xor(rest, bottom), WORD(0)))
        return code.sub(code.sdiv(top, bottom), code.zext(rounded_up, WORD))

    def _choose(self, test: ir.Value, first: ast.expr | ir.Value, second: ast.expr | ir.Value) -> ir.Value:
        cell = self._cell(f"choice {len(self._cells)}")
        with self._code.if_else(self._is_true(test)) as branches:
            for branch, choice in zip(branches, (first, second), strict=True):
                with branch:
                    self._code.store(self._value(choice) if isinstance(choice, ast.expr) else choice, cell)
        return self._code.load(cell)

    def _value(self, node: ast.expr) -> ir.Value:
        code = self._code
        match node:
            case ast.Constant(int(number)):
                return WORD(int(number))
            case ast.Name(name) if name in self._cells:
                return code.load(self._cells[name])
            case ast.Subscript():
                return code.load(self._place(node))
            case ast.BinOp(left, ast.FloorDiv(), right):
                return self._floor_divide(self._value(left), self._value(right))
            case ast.BinOp(left, operator, right) if type(operator) in ARITHMETIC:
                return getattr(code, ARITHMETIC[type(operator)])(self._value(left), self._value(right))
            case ast.Compare(left, [operator], [right]) if type(operator) in COMPARISONS:
                truth = code.icmp_signed(COMPARISONS[type(operator)], self._value(left), self._value(right))
                return code.zext(truth, WORD)
            case ast.UnaryOp(ast.Not(), operand):
                return code.zext(code.not_(self._is_true(self._value(operand))), WORD)
            case ast.BoolOp(operator, [first, *others]):
                left, rest = self._value(first), ast.BoolOp(operator, others) if others[1:] else others[0]
                return self._choose(left, *((rest, left) if isinstance(operator, ast.And) else (left, rest)))
            case ast.IfExp(test, first, second):
                return self._choose(self._value(test), first, second)
            case ast.Call(ast.Name(name), arguments) if name in self._module.globals:
                return code.call(self._module.get_global(name), [self._value(given) for given in arguments])
        raise BuildError(f"cannot compile {ast.unparse(node)}")

    def _loop(self, test: ast.expr, body: list[ast.stmt]) -> None:
        code = self._code
        again = code.append_basic_block()
        code.branch(again)
        code.position_at_end(again)
        with code.if_then(self._is_true(self._value(test))):
            self._run(body)
            code.branch(again)

    def _run(self, block: list[ast.stmt]) -> None:
        code = self._code
        for statement in block:
            match statement:
                case ast.Assign([target], value):
                    code.store(self._value(value), self._place(target))
                case ast.AugAssign(target, operator, value):
                    code.store(self._value(ast.BinOp(target, operator, value)), self._place(target))
                case ast.If(test, body, otherwise):
                    with code.if_else(self._is_true(self._value(test))) as branches:
                        for branch, statements in zip(branches, (body, otherwise), strict=True):
                            with branch:
                                self._run(statements)
                case ast.While(test, body, []):
                    self._loop(test, body)
                case ast.Return(value):
                    code.ret(self._value(value) if value else WORD(0))
                    code.position_at_end(code.append_basic_block())
                case ast.Expr(value):
                    self._value(value)
                case ast.Pass():
                    pass
                case _:
                    raise BuildError(f"cannot compile {ast.unparse(statement)}")


def lower(functions: list[ast.FunctionDef], pointers: set[str], divide: str | None) -> ir.Module:
    """Only the first function can be called from outside.

    `pointers` are the annotations of arguments that point at words. `divide` names the function for `//`,
    where the processor has no instruction for it.
    """
    module = ir.Module()
    for source in functions:
        kinds = [ast.unparse(argument.annotation or argument) for argument in source.args.args]
        signature = ir.FunctionType(WORD, [WORD.as_pointer() if kind in pointers else WORD for kind in kinds])
        ir.Function(module, signature, source.name).linkage = "" if source is functions[0] else "internal"
    for source in functions:
        _Body(source, module, divide)
    return module


def optimised(built: ir.Module, machine: llvm.TargetMachine, level: int) -> llvm.ModuleRef:
    built.triple, built.data_layout = machine.triple, str(machine.target_data)
    # On a board there is no library to call, and no place for a table outside the code.
    attributes = 'nounwind optsize "no-builtins" "no-jump-tables"="true"'
    module = llvm.parse_assembly(str(built).replace(")\n{", f") {attributes}\n{{"))
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=level))
    builder.getModulePassManager().run(module, builder)
    return module
