"""Results of every released format must open in all later releases. Never regenerate a folder."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, SCENARIOS, figures_drawn_by, refusal, run

import market_sim as ms
from market_sim.analysis.report_sections import report_sections

VERSION_1 = ROOT / "tests/data/results-v1"
VERSION_2 = ROOT / "tests/data/results-v2"


@pytest.fixture
def copy():
    return Path(shutil.copytree(VERSION_1, "copy"))


def test_version_1_opens_whole():
    results = ms.load_results(VERSION_1)
    assert results.complete and list(results.points.mechanism) == ["imc-mm", "clock-mm"]
    for table, rows in json.loads((VERSION_1 / "manifest.json").read_text())["rows"].items():
        assert len(getattr(results, table)) == rows > 0
    for round in results.rounds.query("point == 0").itertuples():
        outcome = ms.clear(results.market(round.round, round.replication), "imc-mm")
        assert outcome.payments == pytest.approx(round.payments)
    assert "scale(2)" in str(results)
    assert len(ms.run(VERSION_1 / "scenario.yaml").rounds) == len(results.rounds)


def test_version_1_exports_and_has_every_section_of_a_report(copy, cli):
    assert cli("export", copy).status == 0
    results = ms.load_results(copy)
    cells = [cell for section in report_sections(results) for cell in section.cells]
    assert {"deviation_gains", "utility_curve", "learning_0"} <= {cell.figure for cell in cells}
    assert figures_drawn_by((cell.code for cell in cells), ms=ms, results=results) == len(cells)


def test_version_2_opens_whole():
    results = ms.load_results(VERSION_2)
    assert results.manifest["format_version"] == 2
    for table, rows in results.manifest["rows"].items():
        assert len(getattr(results, table)) == rows > 0
    assert "rejected" in set(results.visits["status"])
    assert results.bids["reported_price"].isna().any()
    for point, label in enumerate(results.points["mechanism"]):
        timeline = results.timeline(point=point)
        paid = results.rounds.query(f"point == {point} and replication == 0")["payments"].sum()
        assert ms.clear(timeline, label).payments == pytest.approx(paid) and paid > 0
        assert all(0 <= each.attributes["quality"] <= 1 for each in timeline.providers)
    assert len(ms.run(VERSION_2 / "scenario.yaml").rounds) == len(results.rounds)


def test_old_gains_are_never_taken_for_new_ones(copy):
    assert "judges deviations differently" in refusal(ms.run, copy / "scenario.yaml", copy)


def test_a_newer_format_is_named(copy):
    (copy / "manifest.json").write_text('{"format_version": 99}')
    assert "newer" in refusal(ms.load_results, copy)


@pytest.mark.parametrize("name", ["manifest.json", "bids.parquet", "points.parquet"])
@pytest.mark.parametrize("harm", ["deleted", "cut short", "swapped"])
def test_damage_is_named(copy, name, harm, cli):
    content = (copy / name).read_bytes()
    (copy / name).unlink()
    if harm != "deleted":
        (copy / name).write_bytes(
            content[:200] if harm == "cut short" else (copy / "gains.parquet").read_bytes()
        )
    status, _, err = cli("export", copy)
    assert status == 2 and "damaged" in err and name in err


def test_a_flipped_bit_is_never_read_as_a_number(copy):
    import pyarrow.parquet as pq

    file = copy / "bids.parquet"
    column = pq.read_metadata(file).row_group(0).column(9)
    content = bytearray(file.read_bytes())
    content[column.data_page_offset + column.total_compressed_size - 9] ^= 1
    file.write_bytes(content)
    assert "damaged" in refusal(lambda: ms.load_results(copy).bids)


def test_a_folder_whose_trace_was_read_otherwise_is_not_taken_for_this_run():
    run(SCENARIOS / "deliveries.yaml", "out", overrides={"replications": 1})
    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest["traces"][0]["rows"] -= 1
    Path("out/manifest.json").write_text(json.dumps(manifest))
    again = (SCENARIOS / "deliveries.yaml", "out")
    assert "read other rows" in refusal(run, *again, overrides={"replications": 1})
