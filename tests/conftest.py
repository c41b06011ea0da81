import os
import signal
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from market_sim.cli import main

os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C, and so would the programs that tests stop with it.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "long", settings.get_profile("quick"), max_examples=5000, derandomize=False
)
settings.load_profile("quick")


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit:
            main([str(argument) for argument in arguments])
        return Ran(exit.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def in_process(monkeypatch):
    """`check` starts no worker, which would take a second or two."""
    from market_sim.incentives import crew

    monkeypatch.setattr(crew, "_crew", lambda subject, *_: [crew._InProcess(subject)])


@pytest.fixture
def few_figures(monkeypatch):
    """Reports keep only these figures, since each takes a second. test_report.py draws them all."""
    from market_sim.analysis import report_contents

    kept = {"deviation_gains", "learning_0", "utility_curve", "group_utility"}
    every = report_contents.report_sections

    def sections(results):
        return [s._replace(cells=[c for c in s.cells if c.figure in kept]) for s in every(results)]

    monkeypatch.setattr(report_contents, "report_sections", sections)
