"""Every public function says what it takes and gives, and has an example that runs.

The examples run in a folder in which a new user has typed `market-sim init` for each example, and
`market-sim run` for the quickstart and, with fewer agents, for `overbidding` and `welfare`,
and `market-sim equilibrium` for a smaller `first-price`.
"""

import doctest
import inspect
import re
from functools import cached_property

import matplotlib.pyplot as plt
import pytest
from helpers import SCENARIOS, run

import market_sim as ms
from market_sim.inputs.examples import copy_example, examples

SMALLER = {
    "quickstart": {},
    "overbidding": {"duration": 4, "deviations.0.agents": 40, "deviations.1.agents": 40},
    "welfare": {"duration": 1, "replications": 2},
}


def public():
    modules = {"ms": ms, "ms.figures": ms.figures, "ms.testing": ms.testing}
    for prefix, module in modules.items():
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item) or inspect.isclass(item):
                yield f"{prefix}.{name}", item
            if inspect.isclass(item):
                members = (member for member in vars(item) if not member.startswith("_"))
                yield from ((f"{prefix}.{name}.{each}", getattr(item, each)) for each in members)


PUBLIC = dict(public())
FUNCTIONS = [
    name for name, item in PUBLIC.items() if inspect.isfunction(item) or inspect.ismethod(item)
]
EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_and_its_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    for parameter in signature.parameters.keys() - {"self"}:
        assert re.search(rf"(?m)^ +{parameter}: \S", text), parameter
    assert "Returns:" in text or signature.return_annotation == "None"
    assert ">>>" in text


def test_no_public_result_is_untyped():
    for name, item in PUBLIC.items():
        function = item.func if isinstance(item, cached_property) else getattr(item, "fget", item)
        if inspect.isfunction(function):
            assert inspect.signature(function).return_annotation not in ("Any", "Frame"), name


@pytest.fixture(scope="session")
def new_users_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("new-user")
    for name in examples():
        copy_example(name, folder)
    for name, overrides in SMALLER.items():
        run(SCENARIOS / f"{name}.yaml", folder / "results" / name, overrides=overrides)
    game = {"duration": 5, "equilibrium": {"sellers": ["truthful", {"shift": 1}], "agents": 500}}
    ms.equilibrium(folder / "first-price.yaml", folder / "results/first-price", overrides=game)
    return folder


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, new_users_folder, monkeypatch, few_figures):
    monkeypatch.chdir(new_users_folder)
    text, names = inspect.getdoc(PUBLIC[name]), {"ms": ms, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.DocTestRunner(optionflags=options).run(example)
    plt.close("all")
    assert tried and not failed
