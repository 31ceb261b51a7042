"""The package has no import cycle, even through lazy or function-level imports."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import skrecip


def sort_modules(package):
    """Return the modules in topological order of their imports, or raise CycleError."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import, which this cannot follow"
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[name] |= {module if module in paths else node.module for module in named}
    return list(TopologicalSorter(imports).static_order())


def test_the_package_has_no_import_cycle():
    order = sort_modules(Path(skrecip.__file__).parent)
    assert order.index("skrecip._runtime") < order.index("skrecip.model")


@pytest.mark.parametrize(
    "statement", ["import sample.a", "from sample import a", "from sample import x"]
)
def test_a_cycle_inside_a_function_is_found(tmp_path, statement):
    (tmp_path / "sample").mkdir()
    sources = {"__init__": "from sample.a import x", "a": "from sample.b import x"}
    for name, source in (sources | {"b": f"def x(): {statement}"}).items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    with pytest.raises(CycleError):
        sort_modules(tmp_path / "sample")
