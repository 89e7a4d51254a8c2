"""Which way each branch of a linked function went, and roughly what that path costs."""

import ast
from collections.abc import Callable, Iterator
from typing import Any

from controller.native import Words
from h2loop.build.linker import link

DIVISION_COST = 60  # in other operations, on a processor with no instruction for it


def _cost(nodes: list[ast.stmt] | list[ast.expr]) -> int:
    """Of what runs for certain once these begin."""

    def parts(node: ast.AST) -> Iterator[ast.AST]:
        yield node
        for child in [node.test] if isinstance(node, ast.If | ast.IfExp) else ast.iter_child_nodes(node):
            yield from parts(child)

    costs = {ast.FloorDiv: DIVISION_COST, ast.Subscript: 3, ast.BinOp: 1, ast.Compare: 2}
    return sum(costs.get(type(part), 0) for node in nodes for part in parts(node))


class Tracer(ast.NodeTransformer):
    """A mark is twice the number of a branch, plus 1 if it was taken."""

    def __init__(self, module: str, name: str) -> None:
        self.marks: list[int] = []
        self.costs: list[int] = []  # by mark
        self.impossible: list[int] = []
        tree = self.visit(ast.parse(link([module], [name], "bytecode")))
        namespace: dict[str, Any] = {"note": self.marks.append}
        exec(compile(ast.fix_missing_locations(tree), name, "exec"), namespace)
        self._function: Callable[..., int] = namespace[name]

    def _marked(self, test: ast.expr, otherwise: int, taken: int) -> ast.expr:
        mark = len(self.costs)
        self.costs += [otherwise, taken]
        if isinstance(test, ast.Constant):
            self.impossible.append(mark)
        return ast.parse(f"not note({mark + 1}) if {ast.unparse(test)} else note({mark})", mode="eval").body

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.body = [ast.If(ast.Constant(True), node.body, [])]  # so that a call has its cost
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST:
        costs = _cost(node.orelse), _cost(node.body)
        self.generic_visit(node)
        node.test = self._marked(node.test, *costs)
        return node

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        costs = _cost([node.orelse]), _cost([node.body])
        self.generic_visit(node)
        node.test = self._marked(node.test, *costs)
        return node

    def path(self, memory: Words, current: int, supply: int) -> list[int]:
        """Changes the memory. The list holds until the next call."""
        self.marks.clear()
        self._function(memory, current, supply)
        return self.marks
