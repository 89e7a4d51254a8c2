"""Keeps a viper function within what every processor's emitter gets right."""

import ast
from collections import defaultdict
from collections.abc import Iterator

from h2loop.build.inline import BuildError

INDEX_REACH = 256  # of an Xtensa load or store, in items
FEW_LOCALS = 100  # so many keep their names, for whoever reads the linked source
MOST_LOCALS = 230  # leaves room in that reach for the saved registers and the operand stack


def rebase_far_stores(function: ast.FunctionDef) -> None:
    """For the ESP32, mpy-cross works out such an address in a6, which holds the table of the module's names."""
    narrow = {argument.arg for argument in function.args.args if ast.unparse(argument.annotation or argument) == "ptr8"}
    for node in ast.walk(function):
        match node:
            case ast.Subscript(pointer, ast.Constant(int(at)), ast.Store()) if at >= INDEX_REACH:
                name = ast.unparse(pointer)
                cast, size = ("ptr8", 1) if name in narrow else ("ptr32", 4)
                node.value = ast.parse(f"{cast}(int({name}) + {size * at})", mode="eval").body
                node.slice = ast.Constant(0)


def _steps(block: list[ast.stmt]) -> Iterator[ast.AST]:
    """What runs, in order. A loop is one step: any of its names may be needed again in the next round."""
    for statement in block:
        if isinstance(statement, ast.If):
            yield statement.test
            yield from _steps(statement.body + statement.orelse)
        else:
            yield statement


def _kind(value: ast.expr, kinds: dict[str, str]) -> str:
    """Viper gives a local the type of its first value, and allows it no other."""
    match value:
        case ast.Name(name):
            return kinds.get(name, "object")
        case ast.IfExp(_, first, _) | ast.BoolOp(_, [first, *_]):
            return _kind(first, kinds)
        case ast.Compare() | ast.UnaryOp(ast.Not()) | ast.Constant(bool()):
            return "bool"
        case ast.Call(ast.Name(cast)):
            return cast
    return "int"


def _assignments(node: ast.AST) -> Iterator[ast.Assign]:
    if isinstance(node, ast.Assign):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from _assignments(child)


def share_locals(function: ast.FunctionDef) -> None:
    """Inlining gives each call locals of its own. Past 256, Thumb refuses them and Xtensa silently wraps round."""
    kinds = {argument.arg: ast.unparse(argument.annotation or argument) for argument in function.args.args}
    arguments = set(kinds)
    for assignment in _assignments(function):
        if isinstance(target := assignment.targets[0], ast.Name):
            kinds.setdefault(target.id, _kind(assignment.value, kinds))
    if len(kinds) <= FEW_LOCALS:
        return
    mentions: dict[str, list[tuple[int, ast.Name]]] = defaultdict(list)
    for step, node in enumerate(_steps(function.body)):
        for name in ast.walk(node):
            if isinstance(name, ast.Name) and name.id in kinds and name.id not in arguments:
                mentions[name.id].append((step, name))
    slots: list[tuple[str, int]] = []  # each one's kind, and the last step that needs it
    for local, places in mentions.items():
        free = (at for at, (kind, until) in enumerate(slots) if kind == kinds[local] and until < places[0][0])
        at = next(free, len(slots))
        slots[at : at + 1] = [(kinds[local], places[-1][0])]
        for _, name in places:
            name.id = f"local{at}"
    if len(arguments) + len(slots) > MOST_LOCALS:
        raise BuildError(f"{function.name}: more than {MOST_LOCALS} locals are needed at once")
