"""What a release promises, as data. `test_release.py` holds today's code to it.

`python tests/release.py FOLDER` records the installed market-sim. `tests/data/release-1` was
recorded from c4ac8d2, and is never recorded again.
"""

import inspect
import json
import sys
from pathlib import Path

import typer
from helpers import FAST, SCENARIOS, lively, run, scenario, shipped_market

import market_sim as ms
from market_sim.cli.app import app
from market_sim.inputs.schema import json_schema

SEEDED_TABLES = ("rounds", "bids", "visits")
TABLES = ("points", *SEEDED_TABLES, "gains", "deviations", "timings")
_SHORT = {"duration": 8, "replications": 2}
_DRAWN = {"cost": {"lognormal": {"median": 3, "sigma": 0.8}}, "policy": {"noise": 0.3}}
_RUSH = {
    "arrivals": {"poisson": {"rates": [2, 9], "step": 1.5}},
    "value": {"normal": {"mean": 30, "sd": 9}},
    "tasks": {"weights": {"t1": 3, "t2": 1}},
    "patience": {"choice": [0.2, 1, 3]},
    "policy": {"hold_out": 20},
}
_LIE = [{"group": "workers", "policy": {"scale": 1.5}, "agents": 6}]
RUNS = {
    "mechanisms": scenario(
        workers={"bids": 1}, duration=3, sweep={"platform.mechanism": [*FAST, "vcg-mm"]}
    ),
    "returning": lively("imc-mm", "bandit", warm_up=2, deviations=_LIE, **_SHORT),
    "distributions": scenario("clock-mm", _RUSH, _DRAWN, 0.7, deviations=_LIE, **_SHORT),
    "best-response": lively("pay-as-bid-sm", {"best_response": 6}, duration=3),
    "trace": SCENARIOS / "deliveries.yaml",
}


def results_of(name):
    return run(RUNS[name], overrides={"replications": 1} if name == "trace" else None)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in parameters
    ]


def signatures():
    modules = {"ms": ms, "ms.figures": ms.figures, "ms.testing": ms.testing}
    named = {
        f"{prefix}.{name}": getattr(module, name)
        for prefix, module in modules.items()
        for name in module.__all__
    }
    for owner in (ms.Market, ms.Outcome, ms.Findings, ms.Results):
        methods = (name for name in vars(owner) if not name.startswith("_"))
        named |= {f"ms.{owner.__name__}.{name}": getattr(owner, name) for name in methods}
    made_by_users = (ms.Outcome, ms.Results, ms.InputError, ms.MechanismError)
    return {
        name: signature(item) if inspect.isroutine(item) and callable(item) else []
        for name, item in named.items()
    } | {f"ms.{each.__name__}": signature(each) for each in made_by_users}


def attributes():
    """The public attributes of what the functions return, and of what plug-ins are given."""
    market, given = shipped_market("budget-check"), {}

    @ms.policy("release-spy")
    class Spy:
        def report(self, view):
            given["View"] = view
            return view.prices

        def learn(self, feedback):
            given["Feedback"] = feedback

    run(scenario(workers={"policy": "release-spy"}, duration=2))
    outcome, findings = ms.clear(market, "pay-as-bid-sm"), ms.audit(market, "imc-ss")
    objects = {
        **given,
        "past round": given["View"].history[-1],
        "job": market.jobs[0],
        "provider": market.providers[0],
        "bid": market.providers[0].bids[0],
        "Outcome": outcome,
        "hire": next(iter(outcome.providers.values())),
        "Findings": findings,
        "lie": findings.deviations[0],
        "Falsification": ms.falsify("clock-sm", markets=1),
    }
    return {
        name: {
            "names": sorted(key for key in dir(item) if not key.startswith("_")),
            "unpacks to": len(item) if isinstance(item, tuple) else None,
        }
        for name, item in objects.items()
    }


def flags():
    def described(command):
        arguments = (p for p in command.params if p.param_type_name == "argument")
        options = (p for p in command.params if p.param_type_name == "option")
        return {
            "arguments": [p.name for p in arguments],
            "options": {
                flag: "required" if p.required else repr(p.default)
                for p in options
                for flag in p.opts
            },
        }

    root = typer.main.get_command(app)
    return {name: described(each) for name, each in {"": root, **root.commands}.items()}


def scenario_keys():
    def sections(schema):
        return {
            "": schema,
            "platform": schema["properties"]["platform"],
            "requesters": schema["properties"]["requesters"]["additionalProperties"],
            "providers": schema["properties"]["providers"]["additionalProperties"],
            "deviations": schema["properties"]["deviations"]["items"],
        }

    schema, keys = json_schema(), {}
    unswept = sections(schema.get("else", schema))  # a sweep may supply a required key
    for name, section in sections(schema).items():
        if "$ref" in section:
            section = schema["$defs"][section["$ref"].rpartition("/")[2]]
        required = section.get("required") or unswept[name].get("required", ())
        keys[name] = {
            key: "required" if key in required else each.get("default")
            for key, each in section["properties"].items()
        }
    return keys


def shape(data):
    """JSON with each value replaced by its kind. A list is known by its first item."""
    if isinstance(data, dict):
        return {key: shape(value) for key, value in data.items()}
    if isinstance(data, list):
        return {"first item": shape(data[0])} if data else {}
    return "number" if type(data) in (int, float) else type(data).__name__


def shapes():
    market = shipped_market("mm-queue-jumping")
    sweep = {"platform.mechanism": ["pay-as-bid-mm", "imc-mm"]}
    results = run(scenario(duration=2, replications=2, sweep=sweep, deviations=_LIE))
    frames = {table: getattr(results, table) for table in TABLES} | {
        "summary": results.summary(),
        "groups": results.groups(),
        "compare": results.compare("pay-as-bid-mm", "imc-mm"),
        "efficiency": results.efficiency(2),
        "utility_curve": ms.utility_curve(market, "imc-mm", "J3"),
    }
    documents = {
        "market": market.to_dict(),
        "clear": ms.clear(market, "imc-mm").to_dict(),
        "audit": ms.audit(market, "imc-mm", withhold=True).to_dict(),
        "audit of results": ms.audit(results, rounds=1, trials=10).to_dict(),
        "manifest": results.manifest,
    }
    kinds = {
        name: {column: dtype.kind for column, dtype in frame.dtypes.items()}
        for name, frame in frames.items()
    }
    return {"json": shape(json.loads(json.dumps(documents))), "columns": kinds}


PARTS = {part.__name__: part for part in (signatures, attributes, flags, scenario_keys, shapes)}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for part, record in PARTS.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in record().items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name in RUNS:
        results = results_of(name)
        for table in SEEDED_TABLES:
            getattr(results, table).to_parquet(
                folder / f"{name}-{table}.parquet", compression="zstd"
            )
