"""Read the package's source for what each module imports, and which private names it reaches."""

import ast

from support import ROOT


def _name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def modules():
    """Each module of the package, parsed."""
    return {_name(path): ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "bayesir").rglob("*.py")}


def imported(tree, known):
    """The modules among `known` that a module imports anywhere: at its top, in a function, or only for types."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for each in node.names:
                module = f"{node.module}.{each.name}"
                found.add(module if module in known else node.module)
    return found & set(known)


def outside_functions(tree):
    """The statements that run when a module is imported."""
    return ast.Module([node for node in tree.body if not isinstance(node, ast.FunctionDef | ast.ClassDef)], [])


def _private(name):
    return name.startswith("_") and not name.endswith("__")


def _defined(tree):
    """The names that a module gives to its own functions, fields and attributes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ("self", "cls"):
            yield node.attr


def foreign(tree, known):
    """The private attributes that a module uses without defining them, and the private names that it imports."""
    own, found = set(_defined(tree)), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr not in own:
            found.add(node.attr)
        elif isinstance(node, ast.ImportFrom) and node.module in known:
            found |= {each.name for each in node.names}
    return set(filter(_private, found))
