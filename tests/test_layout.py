"""The package keeps its shape: layers, no cycles, no reaching into another module."""

import ast
import graphlib
import re
from collections import Counter

from helpers import ROOT

import market_sim as ms

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text("utf-8")
LAYERS = re.findall(r"(?m)^\| `(\w+)/` \|", ARCHITECTURE)
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for file in (ROOT / "market_sim").rglob("*.py")
}
# Public in spite of the underscore, or the only way into a library: see docs/architecture.md.
NOT_OURS = {"_replace", "_asdict", "_make", "_fields", "_exit", "_cache", "_getframe"}


def imports(modules):
    """For each module, those that it imports anywhere: in functions and for types too."""
    graph = {name: set() for name in modules}
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} must import by full names"
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    graph[name].add(inner if inner in modules else node.module)
            elif isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
    return {name: others & modules.keys() for name, others in graph.items()}


def upward_imports(modules):
    def depth(name):
        layer = name.split(".")[1:2]
        return LAYERS.index(*layer) if set(layer) & set(LAYERS) else LAYERS.index("api")

    graph = imports(modules)
    # These are written as a user's program would be.
    graph = {
        name: own
        for name, own in graph.items()
        if not re.search("__main__|literature|posted.rule|commission", name)
    }
    return [(name, other) for name in graph for other in graph[name] if depth(other) > depth(name)]


def cycle(modules):
    try:
        graphlib.TopologicalSorter(imports(modules)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def reaches_into_others(tree):
    """The private names that a module uses, other than on `self`, and does not define itself."""
    nodes, own, used = list(ast.walk(tree)), set(NOT_OURS), set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            own.add(node.target.id)
        elif isinstance(node, ast.Attribute):
            if ast.unparse(node.value) not in ("self", "cls", "super()"):
                used.add(node.attr)
            elif isinstance(node.ctx, ast.Store):
                own.add(node.attr)
    imported = {a.name for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names}
    return {name for name in (used - own) | imported if re.fullmatch(r"_[a-zA-Z]\w*", name)}


def test_every_folder_is_a_layer():
    folders = {name.split(".")[1] for name in MODULES if name.count(".") > 1}
    assert folders == set(LAYERS)


def test_each_folder_imports_only_from_those_above_it():
    assert upward_imports(MODULES) == []


def test_no_modules_import_each_other():
    assert cycle(MODULES) is None


def test_no_module_touches_anothers_private_names():
    reached = {name: reaches_into_others(tree) for name, tree in MODULES.items()}
    assert {name: names for name, names in reached.items() if names} == {}


def test_analysis_reads_a_folder_through_one_reader():
    readers = {
        name
        for name, others in imports(MODULES).items()
        if "market_sim.storage.reader" in others
        and name.split(".")[1] in ("analysis", "api", "cli")
    }
    assert readers == {"market_sim.analysis.logged_run", "market_sim.analysis.totals"}


def test_no_two_classes_have_one_name():
    names = Counter(
        node.name
        for tree in MODULES.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_these_checks_notice_a_breach():
    tangled = {
        "market_sim.support.a": ast.parse("def f():\n    from market_sim.market import b"),
        "market_sim.market.b": ast.parse("import market_sim.support.a"),
    }
    assert upward_imports(tangled) == [("market_sim.support.a", "market_sim.market.b")]
    assert set(cycle(tangled)) == tangled.keys()
    code = "from a import _x\nclass B:\n    def f(self, c):\n        self._own = c._own + c._other"
    assert reaches_into_others(ast.parse(code)) == {"_x", "_other"}


def test_every_public_name_is_there_and_documented():
    reference = (ROOT / "docs/python.md").read_text("utf-8")
    for name in ms.__all__:
        assert getattr(ms, name) and name in reference
    for module in ("figures", "testing"):  # the site lists all their members
        assert f"::: market_sim.{module}\n    options: {{members: null}}" in reference
