"""`check`: its table, its files, its exit status, and plug-ins that misbehave."""

import html
import json
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import market_of, refusal, saved, scenario

import market_sim as ms
from market_sim.incentives import crew
from market_sim.incentives.guard import Guard
from market_sim.incentives.schedule import SearchSchedule, SearchTask
from market_sim.incentives.scorecard import PropertyResult, Scorecard, notes_on
from market_sim.mechanisms.catalogue import MECHANISMS
from market_sim.mechanisms.mechanism import OutsideAssumptions
from market_sim.workers.serialization import pack

LIES = ["price", "stay", "time", "bundle", "split", "pair", "pair_with_side_payments", "padding"]


@pytest.mark.slow
def test_the_clock_keeps_its_claims_and_falls_to_the_other_kinds(in_process, cli):
    status, out, _ = cli("check", "-m", "clock-sm", "--out", "out", "--json", "--markets", 40)
    properties = json.loads(out)["properties"]
    assert list(properties) == ["feasible", "individually_rational", "budget_balanced", *LIES]
    broken = [name for name, each in properties.items() if each["broken"]]
    assert (status, broken) == (0, [name for name in LIES if name not in ("price", "pair")])
    for name, each in properties.items():
        assert list(each) == ["broken", "markets", "traded", "tried", "counterexample", "status"]
        assert each["status"] == ("broken" if each["broken"] else "not_found")
        assert each["broken"] or each["traded"] == 40
        assert each["markets"] >= each["traded"] and (each["tried"] > 0) == (name in LIES)
        assert each["counterexample"] == (f"out/{name}.yaml" if each["broken"] else None)
    for file in Path("out").glob("*.yaml"):
        command, name, *rest = shlex.split(re.search("with: market-sim (.*)", file.read_text())[1])
        assert cli(command, f"out/{name}", *rest).status == (command == "audit")
    page = Path("out/check.html").read_text("utf-8")
    assert page.count('class="evidence"') == 6 and "http" not in page and "holds" not in page
    assert "is there already" in cli("check", "-m", "clock-sm", "--out", "out").err


PICKY = """import market_sim as ms
@ms.mechanism("picky", single_requester=True, single_bid=True, claims=["truthful"])
def picky(market, motto="", extra=0):
    if (motto, extra) != ("it's <b>,  $HOME: 1", 0.5):
        return ms.Outcome(market)
    return ms.Outcome(market, [], {p.id: (0, p.bids[0].ask + extra) for p in market.providers})
"""


@pytest.mark.slow
def test_the_page_has_the_commands_that_replay_each_counterexample(in_process, monkeypatch):
    monkeypatch.setattr(MECHANISMS, "_added", {})
    Path("my rule.py").write_text(PICKY)
    Path("far/away").mkdir(parents=True)
    Path("link").symlink_to("far/away")
    ms.load_plugin("my rule.py")
    named = {"picky": {"motto": "it's <b>,  $HOME: 1", "extra": 0.5}}
    card = ms.check(named, markets=3, out="link/out", progress=False)
    shown = re.findall('<pre class="command">(.*?)</pre>', card.page.read_text("utf-8"))
    commands = [html.unescape(re.sub("</?span>", "", each)) for each in shown]
    files = Path("link/out").glob("*.yaml")
    assert sorted(commands) == sorted(re.search("with: (.*)", f.read_text())[1] for f in files)

    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": "link/out", "env": {**os.environ, "PATH": path}, "capture_output": True}
    audit, clear = (
        subprocess.run(command, shell=True, text=True, **options)
        for command in commands
        if " stay" in command
    )
    assert (audit.returncode, clear.returncode) == (1, 0), audit.stderr
    assert "1 provider hired" in clear.stdout


def posted_price(market):
    """Hires everyone who asks 5 or less, at 5."""
    hires = {each.id: (0, 5) for each in market.providers if each.bids[0].ask <= 5}
    return ms.Outcome(market, [], hires)


@pytest.mark.parametrize(("claims", "status"), [(["truthful", "pair"], 0), (["split"], 1)])
@pytest.mark.slow
def test_only_a_claimed_property_sets_the_exit_status(claims, status, in_process, cli):
    ms.mechanism("posted", single_requester=True, single_bid=True, claims=claims)(posted_price)
    ran = cli("check", "-m", "posted", "--markets", 10)
    assert ran.status == status and "holds" not in ran.out
    assert re.search(r"split +(yes|no) +BROKEN", ran.out)
    assert re.search(r"price +(yes|no) +not found +\d", ran.out)
    assert re.search(r"budget_feasible +no +does not apply", ran.out)
    assert Path("posted-check/split.yaml").exists() and not Path("posted-check/check.html").exists()


def test_truthful_claims_stay_for_a_class_alone():
    assert MECHANISMS.find("clock-sm").claimed & set(LIES) == {"price"}
    assert MECHANISMS.find("omz").claimed & set(LIES) == {"price", "stay"}


@pytest.mark.slow
def test_a_plugin_that_raises_or_returns_nonsense_is_reported_and_the_rest_goes_on(in_process):
    @ms.mechanism("brittle", single_requester=True, single_bid=True, claims=["truthful"])
    def brittle(market):
        if len(market.providers) == 5:
            return "<script>"
        sorted(market.providers, key=lambda each: 1 / each.bids[0].ask)
        return posted_price(market)

    card = ms.check("brittle", markets=15, out="out", progress=False)
    failures = {each.evidence.split()[2]: ms.load_market(each.file) for each in card.failures}
    assert len(failures["returned"].providers) == 5
    assert [each.bids[0].ask for each in failures["raised"].providers] == [0]
    assert "ZeroDivisionError" in refusal_of(failures["raised"], "brittle")
    assert card.violated and card.properties["feasible"].broken and card.properties["split"].broken
    assert card.properties["price"].tried > 100 and not card.properties["price"].broken
    assert "<script>" not in card.page.read_text("utf-8")


def refusal_of(market, mechanism):
    with pytest.raises(ms.MechanismError) as caught:
        ms.clear(market, mechanism)
    return str(caught.value)


def test_a_plugin_with_two_answers_is_never_called_manipulable(in_process, monkeypatch):
    monkeypatch.setattr("market_sim.incentives.schedule._FIRST_DRAWS", 20)
    calls = iter(range(10**9))

    @ms.mechanism("fickle", single_requester=True, claims=["truthful"])
    def fickle(market):
        return ms.Outcome(
            market, [], {each.id: (0, 1e12 + next(calls) * 1e6) for each in market.providers}
        )

    card = ms.check("fickle", markets=1, progress=False)
    assert "context.rng" in card.failures[0].evidence
    assert not any(card.properties[name].broken for name in LIES)


def test_an_alarm_ends_a_hang_even_if_the_plugin_catches_exceptions():
    @ms.mechanism("sleepy")
    def sleepy(market):
        while True:
            try:
                time.sleep(60)
            except Exception:
                continue

    mechanism, market = MECHANISMS.find("sleepy"), market_of([("a", 1)], [])
    guard = Guard(mechanism, 0.05, False, None)
    with pytest.raises(OutsideAssumptions), guard.watch(market):
        mechanism.allocate(market)
    (breakdown,) = guard.breakdowns.values()
    assert breakdown.problem.startswith("hung") and breakdown.market == market


def test_a_slow_import_is_not_a_hang(monkeypatch):
    Path("heavy.py").write_text("import time\ntime.sleep(0.3)\n")
    monkeypatch.syspath_prepend(Path.cwd())
    ms.mechanism("importer")(lambda market: __import__("heavy") and ms.Outcome(market))
    mechanism, market = MECHANISMS.find("importer"), market_of([("a", 1)], [])
    guard = Guard(mechanism, 0.2, False, None)
    with guard.watch(market):
        mechanism.allocate(market)
    assert not guard.breakdowns


@pytest.mark.parametrize(
    ("misdeed", "said"),
    [("os._exit(1)", "crashed"), ("signal.setitimer(0, 0); time.sleep(600)", "hung")],
)
@pytest.mark.slow
def test_a_worker_that_dies_or_never_answers_leaves_its_market_behind(misdeed, said, monkeypatch):
    monkeypatch.setattr(crew, "_GRACE", 0.5)
    Path("mine.py").write_text(
        "import os, signal, time\nimport market_sim as ms\n"
        f"@ms.mechanism('{said}')\ndef rule(market):\n"
        f"    if len(market.providers) == 3:\n        {misdeed}\n"
        "    return ms.Outcome(market)\n"
    )
    ms.load_plugin("mine.py")
    schedule = SearchSchedule(["feasible"], set(), None)
    task = schedule.next_task(True)
    package = pack(crew.Subject(MECHANISMS.find(said), 0, None, 0.5, {}))
    worker = crew._Worker(package, Path("journal").absolute(), 0.5)
    try:
        future = worker.start(task, time.time() + 600, False)
        while not (done := worker.result(future)):
            time.sleep(0.05)
    finally:
        worker.pool.close()
    breakdown, place = done.result
    assert breakdown.problem.startswith(said) and len(breakdown.market.providers) == 3
    schedule.record(task, done.result, 0)
    assert schedule.next_task(True) == SearchTask(("feasible",), 0, task.wanted, {place: breakdown})


@pytest.mark.slow
def test_a_plugin_and_a_scenario_reach_the_workers(cli):
    Path("fussy.py").write_text(
        "import market_sim as ms\n@ms.mechanism('fussy')\n"
        "def fussy(market):\n    [each.attributes['mood'] for each in market.providers]\n"
        "    return ms.Outcome(market)\n"
    )
    saved(scenario(workers={"attributes": {"quality": 1}}))
    words = ("check", "-m", "fussy", "--plugin", "fussy.py", "--from", "scenario.yaml")
    status, out, _ = cli(*words, "--workers", 1, "--seconds", 600)
    assert status == 5 and "reads the attribute 'mood'" in " ".join(out.split())


def test_bad_arguments_are_refused_before_any_work():
    Path("file").touch()
    assert "is a file" in refusal(ms.check, "clock-sm", out="file/out")
    assert "seconds" in refusal(ms.check, "clock-sm", seconds=-1)
    assert "markets" in refusal(ms.check, "clock-sm", markets=0)
    assert "Did you mean 'split'?" in refusal(ms.mechanism, "mine", claims=["splitt"])


@pytest.mark.parametrize(
    ("broken", "traded", "notes"),
    [
        (["stay", "time", "split"], 1, ["may be all that breaks time, split."]),
        (["price", "stay"], 1, []),
        (["time", "split"], 1, []),
        (["stay"], 0, ["A lie can pay where there were none."]),
    ],
)
def test_the_notes_say_what_a_broken_row_does_not_show(broken, traded, notes):
    results = {name: PropertyResult(True, 2, traded, 9, exhibit="any") for name in broken}
    *said, _ = notes_on(Scorecard("m", results, {}, [], "", broken))
    assert len(said) == len(notes)
    assert all(note in sentence for note, sentence in zip(notes, said, strict=True))
