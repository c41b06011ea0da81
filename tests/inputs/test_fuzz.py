"""The readers give a result or our own input error, whatever they are fed.

For a long run: pytest tests/inputs/test_fuzz.py --hypothesis-profile long
"""

import copy
import gzip
import io
import json
import zipfile
from pathlib import Path

import pytest
import yaml
from helpers import SCENARIOS, lively
from hypothesis import given, settings
from hypothesis import strategies as st
from table_files import FORMS, zipped
from traces import jobs_from

import market_sim as ms
from market_sim.experiments.description import describe_run
from market_sim.experiments.plan import load_plan
from market_sim.inputs.draft import draft

pytestmark = pytest.mark.filterwarnings("ignore::market_sim.InputWarning")

TOKENS = [
    *(bytes([byte]) for byte in b",;\t\n\r\"'|:-[]{}#&*!?. 0\x00\xff\xe9"),
    *b"<<: &a *a --- .nan 1e999 1e-999 null 1,234".split(),
    *b"31/02/19 +99:00 sep= \\ud800 \xef\xbb\xbf \xff\xfe".split(),
    b"9" * 400,
]
WALK_THROUGH = SCENARIOS / "markets/walk-through.yaml"
SAMPLES = {
    "m.yaml": WALK_THROUGH.read_bytes(),
    "m.json": json.dumps(ms.load_market(WALK_THROUGH).to_dict()).encode(),
    "m.csv": b"side,id,tasks,price\njob,J1,a|b,12.5\nprovider,P1,a,1\nprovider,P1,b,2\n",
    "deliveries.yaml": (SCENARIOS / "deliveries.yaml").read_bytes(),
    "deliveries.csv": b"".join((SCENARIOS / "deliveries.csv").read_bytes().splitlines(True)[:4]),
    "welfare.yaml": (SCENARIOS / "welfare.yaml").read_bytes(),
}
WORDS = [
    "uniform",
    "integers",
    "choice",
    "weights",
    "column",
    "poisson",
    "rates",
    "step",
    "trace",
    "time",
    "scale",
    "bandit",
    "scales",
    "seed",
    "workers",
    "t1",
    "",
    "a.b",
    "0",
    *("until", "grid", "random", "per_task", "x", "all", "%", "%Y"),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2)
    ),
    max_leaves=5,
)


def is_read_or_refused(read):
    try:
        return read() is not None
    except ms.InputError as error:
        return len(str(error)) < 2000


def planned(source):
    plan = load_plan(source)
    if plan.points[0].prepared.sites and plan.points[0].prepared.tasks_a_round < 1000:
        plan.points[0].prepared.world(0).newcomers(1, True)
    return describe_run(plan).scenario_text(Path())


EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 8), st.sampled_from(TOKENS) | st.binary(max_size=3)),
    max_size=4,
)
SHEET = "xl/worksheets/sheet1.xml"


def mangled(sample, edits):
    content = bytearray(sample)
    for share, length, token in edits:
        at = int(share * 9973) % (len(content) + 1)
        content[at : at + length] = token
    return bytes(content)


@pytest.mark.parametrize("name", SAMPLES)
@given(EDITS)
def test_mangled_files(name, edits):
    content = mangled(SAMPLES[name], edits)
    for other, sample in SAMPLES.items():
        Path(other).write_bytes(content if other == name else sample)
    if name.startswith("m."):
        assert is_read_or_refused(lambda: ms.clear(ms.load_market(name), "imc-mm"))
    else:
        assert is_read_or_refused(lambda: planned(Path(name).with_suffix(".yaml")))


@pytest.mark.parametrize("name", FORMS)
@settings(max_examples=max(settings().max_examples // 3, 40))
@given(EDITS, st.booleans())
def test_mangled_tables(name, edits, inside):
    content = mangled(FORMS[name], edits)
    if inside and name == "jobs.xlsx":  # or nearly every edit would fail the archive's checksum
        with zipfile.ZipFile(io.BytesIO(FORMS[name])) as book:
            members = {each: book.read(each) for each in book.namelist()}
        content = zipped(members | {SHEET: mangled(members[SHEET], edits)})
    elif inside and name == "jobs.csv.gz":
        content = gzip.compress(mangled(FORMS["jobs.csv"], edits))
    Path(name).write_bytes(content)
    jobs = {"patience": {"column": "wait"}, "attributes": {"zone": {"column": "zone"}}}
    assert is_read_or_refused(lambda: planned(jobs_from(name, jobs)))
    assert is_read_or_refused(lambda: yaml.safe_load(draft(Path(name), Path(), {}).text))


TIME_PIECES = (
    "2026 03 2 31 00 24 99 70 - / . : , T Z + GMT PST CST pm Mar Fri W h ( ) Europe/Paris é"
)
TIME_CELLS = st.lists(
    st.sampled_from([*TIME_PIECES.split(), " ", "2026-03-02 ", "08:00"]), max_size=7
)


@given(
    st.lists(TIME_CELLS.map("".join), min_size=2, max_size=2),
    st.sampled_from([None, "unix", "%H:%M"]),
)
def test_any_text_as_a_time(cells, time_format):
    Path("jobs.csv").write_text('at,fare,end\n"{}",1,"{}"\n'.format(*cells), "utf-8")
    data = jobs_from(jobs={"patience": {"column": "end"}}, time_format=time_format)
    assert is_read_or_refused(lambda: planned(data))
    assert is_read_or_refused(lambda: planned(data | {"start": cells[1]}))


PLACED = {
    "duration": 3,
    "sites": {"points": {"a": [0, 0], "b": [3, 4]}},
    "platform": {"mechanism": "clock-mm"},
    "requesters": {
        "all": {"arrivals": {"per_task": 1, "once": True}, "value": 9},
        "near": {
            "arrivals": {"per_round": {"integers": [0, 2]}},
            "value": 9,
            "location": {"lat": 1, "lon": {"uniform": [0, 3]}},
        },
    },
    "providers": {
        "cabs": {
            "arrivals": {"poisson": {"rates": [1, 2], "step": [1, 2]}},
            "location": {"lat": {"normal": {"mean": 0, "sd": 1}}, "lon": {"choice": [0, 1]}},
            "reach": 500,
            "offers": "each",
            "cost_per_distance": 0.01,
            "lifetime": 2,
        }
    },
}
TRACED = {"columns": ["at", "fare"], "where": {"fare": [1]}, "time": ["at"], "time_format": "unix"}


@pytest.mark.parametrize("kind", ["market", "scenario", "points", "grid", "trace"])
@given(st.data(), VALUES)
def test_any_value_in_any_place(kind, choices, value):
    deviation = {"group": "workers", "policy": {"scale": 2}, "agents": 3}
    scenario = lively(
        policy={"bandit": [1, 2]}, sweep={"seed": [1]}, deviations=[deviation], warm_up=1, name="n"
    )
    Path("jobs.csv").write_text("5,1\n")
    samples = {
        "market": json.loads(SAMPLES["m.json"]),
        "scenario": scenario,
        "points": PLACED,
        "grid": PLACED | {"sites": {"grid": 50}},
        "trace": jobs_from(**TRACED),
    }
    data = place = copy.deepcopy(samples[kind])
    while True:
        key = choices.draw(
            st.sampled_from(list(place) if isinstance(place, dict) else range(len(place)))
        )
        if not isinstance(place[key], dict | list) or choices.draw(st.integers(0, 4)) == 0:
            break
        place = place[key]
    place[key] = value
    assert is_read_or_refused(
        lambda: ms.Market.from_dict(data) if kind == "market" else planned(data)
    )
