import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import (
    COMMAND,
    ROOT,
    SCENARIOS,
    market_of,
    refusal,
    run,
    saved,
    scenario,
    shipped_market,
)

import market_sim as ms

MCAFEE = ROOT / "docs/examples/mcafee.py"


@pytest.mark.parametrize(
    ("buyers", "sellers", "trades", "fee", "payment"),
    [  # the examples of erelsgl/auctions
        ([17, 14, 13, 9, 6], [1, 4, 5, 8, 11], 4, 8.5, 8.5),
        ([17, 14, 13, 9, 6], [1, 4, 5, 8, 13], 3, 9, 8),
        ([9, 8], [3, 4], 1, 8, 4),
        ([9, 4], [3, 8], 1, 6, 6),
        ([9], [4], 0, None, None),
    ],
)
def test_mcafee_gives_the_published_figures(buyers, sellers, trades, fee, payment):
    ms.load_plugin(MCAFEE)
    market = market_of([(["t1"], value) for value in buyers], [[(["t1"], ask)] for ask in sellers])
    outcome = ms.clear(market, "mcafee")
    assert list(outcome.jobs.values()) == [fee] * trades
    assert list(outcome.providers.values()) == [(0, payment)] * trades
    assert not ms.audit(market, "mcafee").violated


@pytest.mark.slow
def test_a_plugin_runs_in_workers_beside_a_built_in(cli):
    unit = {"size": 1, "bids": 1}
    data = scenario(
        "mcafee", {"size": 1}, unit, tasks=1, sweep={"platform.mechanism": ["mcafee", "imc-mm"]}
    )
    assert cli("run", saved(data), "--plugin", MCAFEE, "--workers", 2, "--out", "out").status == 0
    own, built_in = (rounds for _, rounds in ms.load_results("out").rounds.groupby("point"))
    assert (own.detail_trades.fillna(0) == own.jobs_done).all() and own.jobs_done.sum() > 0
    assert own.detail_nu.isna().all() and built_in.detail_nu.notna().all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: 1 / 0, "raised ZeroDivisionError"),
        (lambda m: None, "not an ms.Outcome"),
        (lambda m: ms.Outcome(m, ["J9"]), "'J9' is not the id of a job"),
        (lambda m: ms.Outcome(m, {}, {"P1": (3, 1)}), "has no bid 3"),
        (lambda m: ms.Outcome(m, {}, {"P1": (0, float("nan"))}), "the payment of 'P1' is nan"),
        (lambda m: ms.Outcome(m, ["J1"]), "too few of 't1'"),
    ],
)
def test_a_fault_names_the_mechanism_and_saves_the_market(function, message):
    ms.mechanism("faulty")(function)
    market = shipped_market("walk-through")
    with pytest.raises(ms.MechanismError, match="mechanism 'faulty'") as caught:
        ms.clear(market, "faulty")
    assert message in str(caught.value) and ms.load_market(caught.value.saved) == market


def test_details_of_mixed_types_are_kept_as_text():
    ms.mechanism("moody")(
        lambda m: ms.Outcome(m, details={"mood": "odd" if len(m.jobs) % 2 else 0.5})
    )
    assert set(run(scenario("moody", replications=2)).rounds.detail_mood) == {"odd", "0.5"}


def test_a_built_in_cannot_be_replaced():
    assert "built-in" in refusal(ms.mechanism, "imc-ss")
    assert "built-in" in refusal(ms.policy, "scale")


def test_a_broken_plugin_file_is_bad_input(cli):
    Path("broken.py").write_text("x = 1\ny = nowhere\n")
    status, _, err = cli("list", "--plugin", "broken.py")
    assert status == 2 and "NameError" in err and "line 2" in err and "Traceback" not in err


HELPER = """import functools
def fail(*anything):
    raise KeyError
def logged(function):
    return functools.wraps(function)(lambda *given: function(*given))
"""
# In each, the third line of the user's file is at fault.
FAULTS = {
    "library": "def f(x):\n json.loads('')\nms.KIND('f')(f)",
    "compiled library": "def f(x):\n numpy.random.default_rng(1).choice([])\nms.KIND('f')(f)",
    "our code": "def f(x):\n ms.load_market('nowhere.yaml')\nms.KIND('f')(f)",
    "helper": "def f(x):\n beside.fail()\nms.KIND('f')(f)",
    "decorated": "def f(x):\n json.loads('')\nms.KIND('f')(beside.logged(f))",
    "partial": "def f(k, x):\n json.loads('')\nms.KIND('f')(functools.partial(f, 1))",
    "__init__": "class F:\n def __init__(s): json.loads('')\n"
    " def clear(s, market): pass\n def report(s, view): pass\nms.KIND('f')(F)",
}
CASES = {
    f"{kind}, {name}": code.replace("KIND", kind)
    for kind in ("mechanism", "policy")
    for name, code in FAULTS.items()
} | {
    "learn": "class F:\n def learn(s, feedback): json.loads('')\n"
    " def report(s, view): return view.prices\nms.policy('f')(F)",
    "attribute": "def f(view):\n view.attributes['age']\nms.policy('f')(f)",
    "assumes": "def f(k, x):\n json.loads('')\n"
    "ms.mechanism('f', assumes=functools.partial(f, 1))(lambda market: ms.Outcome(market))",
    "import": "\nbeside.fail()",
    "syntax of a helper": "\nimport unfinished",
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_names_the_line_of_the_users_file(case, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("market_sim.support.plugins.loading._loaded", {})
    monkeypatch.setattr("market_sim.mechanisms.catalogue.MECHANISMS._added", {})
    Path("beside.py").write_text(HELPER)
    Path("unfinished.py").write_text("def")
    imports = "import beside, functools, json, numpy, market_sim as ms"
    Path("own.py").write_text(f"{imports}\n{CASES[case]}")
    data = scenario(workers={"policy": "f"}) if "ms.policy" in CASES[case] else scenario("f")
    status, _, err = cli("run", saved(data), "--plugin", "own.py", "--workers", 1)
    del sys.modules["beside"]
    assert status in (2, 3) and "own.py, line 3" in err and "Traceback" not in err
    assert ("beside.py, line 3, called from own.py" in err) == ("beside.fail" in CASES[case])


def test_an_entry_point_is_found():
    Path("shop-1.dist-info").mkdir()
    Path("shop-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: shop\nVersion: 1\n")
    Path("shop-1.dist-info/entry_points.txt").write_text("[market_sim.plugins]\nshop = shop\n")
    Path("shop.py").write_text(MCAFEE.read_text())
    command = [*COMMAND, "clear", SCENARIOS / "markets/walk-through.yaml", "-m", "mcafee"]
    ran = subprocess.run(
        command, env={**os.environ, "PYTHONPATH": os.getcwd()}, capture_output=True, text=True
    )
    assert ran.returncode == 0 and ran.stdout.startswith("mcafee: 0 jobs done")


@pytest.mark.parametrize(
    "line",
    ["return market.jobs[0].attributes['skill']", "return ms.Outcome(market, {'nobody': 1})"],
)
def test_a_mechanisms_misuse_of_our_objects_names_its_line(line, cli):
    code = f"import market_sim as ms\n@ms.mechanism('slip')\ndef slip(market):\n    {line}\n"
    Path("slip.py").write_text(code)
    ran = cli("clear", SCENARIOS / "markets/walk-through.yaml", "-m", "slip", "--plugin", "slip.py")
    assert ran.status == 2 and "slip.py, line 4" in ran.err
