"""The docs, followed word for word."""

import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from typer.testing import CliRunner

import pidtune
import plant_models
from pidtune.cli import app
from pidtune.gains import PARAMETERS
from pidtune.job.files import read_tables
from pidtune.output.figures import style
from pidtune.simulation.metrics import METRICS
from scripts import write_key_reference
from tests.jobs import EXAMPLES, REFERENCE, ROOT

PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/**/README.md")])]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pages_with("sh")
def test_the_commands_run(page, in_a_clone, monkeypatch):
    if page.name != "README.md":  # Every figure is still built, but the pages share theirs, and rendering is slow.
        monkeypatch.setattr(style, "render", lambda figure, file_format: b"")
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(re.sub("^(pidtune|python3 run.py) ", "", line), comments=True) for line in lines]
    ours = [words for words in commands if words[0] in [each.name for each in app.registered_commands]]
    assert ours
    for words in ours:
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, (words, done.output)


@pages_with("python")
def test_the_scripts_run(page, in_a_clone):
    done = subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout, done.stderr


@pytest.mark.parametrize("block", [block for page in PAGES for block in blocks(page, "toml")], ids=lambda b: b[:30])
def test_the_job_snippets_give_feasible_gains(block, tmp_path):
    base, snippet = read_tables(REFERENCE)[0], tomllib.loads(block)
    if "evidence" in snippet:
        (tmp_path / "drive.toml").write_text(block, encoding="utf-8")
        snippet = {"drive": {"firmware": str(tmp_path / "drive.toml")}}
    tables = {"motor": base["motor"]} | snippet | {"drive": base["drive"] | snippet.get("drive", {})}
    tables.setdefault("search", {"algorithms": ["de-eda"]})
    assert pidtune.tune(pidtune.Job.from_dict(tables)).best


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
    for path in re.findall(r"`((?:gui|pidtune|plant_models|tests|benchmarks)/[\w/.]*)`", text):
        assert (ROOT / path).exists(), path


def test_the_readme_lists_every_page():
    assert all(page.relative_to(ROOT).as_posix() in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])


def test_the_key_reference_is_up_to_date():
    assert write_key_reference.PAGE.read_text(encoding="utf-8") == write_key_reference.page()


def test_the_architecture_page_names_every_package():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    found = [file for top in ("gui", "pidtune/*", "plant_models") for file in ROOT.glob(f"{top}/**/__init__.py")]
    assert len(found) > 10 and all(f"`{file.parent.relative_to(ROOT).as_posix()}`" in text for file in found)


@pytest.mark.parametrize("package", [pidtune, plant_models])
def test_every_public_name_is_documented(package):
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in package.__all__:
        thing = getattr(package, name)
        assert name in text and thing.__doc__
        if package is pidtune and inspect.isfunction(thing):
            assert all(f"{argument}:" in thing.__doc__ for argument in inspect.signature(thing).parameters), name


@pytest.mark.parametrize(
    "thing", [getattr(p, name) for p in (pidtune, plant_models) for name in p.__all__], ids=lambda thing: thing.__name__
)
def test_every_public_name_has_an_example_that_runs(thing, in_a_clone):
    job = pidtune.load_job(REFERENCE)
    short_job = job.with_values({"scenario.duration": 0.04, "scenario.load_time": 0.02})
    given = {"job": job, "short_job": short_job, "gains": pidtune.Gains(0.37, 47, 3.5e-4)}
    given |= {"pidtune": pidtune, "plant_models": plant_models}
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(thing.__doc__, given, "", "", 0))
    assert tried and not failed
    assert inspect.isclass(thing) or inspect.signature(thing).return_annotation is None or "Returns:" in thing.__doc__


def test_entries_and_traces_list_their_fields():
    assert all(f"`{name}`" in pidtune.Entry.__doc__ for name in METRICS)
    assert all(f"{name}:" in pidtune.Trace.__doc__ for name in pidtune.Trace.__dataclass_fields__)
    assert [parameter.name for parameter in PARAMETERS] == list(pidtune.Gains.__dataclass_fields__)
