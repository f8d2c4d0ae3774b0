"""A module's source as its statements: the names that each defines, and what each refers to."""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from ...core.descriptions import digest

Chain = tuple[str, ...]  # a dotted name, such as ("np", "linalg", "norm")
Reference = tuple[str, Chain]  # a module, and a name within it; the empty chain is all of it

# Calls that register or compile a function, and change nothing else.
REGISTERING = {
    "method",
    "scenario",
    "metric",
    "paper",
    "add_problem",
    "kernel",
    "inline",
    "lean",
    "lean_inline",
    "njit",
}
PURE = re.compile(r"(np|numpy|math)\.(?!set)\w+|Path|float|int|range|len|tuple|list|dict")  # calls with no effect
HARMLESS = {"cache", "lru_cache", "dataclass", "jit", "vectorize"}  # decorators
DYNAMIC = {"globals", "eval", "exec"}  # with which a statement may use any name


@dataclass(frozen=True)
class Statement:
    """Its `hash` leaves out comments and layout. `imports` are those inside it, by the name that they bind."""

    hash: str
    mentions: frozenset[Chain]
    imports: dict[str, list[Reference]]
    texts: frozenset[str]


@dataclass(frozen=True)
class Outline:
    """A module.

    Attributes:
        statements: All but its imports.
        always: Those that may have effects of their own, and so count whichever name is used.
        definitions: The others, by the name that they define.
        imports: By the name that they bind. `*` holds those whose names are not spelt out.
    """

    hash: str
    statements: list[Statement] = field(default_factory=list)
    always: list[Statement] = field(default_factory=list)
    definitions: dict[str, list[Statement]] = field(default_factory=dict)
    imports: dict[str, list[Reference]] = field(default_factory=dict)


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == "workbench"


@cache
def outline(source: bytes, module: str, package: str) -> Outline:
    body = list(_running(ast.parse(source).body))
    dumps = [ast.dump(node) for node in body]
    found = Outline(digest(dumps))
    for node, dump in zip(body, dumps, strict=True):
        if isinstance(node, ast.Import | ast.ImportFrom):
            _bind([node], package, found.imports)
            continue
        nodes = list(ast.walk(node))
        texts = frozenset(own.value for own in nodes if isinstance(own, ast.Constant) and isinstance(own.value, str))
        found.statements.append(own := Statement(digest(dump), _chains(nodes), _bind(nodes, package, {}), texts))
        if name := _defined(node, is_ours(module)):
            found.definitions.setdefault(name, []).append(own)
        elif not (isinstance(node, ast.Expr) and (isinstance(node.value, ast.Constant) or _registers(node.value))):
            found.always.append(own)
            for bound, references in own.imports.items():  # as under a `try`
                found.imports.setdefault(bound, []).extend(references)
    return found


def _running(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Less what is only for a type checker or a script."""
    for node in body:
        test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
        if isinstance(node, ast.If) and (test.endswith("TYPE_CHECKING") or test == "__name__ == '__main__'"):
            yield from node.orelse
        else:
            yield node


def _defined(node: ast.stmt, ours: bool) -> str | None:
    """The name that a statement defines, if it does nothing else. Our own definitions never do."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        plain = all(_called(own).rpartition(".")[2] in REGISTERING | HARMLESS for own in node.decorator_list)
        plain = plain and not getattr(node, "bases", None)
        return node.name if ours or plain else None
    if isinstance(node, ast.Assign | ast.AnnAssign):
        target, *more = node.targets if isinstance(node, ast.Assign) else [node.target]
        plain = all(PURE.fullmatch(_called(own)) for own in ast.walk(node) if isinstance(own, ast.Call))
        return target.id if isinstance(target, ast.Name) and not more and (ours or plain) else None
    return None


def _registers(call: ast.expr) -> bool:
    return _called(call).rpartition(".")[2] in REGISTERING


def _called(call: ast.expr) -> str:
    while isinstance(call, ast.Call):
        call = call.func
    return ast.unparse(call)


def _chains(nodes: list[ast.AST]) -> frozenset[Chain]:
    inner = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
    chains = set()
    for node in (node for node in nodes if isinstance(node, ast.Name | ast.Attribute) and id(node) not in inner):
        attributes: Chain = ()
        root: ast.expr = node
        while isinstance(root, ast.Attribute):
            attributes = (root.attr, *attributes)
            root = root.value
        if isinstance(root, ast.Name):
            chains.add((root.id, *attributes))
    return frozenset(chains)


def _bind(nodes: Iterable[ast.AST], package: str, bound: dict[str, list[Reference]]) -> dict[str, list[Reference]]:
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound.setdefault(alias.asname or top, []).append((alias.name if alias.asname else top, ()))
        elif isinstance(node, ast.ImportFrom):
            module = ".".join(filter(None, [package.rsplit(".", node.level - 1)[0] if node.level else "", node.module]))
            for alias in node.names:
                bound.setdefault(alias.asname or alias.name, []).append((module, (alias.name,) * (alias.name != "*")))
    return bound
