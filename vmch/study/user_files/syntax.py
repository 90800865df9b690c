"""What a user's Python file does, read from its syntax tree without running it."""

import ast
import re
from collections.abc import Iterator

from vmch.io.text import decoded

MAX_TEXT = 200  # characters of a text that may be a name
_MAIN_TESTS = ("__name__ == '__main__'", "'__main__' == __name__")
_WRITERS = re.compile(r"to_(csv|json|excel)|save\w*|\w*FileHandler")
_WRITING_MODE = re.compile(r"[bt]?[wax][bt+]*")


def parsed(source: bytes) -> ast.Module:
    """Return a file's tree, which is empty if Python could not run the file."""
    try:
        return ast.parse(decoded(source))
    except (SyntaxError, ValueError, RecursionError):
        return ast.parse("")


def executed(tree: ast.Module, is_main: bool = False) -> list[ast.AST]:
    """Return the nodes that may run: in an imported module, none of those that serve it as a script."""
    nodes = list(_walk(tree.body, is_main))
    calls_main = any(isinstance(node, ast.Name) and node.id == "main" for node in nodes)
    has_script = any(isinstance(each, ast.If) and ast.unparse(each.test) in _MAIN_TESTS for each in tree.body)
    if calls_main or not has_script:
        return nodes
    return list(_walk([each for each in tree.body if getattr(each, "name", "") != "main"], is_main))


def _walk(statements: list[ast.stmt], is_main: bool) -> Iterator[ast.AST]:
    never = ["TYPE_CHECKING", "typing.TYPE_CHECKING", *(() if is_main else _MAIN_TESTS)]
    waiting: list[ast.AST] = list(statements)
    while waiting:
        yield (node := waiting.pop())
        is_skipped = isinstance(node, ast.If) and ast.unparse(node.test) in never
        waiting += node.orelse if isinstance(node, ast.If) and is_skipped else ast.iter_child_nodes(node)


def texts_in(tree: ast.AST) -> list[str]:
    return _texts(list(ast.walk(tree)))


def _texts(nodes: list[ast.AST]) -> list[str]:
    constants = (node.value for node in nodes if isinstance(node, ast.Constant))
    return [each for each in constants if isinstance(each, str) and len(each) < MAX_TEXT]


def read_and_written(source: bytes) -> tuple[set[str], set[str]]:
    """Return the texts by which a module may read files, and the variables that name its outputs."""
    nodes = executed(parsed(source))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    targets = [node for call in calls for place in _written_by(call) for node in ast.walk(place)]
    variables = set(map(_variable, targets)) - {""}
    written = set(_texts(targets))
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            names = node.targets if isinstance(node, ast.Assign) else [node.target]
            if variables & set(map(_variable, names)):
                written.update(texts_in(node.value))
    return set(_texts(nodes)) - written, variables


def _written_by(call: ast.Call) -> list[ast.AST]:
    """Return the expressions that name the file which a call writes."""
    function = _variable(call.func)
    arguments = [*call.args, *(each.value for each in call.keywords)]
    opens_to_write = function == "open" and any(map(_WRITING_MODE.fullmatch, _texts(list(arguments))))
    if isinstance(call.func, ast.Attribute) and (opens_to_write or function.startswith("write_")):
        return [call.func.value]
    if function == "basicConfig":
        return [each.value for each in call.keywords if each.arg == "filename"]
    return list(arguments[:1]) if opens_to_write or _WRITERS.fullmatch(function) else []


def _variable(node: ast.AST) -> str:
    return node.id if isinstance(node, ast.Name) else node.attr if isinstance(node, ast.Attribute) else ""
