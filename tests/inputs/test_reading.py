"""Markets and scenarios as people save them."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml
from helpers import ROOT, SCENARIOS, market_of, refusal, run, saved, scenario

import market_sim as ms
from market_sim.inputs.schema import json_schema

MARKET = market_of([(["é", "é", "b"], 1234.5)], [[(["é"], 0.25), (["b"], 3)]])
TABLE = "side,id,tasks,price\njob,J1,é|é|b,1234.5\nprovider,P1,é,0.25\nprovider,P1,b,3\n"
TEXTS = {
    "m.csv": TABLE,
    "m.json": json.dumps(MARKET.to_dict(), indent="\t", ensure_ascii=False),
    "m.yaml": yaml.safe_dump(MARKET.to_dict(), allow_unicode=True),
}


def loaded(name, text, **options):
    Path(name).write_text(text, "utf-8")
    return ms.load_market(name, **options)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_encodings_and_line_ends(name, encoding, newline):
    Path(name).write_bytes(TEXTS[name].replace("\n", newline).encode(encoding))
    assert ms.load_market(name) == MARKET


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", " , "),
        TABLE.replace("1234.5", '"$1,234.50"'),
        TABLE.replace("side,id,tasks,price", " Side ,ID,Tasks ,PRICE,").replace("job", "Requester"),
        TABLE.replace("\n", "\n,,,\n\n"),
        f"```csv\n{TABLE}```\n",
        TABLE.replace("0.25", "０．２５"),
        "Bids, week 3\n\n" + TABLE,
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace("provider,P1,é", "provider,P1,e\u0301"),
        "id,value,ask,tasks,side\nP1,,0.25,é,bid\nJ1,1234.5,,é|é|b,job\nP1,,3,b,bid",
    ],
)
def test_spreadsheet_habits(text):
    assert loaded("m.csv", text) == MARKET


@pytest.mark.parametrize(
    "content",
    [TABLE.replace("é", "север").encode("cp1251"), TABLE.encode().replace(b"J1", b"J\xeb")],
)
def test_a_doubtful_encoding_is_not_guessed(content):
    Path("m.csv").write_bytes(content)
    assert "line 2: this is not UTF-8 text" in refusal(ms.load_market, "m.csv")


def test_an_ambiguous_number_names_the_setting():
    text = "side;id;tasks;price\njob;J1;a;1,234\n"
    message = refusal(loaded, "m.csv", text)
    assert "line 2: price: '1,234' is ambiguous" in message and "--decimal" in message
    assert loaded("m.csv", text, decimal="comma").jobs[0].value == 1.234
    assert loaded("m.csv", text, decimal="point").jobs[0].value == 1234


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "0,25", "line 3: this row has 5 cells"),
        ("0.25", "nan", "line 3: price: NaN"),
        ("0.25", "-1", "line 3: price: '-1' is negative"),
        ("0.25", '"0.25', "line 3: cannot read this row"),
        ("P1,b", "J1,b", "line 4: id: the id 'J1' is repeated"),
        ("P1,b", "P1,", "line 4: tasks: the bundle is empty"),
        ("tasks", "tsaks", "Did you mean 'tsaks'"),
    ],
)
def test_a_bad_table_is_located(old, new, message):
    assert message in refusal(loaded, "m.csv", TABLE.replace(old, new))


def test_yaml_keeps_names_and_reads_exponents():
    text = "jobs:\n\t- {id: no, tasks: [on, 010, 1:30, 1e3, 1.10, true], value: 1e3}\nproviders:"
    assert loaded("m.yaml", text).jobs == (
        ("no", ("on", "010", "1:30", "1e3", "1.10", "true"), 1000),
    )


def test_odd_names_survive_a_run_and_its_resolved_scenario():
    Path("s.yaml").write_text(
        "duration: 1e1\ntasks: [no, 010, 1:30]\nplatform: {mechanism: clock-mm}\n"
        "requesters: {on: {arrivals: {initial: 9}, value: 010, tasks: {weights: {010: 1}}}}\n"
        "providers: {010: {arrivals: {per_round: 9}, cost: 1}}\n"
        "deviations: [{group: 010, policy: truthful}]\n"
    )
    for results in (run("s.yaml", "out"), run("out/scenario.yaml")):
        assert set(results.bids.group) == {"on", "010"} and set(results.bids.true_price) == {10, 1}
        assert set(results.bids.tasks.explode()) == {"no", "010", "1:30"}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("{id: J, tasks: [a], value: .nan}", "jobs[1].value: NaN"),
        ("{id: J, tasks: [a], value: .inf}", "jobs[1].value: inf is infinite"),
        ("{id: J, tasks: [a], value: -2}", "jobs[1].value: -2 is negative"),
        ("{id: J, tasks: [], value: 1}", "jobs[1].tasks: the bundle is empty"),
        ("{id: A, tasks: [a], value: 1}", "jobs[1].id: the id 'A' is repeated"),
        (
            "{id: J, tasks: [a], valeu: 1}",
            "jobs[1].valeu: unknown key 'valeu'. Did you mean 'value'?",
        ),
        ("{id: J, tasks: [a], value: 1, value: 2}", "the key 'value' is repeated"),
        ("!!python/object/apply:os.getcwd []", "the tag"),
        ("{id: J, tasks: [a}", "this is not valid YAML"),
    ],
)
def test_a_bad_market_is_located(job, message):
    text = f"jobs:\n  - {{id: A, tasks: [a], value: 1}}\n  - {job}\nproviders: []\n"
    assert f"m.yaml, line 3: {message}" in refusal(loaded, "m.yaml", text)


def test_a_repeated_json_key_is_an_error():
    assert "line 2: the key 'jobs' is repeated" in refusal(
        loaded, "m.json", '{"jobs": [],\n"jobs": []}'
    )


def test_a_task_that_nobody_offers_draws_a_warning():
    with pytest.warns(ms.InputWarning, match=r"'Nrth' \(the nearest offered is 'north'\)"):
        loaded("m.csv", "side,id,tasks,price\njob,J,Nrth,1\nbid,P,north|south,1")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            scenario(workers={"pateince": 1}),
            "providers.workers.pateince: unknown key 'pateince'. Did you mean 'patience'?",
        ),
        (scenario("imc-m"), "Did you mean 'imc-"),
        (
            scenario("imc-ss", workers={"bids": {"integers": [1, 2]}}),
            "workers.bids: imc-ss takes one bid",
        ),
        (
            scenario("imc-ss", workers={"bids": {"choice": [2, 1]}}),
            "workers.bids: imc-ss takes one bid",
        ),
        (
            scenario("imc-sm", {"policy": {"scale": 2}}),
            "clients.policy: requesters cannot use scale(2)",
        ),
        (
            scenario("clock-sm", deviations=[{"group": "clients", "policy": "bandit"}]),
            "single requester",
        ),
        (
            scenario(deviations=[{"group": "worker", "policy": "truthful"}]),
            "Did you mean 'workers'?",
        ),
        (scenario(clients={"policy": {"prefer_wide": 1}}), "for providers only"),
        (scenario(clients={"policy": "scale(2)"}), "Write {scale: 2}"),
        (scenario(clients={"arrivals": {"poisson:5": None}}), "a space after the colon"),
        (scenario(clients={"policy": "scale"}), "Write `{scale: 1.2}`"),
        (scenario(clients={"policy": {"scale": -1}}), "policy.scale: -1 is negative"),
        (scenario(clients={"value_per_task": 1}), "Keep one"),
        (scenario(clients={"value": None}), "'value' is missing"),
        (scenario(clients={"value": {"uniform": [5, 1]}}), "expected [lowest, highest]"),
        (scenario(clients={"value": {"column": "fare"}}), "a column needs a trace"),
        (scenario(clients={"size": {"integers": [0, 2]}}), "0 cannot be a count"),
        (scenario(clients={"tasks": {"weights": {"t9": 1}}}), "unknown task 't9'"),
        (scenario(workers={"service_time": 1}), "Add return_after"),
        (scenario(interval=0), "platform.interval: a length of time cannot be 0"),
        (scenario(interval=1e-300), "too small"),
        (scenario(duration=0.5), "ends before the first round"),
        (scenario(warm_up=15), "leaves no round to measure"),
        (scenario(replications=0), "from 1 up"),
        (scenario(providers=[1]), "expected groups by name"),
    ],
)
def test_a_bad_scenario_gets_one_located_message(data, message, cli):
    status, out, err = cli("run", saved(data))
    assert (status, out, err.count("\n")) == (2, "", 1) and not Path("results").exists()
    assert err.startswith("error: scenario.yaml, line ") and message in err


def test_shipped_and_documented_scenarios_fit_the_json_schema():
    files = (path for top in ("scenarios", "docs") for path in (ROOT / top).rglob("*.yaml"))
    texts = [path.read_text("utf-8") for path in files]
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        texts += re.findall(r"(?s)```yaml\n(.*?)```", page.read_text("utf-8"))
    scenarios = [data for data in map(yaml.safe_load, texts) if "platform" in data]
    assert len(scenarios) > len(list(SCENARIOS.glob("*.yaml")))
    jsonschema.Draft202012Validator.check_schema(schema := json_schema())
    validator = jsonschema.Draft202012Validator(schema)
    for data in scenarios:
        validator.validate(data)
        assert not validator.is_valid(data | {"duration": "long"})
    for bad in ({}, {"platform": {}}, {"platform": {"mechanism": "a"}, "providers": {"w": {}}}):
        assert not validator.is_valid(bad)


def test_one_keys_default_does_not_leak_into_anothers_schema():
    schema = json_schema()
    assert schema["properties"]["name"]["default"] == "scenario"
    assert "default" not in schema["$defs"]["Platform"]["properties"]["mechanism"]
