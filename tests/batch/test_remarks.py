"""A batch says each thing once, with its rows."""

import re
from html import unescape

import pytest

import pidtune
from pidtune.batch.columns import merged_warnings
from pidtune.batch.remarks import Remark, RowLabel, grouped, rows_text
from pidtune.batch.rows import table_rows
from pidtune.batch.summary import brief_rows, tally
from pidtune.output.headline import line_and_detail
from tests.batch.test_batch import QUICK, summary, table
from tests.jobs import call_cli


def labels(*numbers):
    return [RowLabel(number, f"row {number}") for number in numbers]


def groups_of(*texts, kind="warning", code="hunts"):
    return grouped((RowLabel(n, f"row {n}"), [Remark(kind, code, text)]) for n, text in enumerate(texts, 2))


def test_rows_are_listed_as_ranges():
    assert rows_text(labels(2, 3, 5, 6, 7, 9)) == "Rows 2, 3, 5–7, 9"
    assert rows_text(labels(2, 5, 6, 7, 9, 11, 12), 2) == "Rows 2, 5–7 and 3 more"
    assert (rows_text(labels(4)), rows_text([RowLabel(4, "Spindle")])) == ("Row 4", "Row 4 (Spindle)")


def test_a_figure_that_differs_is_given_as_its_range():
    texts = (f"It hunts by {size} at 50 Hz. The peak is {peak}. Lower Ki." for size, peak in ((9, 2), (10, 3), (9, 2)))
    (group,) = groups_of(*texts)
    assert group.line == "It hunts by [9 to 10] at 50 Hz."
    assert group.detail() == [
        "Rows 2, 4: It hunts by 9 at 50 Hz. The peak is 2.",
        "Row 3: It hunts by 10 at 50 Hz. The peak is 3.",
        "Lower Ki.",
    ]
    (group,) = groups_of("A dip of 1,200 rpm.", "A dip of 5e-05 rpm.", "A dip of -2.5 rpm.")
    assert group.line == "A dip of [-2.5 to 1,200] rpm."


@pytest.mark.parametrize("pair", [("in 900 ms", "in 1.2 s"), ("Pn100", "Pn101"), ("6S", "12.5S"), ("m^2", "m^3")])
def test_other_units_and_names_are_never_merged(pair):
    assert [group.line for group in groups_of(*(f"See {each}." for each in pair))] == [f"See {each}." for each in pair]


def test_a_row_may_have_one_finding_twice_and_errors_come_first():
    remarks = [Remark("warning", "hunts", f"It hunts by {size}.") for size in (1, 2)]
    groups = grouped([(RowLabel(2, "a"), remarks), (RowLabel(3, "b"), [Remark("error", "", "Bad. Mend it.")])])
    assert [group.line for group in groups] == ["Bad. Mend it.", "It hunts by 1.", "It hunts by 2."]


def test_notices_about_the_table_are_merged(tmp_path):
    path = table(tmp_path, [("a", 1, 2, 3), ("b",), ("c",)], ("name", "Resistence", "inertai", "dc_voltage"))
    assert merged_warnings(table_rows(path).warnings) == [
        "Rows 3, 4 end early. The missing cells were taken as empty.",
        'These columns are not keys, so they were only copied to the summary: "Resistence" (did you mean resistance?) '
        'and "inertai" (did you mean inertia?).',
    ]


def test_feasible_gains_that_are_unsafe_are_not_shown_as_ok():
    batch = pidtune.Batch((pidtune.BatchRow("a", "ok", "", {"verdict": "fragile"}, {}, None),), (), 0)
    assert list(brief_rows(batch))[1][1] == "unsafe" and tally(batch) == "1 row: 1 feasible but unsafe"


def test_the_command_and_the_report_say_each_thing_once(tmp_path):
    rows = [*((f"load {size}", f"{size} kg cm^2") for size in (10, 15, 20)), *((f"<b>{n}", "x") for n in range(3))]
    pidtune.save_job(QUICK.with_values({"search.algorithms": ["de-eda"]}), base := tmp_path / "base.toml")
    arguments = (table(tmp_path, rows, ("name", "load_inertia")), "--job", base, "--out", tmp_path, "--workers", 1)
    brief, full = call_cli("batch", *arguments), call_cli("batch", *arguments, "--details")
    assert re.search(r"(?m)^2 +load 10 +ok ", brief.stdout) and "6 rows: 3 ok, 3 with an error." in brief.stdout
    assert brief.stderr.count("is not a number") == 1 and 'Rows 5–7: column B "load_inertia"' in brief.stderr
    assert re.search(r"Rows 2–4: .*\[[\d.]+ to [\d.]+\]", brief.stderr) and "square brackets" in brief.stderr
    assert "pidtune excite" not in brief.stderr and "--details" in brief.stderr and "Kept 3 rows" in full.stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    words = unescape(re.sub("</?code>", "`", page))
    assert page.count("<code>pidtune excite</code>") == full.stderr.count("pidtune excite") == 1
    assert "`" not in page and "<b>0" not in page and page.count("positional form") == 1
    for row in summary(tmp_path)[:3]:
        rest = row["message"]
        while rest:
            sentence, rest = line_and_detail(rest)
            assert sentence in full.stderr and sentence in words
    assert {f"remark-{n}" for n in re.findall(r'href="#remark-(\d+)', page)} == set(
        re.findall(r'id="(remark-\d+)', page)
    )
