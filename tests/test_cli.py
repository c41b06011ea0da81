import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, SCENARIOS, run, saved, scenario, shipped_market

import market_sim as ms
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
def test_every_example_is_listed_copied_and_valid(name, cli):
    assert name in cli("list").out
    assert cli("init", name).status == 0
    status, out, err = cli("validate", f"{name}.yaml")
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


def test_a_crash_does_not_look_like_a_finding(cli, monkeypatch):
    monkeypatch.setattr(ms, "audit", lambda *arguments, **options: 1 / 0)
    assert cli("audit", BUDGET_CHECK, "-m", "imc-ss").status == 4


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
