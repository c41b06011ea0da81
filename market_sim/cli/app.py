"""The commands, in the order that --help lists them."""

from __future__ import annotations

from typing import Annotated

import typer

from market_sim.cli import catalogue, explore, rounds, runs, searches, summary
from market_sim.cli.options import Plugins, load_plugins
from market_sim.support.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with: market-sim init && market-sim run quickstart.yaml",
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"market-sim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    plugin: Plugins = None,
) -> None:
    """Simulate crowdsourcing marketplaces, and find out whether lying pays."""
    load_plugins(plugin)


for command in (
    runs.run,
    runs.equilibrium,
    searches.check,
    searches.prove,
    rounds.clear,
    rounds.audit,
    explore.explore,
    searches.falsify,
):
    app.command()(command)
app.command()(summary.summary)
app.command()(runs.report)
app.command()(runs.export)
app.command()(catalogue.init)
app.command()(catalogue.validate)
app.command("list")(catalogue.list_all)
app.command()(catalogue.schema)
