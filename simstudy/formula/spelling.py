"""A tree as the name of a column. Programs look columns up by these names, so they cannot change:
spaces, quotes and parentheses fall as Python's `ast.unparse` has them.
"""

from simstudy.formula.syntax import COMPARISONS
from simstudy.formula.tree import Node

_RANK = (
    {"~": 0, "|": 1, "||": 1, "&": 2, "unary !": 3}
    | dict.fromkeys((*COMPARISONS, "%in%"), 4)
    | dict.fromkeys("+-", 9)
    | dict.fromkeys(("*", "/", "%", "//", "%%", "%/%"), 10)
    | {":": 11, "unary -": 12, "unary +": 12, "^": 13}
)
_ATOM = 14
_SYMBOL = {"^": "^", ":": ":", "||": " | ", "%%": " % "}
_WORD = {"TRUE": "True", "FALSE": "False"}


def spell(node: Node, least: int = 0) -> str:
    """The node as text, in parentheses if its operator ranks below `least`."""
    word, children = node.word, node.children
    match node.kind:
        case "name" | "number":
            return _WORD.get(word, word)
        case "text":
            return repr(word)
        case "call":
            return f"{'factor' if word == 'as.factor' else word}({_list(node, '{}=')})"
        case "index":
            places = ["" if child.word == "NULL" else spell(child) for child in children[1:]]
            return f"{spell(children[0], _ATOM)}[{', '.join(places)}]"
        case "function":
            return f"function({word}) {spell(children[0])}"
        case "group" if word == "{" and not any(node.tags):
            return spell(children[0], least)
        case "group":
            closing = {"(": ",)" if len(children) == 1 else ")", "[": "]", "{": "}"}[word]
            return word + _list(node, "{!r}: ") + closing
        case "unary":
            rank = _RANK[f"unary {word}"]
            text = word + spell(children[0], rank)
        case "chain":
            rank = _RANK[node.operator]
            text = _chain(node, rank)
    return f"({text})" if rank < least else text


def _list(node: Node, tagged: str) -> str:
    pairs = zip(node.tags, node.children, strict=True)
    return ", ".join((tagged.format(tag) if tag else "") + spell(child) for tag, child in pairs)


def _chain(node: Node, rank: int) -> str:
    is_power, is_logic = node.operator == "^", 0 < rank < _RANK["unary !"]
    groups_to_the_left = not is_power and rank > _RANK["=="]  # so (a - b) - c needs no parentheses
    text = spell(node.children[0], rank if groups_to_the_left else rank + 1)
    for place, (symbol, operand) in enumerate(zip(node.tags, node.children[1:], strict=True), 2):
        if operand.operator == "%%" and rank == _RANK["%"] and not operand.in_parentheses:
            right = " %% ".join(spell(child, rank + 1) for child in operand.children)  # not a %
        elif is_logic:  # ast.unparse asks a higher rank of each further operand of `and` and `or`
            right = spell(operand, rank + place)
        else:
            right = spell(operand, rank if is_power else rank + 1)
        text += _SYMBOL.get(symbol, f" {symbol} ") + right
    return text
