"""`eegd report` and `eegd export` on an infant audiogram that the daemon made."""

import csv

import pytest

from tests.daemon.exam.test_infant_audiogram import result_of, start
from tests.infant_heads import quick_baby


@pytest.mark.slow
def test_an_audiogram_is_printed_with_a_name_and_exported(harness, eegd, tmp_path, medplum):
    harness.start(head=quick_baby(size=5))
    result = result_of(harness, start(harness, patient="B-1"))
    (recording,) = tmp_path.rglob(result["recording"])
    data, out = recording.parent.parent, tmp_path / "out.html"

    eegd("report", recording, "--out", out, "--name", "Zoë <b>", "--birth-date", "2020-12-03")
    page = out.read_text()
    assert "Zoë &lt;b&gt;" in page
    assert "3 Dec 2020" in page
    assert "Analysed again" not in page
    for point in result["points"]:
        assert f'data-point="{point["ear"]} {point["frequency_hz"]} normal"' in page
        assert f"V {point['levels'][-1]['wave_v_ms']}" in page

    eegd("export", "--data", data, "--out", tmp_path / "out.csv")
    rows = csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
    levels_db = [point["threshold_db_nhl"] for point in result["points"]]
    assert [int(row["threshold_db_nhl"]) for row in rows] == levels_db
    (bundle,), _ = eegd("export", "--data", data, "--format", "fhir")
    (observation,) = medplum.valid(bundle)
    assert observation["status"] == "preliminary"
    assert [each["valueQuantity"]["value"] for each in observation["component"]] == levels_db


@pytest.mark.parametrize(("text", "problem"), [("3/12/20", "YYYY-MM-DD"), ("2999-01-01", "future")])
def test_a_report_refuses_a_birth_date_that_cannot_be_right(eegd, text, problem):
    assert problem in eegd("report", "any.bdf", "--birth-date", text, status=2)[1][0]
