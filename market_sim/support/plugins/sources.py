"""The source of users' modules as this process loaded it, and of the neighbours that they import.

A module's neighbours are the other modules of its package or, for a lone file, of its folder.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import importlib.util
import inspect
import site
import sys
import sysconfig
import warnings
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple


class Source(NamedTuple):
    """The text of one module."""

    name: str
    file: str
    """For a package with no `__init__.py`, where that would be."""
    text: bytes

    @property
    def is_package(self) -> bool:
        return Path(self.file).name == "__init__.py" and not self.name.startswith(PLUGIN_PREFIX)

    def compiled(self) -> CodeType:
        return compile(self.text, self.file, "exec", dont_inherit=True)


PLUGIN_PREFIX = "_plugin_"
"""How the names of the modules that --plugin makes begin."""
_remembered: weakref.WeakKeyDictionary[ModuleType, tuple[object, Source]]
_remembered = weakref.WeakKeyDictionary()


def file_of(module: ModuleType | None) -> str:
    return (vars(module).get("__file__") or "") if module else ""


def is_installed(module: ModuleType | None) -> bool:
    """Whether a module is part of Python, market-sim or the environment, as on any worker."""
    name = module.__name__.partition(".")[0] if module else "__main__"
    if name == "__main__" or name.startswith(PLUGIN_PREFIX):
        return False
    if name == "market_sim" or name in sys.builtin_module_names:
        return True
    return any(folder in Path(file_of(module)).parents for folder in _library_folders())


@functools.cache
def _library_folders() -> set[Path]:
    paths = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    return set(map(Path, [*paths, *site.getsitepackages()]))


def remember(module: ModuleType, source: Source) -> None:
    _remembered[module] = module.__spec__, source


def source_of(module: ModuleType) -> Source | None:
    """The module's source as it was when first asked for, or since it was last reloaded."""
    if module not in _remembered or _remembered[module][0] is not module.__spec__:
        if not (source := _read(module.__name__, Path(file_of(module)))):
            return None
        remember(module, source)
    return _remembered[module][1]


def _read(name: str, file: Path) -> Source | None:
    with contextlib.suppress(OSError):
        if file.suffix == ".py":
            return Source(name, str(file), file.read_bytes())
    return None


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """`code`, and the code of every function and class that is defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


class Neighbourhood:
    """The modules that lie beside one module, the home, and that another machine may lack."""

    def __init__(self, home: ModuleType) -> None:
        self._home = home
        self._top = home.__name__.partition(".")[0]
        # A notebook has no file, and imports from the current folder.
        file = Path(file_of(home) or "notebook").absolute()
        depth = home.__name__.count(".") + ("__path__" in vars(home))
        self._folder = file.parents[min(depth, len(file.parents) - 1)]
        # A script or a plug-in's file may lie in a package, and import from it by its name.
        self._package_roots = {
            folder.name: folder.parent
            for folder in file.parents
            if str(folder) in getattr(sys.modules.get(folder.name), "__path__", ())
        }

    def loaded(self) -> list[ModuleType]:
        """The neighbours that this process has imported."""
        return [
            module
            for name, module in list(sys.modules.items())
            if issubclass(type(module), ModuleType)
            # Not `vars`, which would make a lazy module load.
            and self._holds(name, object.__getattribute__(module, "__dict__").get("__file__"))
            and name == module.__name__
        ]

    def sources(self) -> dict[str, Source]:
        """The sources of the loaded neighbours, and of those that a function may yet import."""
        found = {s.name: s for s in map(source_of, self.loaded()) if s}
        own = source_of(self._home)
        waiting = list(_imported_by(own) if own else _names_in(self._home))
        for source in found.values():
            waiting += [source.name, *_imported_by(source)]
        seen = {""}
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting.append(name.rpartition(".")[0])
                if name not in found and (new := self._find(name)):
                    found[name] = new
                    waiting += _imported_by(new)
        return found

    def _root(self, top: str) -> Path:
        """The folder from which the module or package `top` would be imported."""
        return self._package_roots.get(top, self._folder)

    def _holds(self, name: str, file: object) -> bool:
        """Whether the module `name`, whose file is `file`, is one of the neighbours."""
        top = name.partition(".")[0]
        root = self._root(top)
        if not isinstance(file, str) or not file.startswith(str(root)):
            return False
        if top in ("__main__", "market_sim") or top.startswith(PLUGIN_PREFIX):
            return False
        path = Path(file)
        if path.parent != root and root / top not in path.parents:
            return False
        return top == self._top or path.relative_to(root).parts[0] not in _installed_in(root)

    def _find(self, name: str) -> Source | None:
        """Read the neighbour that `import name` would find, if any, without importing it."""
        top = name.partition(".")[0]
        path = self._root(top).joinpath(*name.split("."))
        try:
            spec = importlib.util.find_spec(top)
        except (ImportError, ValueError):
            return None
        places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
        if not any(self._holds(top, place) for place in places):
            return None
        package = path / "__init__.py"
        source = _read(name, package) or _read(name, path.with_name(f"{path.name}.py"))
        return source or (Source(name, str(package), b"") if path.is_dir() else None)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that pip put there, as it does in the user's site."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            lines = record.read_text("utf-8", "replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names


@functools.lru_cache(maxsize=256)
def _imported_by(source: Source) -> tuple[str, ...]:
    """Every name in its imports that could be a module's."""
    try:
        with warnings.catch_warnings(action="ignore"):
            waiting: list[ast.AST] = [ast.parse(source.text)]
    except (SyntaxError, ValueError):
        return ()
    package = source.name if source.is_package else source.name.rpartition(".")[0]
    names: list[str] = []
    while waiting:
        match node := waiting.pop():
            case ast.Import():
                names += [alias.name for alias in node.names]
            case ast.ImportFrom():
                with contextlib.suppress(ImportError):
                    relative = "." * node.level + (node.module or "")
                    module = importlib.util.resolve_name(relative, package)
                    names += [f"{module}.{alias.name}" for alias in node.names]
            case ast.Call(args=[ast.Constant(value=str(name))]) if _is_import(node):
                names.append(name)
            case ast.If() if _is_never_true_on_import(node.test):
                waiting += node.orelse
            case _:
                waiting += ast.iter_child_nodes(node)
    return tuple(names)


def _is_import(call: ast.Call) -> bool:
    return ast.unparse(call.func) in ("importlib.import_module", "import_module", "__import__")


def _is_never_true_on_import(test: ast.expr) -> bool:
    return ast.unparse(test) in ("__name__ == '__main__'", "TYPE_CHECKING", "typing.TYPE_CHECKING")


def _names_in(notebook: ModuleType) -> Iterable[str]:
    """With no source to read, any name that its functions and methods use may be a module's."""
    values = list(vars(notebook).values())
    values += [v for value in values if inspect.isclass(value) for v in vars(value).values()]
    codes = (value.__code__ for value in values if inspect.isfunction(value))
    return {name for code in codes for part in nested_code(code) for name in part.co_names}


def remember_around(home: ModuleType | None) -> None:
    """Read the sources of `home` and its neighbours now, before anybody edits the files."""
    if home and not is_installed(home):
        for module in (home, *Neighbourhood(home).loaded()):
            source_of(module)
