"""The answer comes first and stays short in the terminal, the report and a notebook, and no warning is lost."""

import re
from dataclasses import replace
from functools import cache

import pytest

import pidtune
from pidtune.cli import terminal
from pidtune.findings.finding import warning
from pidtune.job import resolve
from pidtune.job.examples import example_jobs
from pidtune.output.escaping import with_code
from pidtune.output.headline import headline_severity, line_and_detail, range_and_risk
from pidtune.output.report import report_page
from pidtune.output.table import cell_text, columns, severity, verdict
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from pidtune.tuning.result import advice_on
from tests.jobs import GOOD_GAINS, REFERENCE, ROOT, call_cli, reference_job
from tests.output.test_report import NO_PICTURES, Page

WIDTH = 100
POSITION_EXAMPLES = ("robot-joint", "mit-joint", "screw-axis", "yaskawa-screw")
SAMPLES = sorted((ROOT / "tests/samples").glob("result-*.json"))


@cache
def tuned(name):
    is_example = name in example_jobs()
    return pidtune.tune(pidtune.example_job(name) if is_example else reference_job(position__move=name, scenario=None))


def printed(capsys, result, details=False):
    """Return the output of `tune --out`, which ends with the step test."""
    terminal.print_result(result, details)
    terminal.print_step_test(result)
    return capsys.readouterr().out


def unwrapped(text):
    return " ".join(text.split())


def assert_fits(text, most_lines):
    lines = text.splitlines()
    assert len(lines) <= most_lines, text
    assert [line for line in lines if len(line) > WIDTH or line != line.rstrip()] == []


def assert_warnings_open_with_one_line(result):
    for remark in result.advice:
        line, _ = line_and_detail(remark.text)
        assert remark.level != "warning" or (len(f"! {line}") <= WIDTH and line.endswith(".")), line


def test_the_reference_job_fits_one_screen_with_its_algorithms_side_by_side(tmp_path):
    text = call_cli("tune", REFERENCE, "--out", tmp_path).stdout
    assert_fits(text, 24)
    assert re.search(r"(?m)^ +FEGEDA +DE/EDA +GA +DE +Symmetric optimum +Ziegler–Nichols$", text)
    for words in ("Kp = 0.", "A·s/rad", "positional form", "output in peak amps", "--details adds", "To check"):
        assert words in unwrapped(text)


@pytest.mark.parametrize("name", [*example_jobs(), "2 rev"])
def test_an_example_is_short_and_loses_no_advice(name, capsys):
    result = tuned(name)
    short, long = printed(capsys, result), printed(capsys, result, details=True)
    assert bool(result.job.position.move) == (name in (*POSITION_EXAMPLES, "2 rev"))
    assert_fits(short, 40)
    assert unwrapped(short).startswith(" ".join(pidtune.headline(result))) and short.count("Verdict") == 1
    assert_warnings_open_with_one_line(result)
    for remark in result.advice:
        if remark.level == "warning" and remark.topic != "risk":
            assert f"! {line_and_detail(remark.text)[0]}" in short.splitlines()
        if remark.topic != "range":
            assert remark.text in unwrapped(long)
            assert (remark.text in unwrapped(short)) == (remark.topic == "risk") or remark.level == "warning"
    assert " cost: " in long and " cost: " not in short
    for html in (report_page(result, NO_PICTURES), result._repr_html_()):
        assert "`" not in html


@pytest.mark.parametrize("name", ["reference", "datasheet", "belt-axis", "fixed-point-sdk"])
@pytest.mark.parametrize(("on_kp", "on_ki"), [(0.05, 0), (0.3, 5), (1.5, 1.5), (3, 10), (30, 30)])
def test_each_warning_on_poor_gains_opens_with_one_line(name, on_kp, on_ki):
    job = pidtune.example_job(name)
    textbook = tuned(name).entry(resolve(job).loop.textbook).gains
    result = pidtune.simulate(job, replace(textbook, kp=on_kp * textbook.kp, ki=on_ki * textbook.ki))
    assert_warnings_open_with_one_line(result)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_saved_result_shows_every_warning_and_no_backticks(path, capsys):
    result = pidtune.load_result(path)
    short = unwrapped(printed(capsys, result))
    assert all(line_and_detail(remark.text)[0] in short for remark in result.advice if remark.level == "warning")
    assert "`" not in report_page(result, NO_PICTURES)


def test_the_details_describe_the_job(reference_result, capsys):
    text = printed(capsys, reference_result, details=True)
    for words in ("Kt: 0.563 Nm/Apk", "0.2 s from rest to 1000 rpm, with 2 Nm from 0.1 s", 'Alternative "pi"'):
        assert words in text


def test_a_missed_limit_is_shown_though_the_gains_are_only_slow(capsys):
    result = pidtune.simulate(reference_job(limits__max_recovery_time="20 ms"), pidtune.Gains(0.2, 8))
    entry, text = result.entry(), printed(capsys, result)
    assert (entry.verdict, verdict(result, entry), severity(entry)) == ("slow", "misses a limit", "warning")
    assert re.search(r"(?m)^! The recovery time is .*, over its limit of 20 ms\.$", text)
    assert re.search(r"(?m)^Recovery time \(ms\) +! \d", text)


def test_no_infeasible_entry_is_called_safe():
    result = tuned("screw-axis")
    infeasible = [verdict(result, entry) for entry in result.results if not entry.feasible]
    assert "misses a limit" in infeasible and not any(words.startswith("safe") for words in infeasible)


def test_every_table_marks_every_sensitivity_peak_over_the_limit():
    job = reference_job(position__move="2 rev", scenario=None)
    entry = pidtune.simulate(job, pidtune.Gains(0.35, 30, position_kp=250)).entry()
    peaks = {name for name in SENSITIVITY_PEAKS if (entry.metrics[name] or 0) > job.limits.max_sensitivity}
    marked = {each.name for each in columns(resolve(job), [entry]) if cell_text(entry, each).startswith("! ")}
    assert peaks - set(entry.missed) and marked == peaks | set(entry.missed)


def test_the_range_does_not_repeat_the_main_risk():
    holds, risk = range_and_risk(tuned("paper"))
    assert "draws too much current" in risk and "current" not in holds
    assert re.fullmatch(r"The gains hold from [\d.]+ to \d+ rpm\. Lower speeds were not checked\.", holds)


def test_an_unfinished_result_is_not_called_recommended(reference_result, capsys):
    stopped = advice_on(warning("unfinished-search"), "risk", resolve(reference_result.job).loop)
    result = replace(reference_result, advice=(stopped,))
    text, page = printed(capsys, result), Page(report_page(result, NO_PICTURES)).text
    assert text.startswith("Best so far (unfinished)") and "Main risk: The search was stopped" in text
    assert "Best so far (unfinished)" in page and "recommended" not in (text + page).lower()
    assert verdict(result, result.entry()) == "best so far (unfinished)" and headline_severity(result) == "warning"


def test_pages_have_the_answer_then_folded_warnings_then_a_plot_then_the_rest():
    result = tuned("datasheet")
    line, detail = line_and_detail(next(each.text for each in result.advice if each.code == "noisier-than-existing"))
    for html in (report_page(result, {("responses", 0): b"png"}), result._repr_html_()):
        marks = ("Recommended", "Main risk", f"{line}</summary>", with_code(detail), "<img", "Verdict", "Remarks")
        places = [html.index(mark) for mark in marks]
        assert places == sorted(places) and "<code>pidtune excite</code>" in html


def test_text_between_backticks_is_still_escaped():
    assert with_code("Run `<b> & x`, <i>.") == "Run <code>&lt;b&gt; &amp; x</code>, &lt;i&gt;."


def test_entries_that_do_not_fit_side_by_side_go_in_several_tables(capsys):
    result = pidtune.simulate(reference_job(), GOOD_GAINS)
    others = [replace(result.entry(), name=f"e{n}", label=f"Entry{n:02}") for n in range(12)]
    text = printed(capsys, replace(result, results=(*result.results, *others), nearest_miss=result.entry().name))
    assert_fits(text, 50)
    assert text.count("Verdict") == 2 and all(entry.label in text for entry in others)


def test_the_tables_of_a_comparison_fit_the_width():
    text = call_cli("compare", REFERENCE, "--seeds", 2, "--set", "search.evaluations=200").stdout
    assert_fits(text, 30)
    assert re.search(r"(?m)^FEGEDA +\d+%( +\d\.\d+){5} ", text)


def test_a_piped_table_grows_rather_than_splitting_its_numbers(capsys):
    numbers = [f"{n}.2345678901" for n in range(10)]
    terminal.print_rows([["x"] * len(numbers), numbers])
    assert capsys.readouterr().out.splitlines()[-1].split() == numbers
