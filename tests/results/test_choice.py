"""The pilot's table in a result, in its text and in its report."""

import json

import pytest
from support import ROOT, printed_by

import raydist
from raydist.core import Plan, Search, Trial
from raydist.results.choice import choice_of, choice_tables

LEVELS = Trial("levels", "gs", 9.0, is_chosen=True)


def choice(*trials, **plan):
    return choice_of(Plan("gs", (), 0.0, 1, 1.0, trials=trials, **plan))


@pytest.mark.parametrize(
    ("other", "plan", "reason"),
    [
        (Trial("mixture", "gs-is", objection="it is slow"), {}, "no other passed"),
        (Trial("mixture", "gs-is", 1.0, missed=0.3), {}, "misses the least"),
        (Trial("mixture", "gs-is", 20.0), {}, "quickest"),
        (Trial("mixture", "gs-is", 1.0), {}, "its method comes first"),
        (Trial("mixture", "gs-is", 1.0), {"warnings": (("importance_rejected", ""),)}, "set aside"),
    ],
)
def test_the_reason_is_what_decided(other, plan, reason):
    found = choice(other, LEVELS, **plan)["choice"]
    assert found["chosen"] == "levels" and reason in found["reason"]


def test_the_tables():
    others = Trial("mixture", "gs-is", 600.0, missed=0.3), Trial("widths", "scaled-sigma", objection="it is slow")
    summary = json.loads(json.dumps(choice(LEVELS, *others, searches=(Search("wide", "could not look", "No calls."),))))
    assert [rows for _, _, rows in choice_tables(summary)] == [
        [("wide", "could not look", "No calls.")],
        [
            ("levels", "gs", "9 s", "", "chosen"),
            ("mixture", "gs-is", "10.0 min", "30.0%", ""),
            ("widths", "scaled-sigma", "", "", "it is slow"),
        ],
    ]


def test_a_run_says_one_line_and_shows_its_tables_when_asked(gaussian_job, tmp_path, monkeypatch):
    monkeypatch.setattr("raydist.report.api.run_plots", lambda result: [])  # drawing is most of a page's time
    result = raydist.run(gaussian_job, out=tmp_path / "run", method="auto", seed=1, backend="inline")
    found = result.to_dict()["choice"]
    assert [trial["method"] for trial in found["trials"] if trial["is_chosen"]] == [result.method]
    assert f"The pilot chose {found['chosen']}, because" in str(result) and "verdict" not in str(result)
    for text in (printed_by("show", result.folder, "--pilot"), raydist.write_report(result).read_text()):
        assert "verdict" in text and all(row["name"] in text for row in found["trials"] + found["searches"])


def test_a_run_of_an_earlier_release_has_none():
    summary = raydist.load(ROOT / "tests/fixtures/run-format-2").to_dict()
    assert choice_tables(summary) == [] and choice() == {}
