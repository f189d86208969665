"""Rules for the source that no linter holds."""

import ast
import pkgutil
from collections import Counter

import pytest

import farfield
from tests.support.commands import ROOT

NODES = {
    path.relative_to(ROOT).as_posix(): list(ast.walk(ast.parse(path.read_bytes())))
    for path in (ROOT / "farfield").rglob("*.py")
}


def calls_of(*names):
    for path, nodes in NODES.items():
        for node in nodes:
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in names:
                yield path, node


@pytest.mark.parametrize("path", sorted({path for path, _ in calls_of("Lazy")}))
def test_every_lazy_reference_is_written_out_and_resolves(path):
    for call in (call for where, call in calls_of("Lazy") if where == path):
        assert pkgutil.resolve_name(ast.literal_eval(call.args[0]))


def test_only_lazy_references_import_by_name():
    importing = calls_of("import_module", "resolve_name", "__import__")
    computed = {path for path, call in importing if not isinstance(call.args[0], ast.Constant)}
    # The runner's workers import the modules of lazy references ahead of their first task.
    assert computed == {"farfield/lazy.py", "farfield/__init__.py", "farfield/processing/runner.py"}


def test_no_module_hides_a_public_name():
    """Importing a module of the package makes it an attribute of the package."""
    assert not {module.name for module in pkgutil.iter_modules(farfield.__path__)} & set(
        dir(farfield)
    )


def test_no_two_classes_have_one_name():
    classes = (node for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    names = Counter(each.name.lstrip("_") for each in classes)
    assert not [name for name, count in names.items() if count > 1]
