import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest
import typer
from helpers import COMMAND, SCENARIOS, run, saved, scenario, shipped_market

import market_sim as ms
from market_sim.cli.app import app
from market_sim.inputs.examples import examples
from market_sim.support import progress

BUDGET_CHECK = SCENARIOS / "markets/budget-check.yaml"


def test_json_is_what_python_gives(cli):
    market = shipped_market("budget-check")
    status, out, _ = cli("clear", BUDGET_CHECK, "--mechanism", "imc-ss", "--json")
    assert (status, json.loads(out)) == (0, ms.clear(market, "imc-ss").to_dict())
    status, out, _ = cli("audit", BUDGET_CHECK, "--mechanism", "imc-ss", "--json")
    assert (status, json.loads(out)) == (1, ms.audit(market, "imc-ss").to_dict())
    assert cli("audit", BUDGET_CHECK, "--mechanism", "clock-sm").status == 0


@pytest.mark.parametrize("name", examples())
def test_every_example_is_listed_copied_and_valid(name, cli, monkeypatch):
    monkeypatch.setattr("market_sim.mechanisms.catalogue.MECHANISMS._added", {})
    assert name in cli("list").out
    assert cli("init", name).status == 0
    plugins = (f"--plugin={file}" for file in Path().glob("*.py"))
    status, out, err = cli("validate", f"{name}.yaml", *plugins)
    assert (status, err) == (0, "") and "is a valid" in out


def test_quickstart_trades_and_init_keeps_an_edit(cli):
    cli("init")
    status, out, _ = cli("run", "quickstart.yaml")
    assert status == 0 and "Jobs done" in out and "Why little" not in out
    Path("quickstart.yaml").write_text("mine")
    assert cli("init").status == 2 and Path("quickstart.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "nowhere.yaml"),
        ("run", BUDGET_CHECK),
        ("run", SCENARIOS / "quickstart.yaml", "--workers", 0),
        ("run", SCENARIOS / "quickstart.yaml", "--set", "duration"),
        ("run", SCENARIOS / "quickstart.yaml", "--unit", "0:99"),
        ("run", SCENARIOS / "quickstart.yaml", "--out", BUDGET_CHECK / "below"),
        ("clear", SCENARIOS / "quickstart.yaml", "-m", "imc-ss"),
        ("clear", BUDGET_CHECK, "-m", "imc"),
        ("clear", BUDGET_CHECK),
        ("audit", BUDGET_CHECK),
        ("audit", BUDGET_CHECK, "-m", "imc-ss", "--agent", "P9"),
        ("report", "."),
        ("init", "quikstart"),
    ],
    ids=lambda arguments: " ".join(Path(str(word)).name for word in arguments),
)
def test_bad_input_is_status_2(arguments, cli):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "") and "rror: " in err and "Traceback" not in err


@pytest.mark.parametrize(
    "failure",
    [
        ZeroDivisionError(),
        EOFError(),
        typer.Abort(),
        GeneratorExit(),
        SystemExit(1),
        SystemExit(0),
        SystemExit("a library gave up"),
    ],
    ids=repr,
)
def test_a_crash_looks_like_neither_a_finding_nor_a_pass(failure, cli, monkeypatch):
    monkeypatch.setattr(ms, "audit", Mock(side_effect=failure))
    status, _, err = cli("audit", BUDGET_CHECK, "-m", "imc-ss")
    assert status == 4 and type(failure).__name__ in err and "not a finding" in err


def test_an_error_that_cannot_be_printed_keeps_its_status(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Mock(write=Mock(side_effect=OSError("the disk is full"))))
        assert cli("audit", "nowhere.yaml", "-m", "imc-ss").status == 2


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_a_bare_command_runs_or_says_what_is_missing(command, cli):
    status, out, err = cli(*command.split())
    if command in ("init", "list", "schema"):
        assert status == 0 and out
    else:
        assert status == 2 and ("Missing" if command else "Usage") in err
    assert cli(*command.split(), "--help").status == 0


def test_a_closed_pipe_does_not_look_like_a_finding():
    with subprocess.Popen(
        [*COMMAND, "schema"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 141


def test_help_loads_nothing_heavy():
    code = "import sys, market_sim.cli.app; print({'numba', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_names_do_not_steer_the_terminal(cli):
    out = cli("run", saved(scenario(name="[red]\x1b[2J"))).out
    assert out.startswith("[red]\\x1b[2J: ")


@pytest.mark.parametrize("terminal", [False, True])
def test_long_work_shows_progress_on_standard_error(terminal, cli, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    _, out, err = cli("audit", BUDGET_CHECK, "-m", "imc-ss", "--json")
    assert "Auditing" in err and json.loads(out)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (scenario(providers={}), "found no supply"),
        (
            scenario("imc-ss", {"size": 1}, {"arrivals": {"per_round": 1}}, tasks=1),
            "faced a monopoly",
        ),
        (
            scenario("imc-sm", {"value": 0.01}, {"arrivals": {"per_round": 60}}),
            "the budget check cancelled",
        ),
        (
            scenario("clock-mm", {"value": 0.001}, {"arrivals": {"per_round": 60}}),
            "worth too little",
        ),
        (scenario(clients={"patience": 0}), "took part in no round"),
    ],
)
def test_the_summary_says_why_nothing_trades(data, reason):
    text = " ".join(str(run(data)).split())
    assert "Why nothing trades" in text
    assert reason in text.partition("Of the jobs,")[2].partition(";")[0]


def test_init_suggests_a_report_where_there_is_a_verdict_to_read(cli):
    assert cli("init", "demo").out.endswith("market-sim run demo.yaml --report\n")
    assert cli("init", "single-bid").out.endswith("market-sim run single-bid.yaml\n")


def test_a_run_ends_with_the_scenarios_note_which_changes_no_result(cli):
    assert cli("run", saved(scenario(duration=2)), "--out", "out").status == 0
    status, out, err = cli("run", saved(scenario(duration=2, note="See \x1b[2J.")), "--out", "out")
    assert status == 0 and "has these results already" in err
    assert out.endswith("\n\nSee \\x1b[2J.\n")
