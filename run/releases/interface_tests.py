"""Cut a release's tests down to those of the public interface, in place. Usage: python interface_tests.py FOLDER

A statement goes if it reaches into a private module or member, or uses a name from a statement that does.
"""

import ast
import re
import sys
from pathlib import Path

import hjpetsc

# A script within a test is a string, so the text is searched.
PRIVATE = re.compile(r"from hjpetsc\.|\bhjpetsc\.(?!py\b)[a-z_]+\.[a-z_]|[\w)\]]\._(?!repr_)[a-z]")


def split_import(statement: ast.stmt) -> list[ast.stmt]:
    """One name to an import. A public name comes from the package's root, wherever the release defined it."""
    if not isinstance(statement, ast.ImportFrom):
        return [statement]
    module = statement.module or ""
    return [
        ast.ImportFrom(
            "hjpetsc" if module.startswith("hjpetsc.") and each.name in hjpetsc.__all__ else module, [each], 0
        )
        for each in statement.names
    ]


def defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {each.asname or each.name for each in statement.names}
    return {node.id for node in ast.walk(statement) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}


def used(statement: ast.stmt) -> set[str]:
    """Arguments count, since they name fixtures, and so do tests that a script names."""
    nodes = list(ast.walk(statement))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
    return names | arguments | set(re.findall(r"\btest_\w+", ast.unparse(statement)))


def is_private(statement: ast.stmt, removed: dict[str, set[str]], module: str) -> bool:
    """`removed` has the names that each module has lost so far."""
    if isinstance(statement, ast.ImportFrom) and statement.names[0].name in removed.get(statement.module or "", ()):
        return True
    text = ast.unparse(statement)
    imported = set(re.findall(r"from hjpetsc import (\w+)", text))
    return bool(PRIVATE.search(text) or imported - set(dir(hjpetsc)) or used(statement) & removed[module])


def prune(folder: Path) -> None:
    modules = {
        path: [part for statement in ast.parse(path.read_text()).body for part in split_import(statement)]
        for path in folder.rglob("*.py")
    }
    # Helpers at the top are imported by their bare names.
    names = {path: str(path.relative_to(folder).with_suffix("")) for path in modules}
    removed: dict[str, set[str]] = {name: set() for name in names.values()}
    while found := [
        (path, each) for path in modules for each in modules[path] if is_private(each, removed, names[path])
    ]:
        for path, statement in found:
            modules[path].remove(statement)
            removed[names[path]] |= defined(statement)
    for path, statements in modules.items():
        path.write_text("".join(f"{ast.unparse(statement)}\n" for statement in statements))
    count = sum(name.startswith("test_") for lost in removed.values() for name in lost)
    print(f"{count} test functions of private code are left out")


if __name__ == "__main__":
    prune(Path(sys.argv[1]))
