"""The HTML report, and a folder of results that is replaced whole or not at all."""

import base64
import re
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

import pidtune
from pidtune.job import resolve
from pidtune.output.figures import gallery, style
from pidtune.output.figures.layout import legend_of
from pidtune.output.folder import Staging, save_verification
from pidtune.output.report import report_page
from pidtune.search.entries import given_entry
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from tests.jobs import GOOD_GAINS, ROOT, reference_job

SHORT = {"search__evaluations": 150, "search__algorithms": ["de"]}
NO_PICTURES = {}


class Page(HTMLParser):
    """A parsed page: its elements, its text, and the rows of its tables, keyed by the heading above them."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.words, self.rows = [], [], {}
        self._heading, self._open = "", ""
        self.feed(re.sub("</?code>", "`", html))
        self.text = " ".join(self.words)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))
        self._open = name
        if name == "tr":
            self.rows.setdefault(self._heading, []).append([])

    def handle_data(self, text):
        if text.strip() and self._open != "style":
            self.words.append(text.strip())
            if self._open == "h2":
                self._heading = text
            elif self._open in ("th", "td", "b", "span"):
                self.rows[self._heading][-1].append(text)

    def row(self, heading, name):
        return next(row[1:] for row in self.rows[heading] if row[0] == name)


def page_of(result):
    return Page(report_page(result, NO_PICTURES))


@pytest.mark.parametrize("path", sorted((ROOT / "tests/samples").glob("result-*.json")), ids=lambda path: path.stem)
def test_every_remark_is_told_in_full(path):
    result = pidtune.load_result(path)
    page = page_of(result)
    assert all(remark.text in page.text for remark in result.advice)
    assert f"pidtune {pidtune.__version__}" in page.text and "None" not in page.text and "nan" not in page.words


def test_every_sensitivity_peak_over_the_limit_is_marked():
    job = reference_job(position__move="2 rev", scenario=None)
    result = pidtune.simulate(job, pidtune.Gains(0.35, 30, position_kp=250))
    entry, page = result.entry(result.nearest_miss), page_of(result)
    peaks = [name for name in SENSITIVITY_PEAKS if (entry.metrics[name] or 0) > job.limits.max_sensitivity]
    assert set(peaks) - set(entry.missed)
    assert all(f"! {entry.metrics[name]:.3f}" in page.text for name in peaks)


def test_an_imported_drive_before_and_after():
    result = pidtune.load_result(ROOT / "tests/samples/result-1-imported.json")
    best, today, page = result.entry(), result.entry("compare"), page_of(result)
    exported = re.search(r"vel_gain\W+([\d.]+)", pidtune.export(result, "odrive").text)[1]
    assert page.row("", "vel_gain") == [exported, "0.015708", "Nm/(turn/s)"]
    assert float(page.row("", "Kp")[0]) == best.gains.kp
    assert page.rows["Before and after"][0] == ["Existing", "Recommended", "Limit"]
    for heading, name, metric in (
        ("Before and after", "Load dip (%)", "dip"),
        ("Margins", "Phase margin", "phase_margin_deg"),
    ):
        shown = [float(cell.removesuffix("°")) for cell in page.row(heading, name)]
        assert shown == pytest.approx([today.metrics[metric], best.metrics[metric]], rel=0.005)
    assert page.row("Margins", "Sensitivity peak")[::2] == [f"! {today.metrics['max_sensitivity']:.3f}", "≤ 1.6"]
    assumed = page.text.partition("What was assumed")[2]
    assert "a guess for motor.kt" in assumed and "The inertia was estimated, not measured" in assumed
    assert page.row("The job", "Sample time, Ts") == ["8 kHz †"] and page.row("The job", "Bus voltage, Vdc") == ["6S"]
    assert "seed 0" in page.text


def test_hand_tuned_gains_stand_beside_the_recommended_and_the_textbooks(reference_result):
    hand = given_entry(resolve(reference_result.job), pidtune.Gains(5, 13), "hand", "By hand")
    page = page_of(replace(reference_result, alternatives=(hand,)))
    assert page.rows["Before and after"][0] == ["Symmetric optimum", "Recommended", "By hand", "Limit"]
    assert page.row("Before and after", "Verdict")[2] == "unsafe: unstable"
    assert (
        page.row("Before and after", "Overshoot (%)")[2] == "–" and page.row("Margins", "Gain margin")[2] == "unstable"
    )


def test_gains_that_are_infeasible_or_only_given_are_not_called_recommended():
    for result in (
        pidtune.tune(reference_job(limits__max_settling_time="1 ms", **SHORT)),
        pidtune.simulate(reference_job(), pidtune.Gains(5, 13)),
        pidtune.simulate(reference_job(), GOOD_GAINS),
    ):
        page = page_of(result)
        assert pidtune.headline(result)[0] in page.words and "Recommended" not in page.text
        assert ("seed 0" in page.text) == (len(result.results) > 1)


def test_the_page_stands_alone_and_users_words_stay_words():
    words = '<script>alert(1)</script> & "><img src=x> $\\nope{$'
    job = reference_job(name=words, scenario__name=words, scenario__2__speed="200 rpm")
    result = pidtune.simulate(job, GOOD_GAINS)
    page = Page(report_page(replace(result, alternatives=(given_entry(resolve(job), GOOD_GAINS, "pinned", words),))))
    assert page.words[:2] == [f"{words} – pidtune", words]
    assert not {"script", "link", "a", "iframe"} & {name for name, _ in page.elements}
    sources = [attributes["src"] for name, attributes in page.elements if name == "img"]
    pictures = {base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True) for source in sources}
    assert len(pictures) == 8 and all(picture.startswith(b"\x89PNG") for picture in pictures)
    assert "In scenario 2." in page.text and "Scenario 2: " in page.text


def test_an_unstable_baseline_is_named_and_drawn_only_side_by_side(reference_result, monkeypatch):
    figures = []
    monkeypatch.setattr(style, "picture_of", figures.append)
    monkeypatch.setattr(style, "as_png", lambda _: b"")
    names = [name for name, _ in gallery.pictures(gallery.sheets(reference_result))]
    for name, figure in zip(names, figures, strict=True):
        is_drawn = any(line.get_label() == "Ziegler–Nichols" for axes in figure.axes for line in axes.lines)
        is_named = "Not drawn: Ziegler–Nichols (unstable)" in legend_of(figure).labels
        assert is_drawn == (name == "side-by-side")
        assert is_named == (name in ("responses", "small-step", "bode", "nyquist", "closed-loop", "range"))


def content(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files, as only Unix can")
def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, reference_result):
    import resource

    result = pidtune.simulate(reference_job(scenario__duration=0.01, scenario__load_time=0.005), GOOD_GAINS)
    checked = pidtune.verify(result)
    pidtune.save_result(reference_result, tmp_path / "result.json")
    for name in ("trace-ga.csv", "bode.png", "verify-kernel.csv", "verify.png", "report.html"):
        (tmp_path / name).write_text("earlier")
    before, limits = content(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))  # Enough for all but the pictures.
    try:
        with pytest.raises(pidtune.InputError, match=r"responses\.png: cannot be written: File too large"):
            pidtune.save_report(result, tmp_path)
        with pytest.raises(pidtune.InputError, match=r"verify\.png: cannot be written"):
            save_verification(result.job, checked, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert content(tmp_path) == before


@pytest.mark.parametrize("error", [PermissionError(13, "It is open in another program"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(6))
def test_whichever_rename_fails_all_goes_back(tmp_path, monkeypatch, error, failing):
    for name in ("a", "b", "stale"):
        (tmp_path / name).write_text(f"old {name}")
    before, rename, calls = content(tmp_path), Path.replace, iter(range(99))

    def fragile(source, destination):
        if next(calls) == failing:
            raise error
        return rename(source, destination)

    monkeypatch.setattr(Path, "replace", fragile)
    with pytest.raises((pidtune.InputError, KeyboardInterrupt)), Staging() as files:
        for name in ("a", "b", "new"):
            files.add(tmp_path / name, b"new")
        files.remove(tmp_path / "stale")
    assert content(tmp_path) == before


def test_a_folder_in_a_files_place_is_refused_and_kept(tmp_path):
    (tmp_path / "bode.png").mkdir()
    with pytest.raises(pidtune.InputError, match=r"bode\.png: cannot be written"), Staging() as files:
        files.add(tmp_path / "result.json", b"new")
        files.add(tmp_path / "bode.png", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["bode.png"]
