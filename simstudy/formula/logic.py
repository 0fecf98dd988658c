"""Arithmetic and logic as R has them: true counts as 1, and `and` and `or` act row by row."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

LOGIC: dict[str, Any] = {
    "_and": lambda *tests: np.logical_and.reduce(np.broadcast_arrays(*tests)),
    "_or": lambda *tests: np.logical_or.reduce(np.broadcast_arrays(*tests)),
    "_not": lambda test: np.logical_not(np.asarray(test)),
    "_in": lambda values, choices: np.isin(np.asarray(values), choices),
    "_number": lambda value: np.asarray(value, dtype=float),  # or numpy's + would mean "or"
}
# In R these bind less tightly than comparisons, as Python's words do and its symbols do not.
OPERATORS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "%in%": "in", "%%": "%"}


def one_argument(name: str) -> Callable[[Any], Any]:
    """numpy's function of that name, which would take a second argument as the place to write."""

    def function(x: Any) -> Any:
        return getattr(np, name)(x)

    function.__qualname__ = name
    return function


def with_logic(tree: ast.Expression) -> ast.Expression:
    """The same expression, calling the functions in LOGIC where it must."""
    return ast.fix_missing_locations(_Rewriter().visit(tree))


class _Rewriter(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call(
            "_and" if isinstance(node.op, ast.And) else "_or", *map(self.visit, node.values)
        )

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if isinstance(node.ops[0], ast.In):
            return _call("_in", self.visit(node.left), self.visit(node.comparators[0]))
        return self.generic_visit(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Not):
            return _call("_not", self.visit(node.operand))
        return ast.UnaryOp(node.op, self._as_number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return ast.BinOp(self._as_number(node.left), node.op, self._as_number(node.right))

    def _as_number(self, node: ast.expr) -> ast.expr:
        return node if isinstance(node, ast.Constant) else _call("_number", self.visit(node))


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
