"""Figures, records and HTML for scripts and notebooks; and the examples, which are run as both."""

import io
import subprocess
import sys

import jupytext
import matplotlib.image
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

import pidtune
from pidtune.job.examples import example_files, example_jobs
from pidtune.output.figures.gallery import NAMES
from pidtune.output.figures.layout import legend_of
from tests.jobs import EXAMPLES, GOOD_GAINS, call_cli, reference_job


def ink(figure, **options):
    """Return which pixels of the figure's PNG file are dark."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", **options)
    return matplotlib.image.imread(io.BytesIO(buffer.getvalue()))[..., :3].min(axis=2) < 0.5


def test_plot_gives_the_figures_that_a_folder_has(reference_result, tmp_path):
    pidtune.save_report(reference_result, tmp_path)
    for name in NAMES:
        if (tmp_path / f"{name}.png").exists():
            assert pidtune.plot(reference_result, name).axes[0].lines
        else:
            with pytest.raises(pidtune.InputError, match=f'no figure "{name}" of this Result; choose from responses'):
                pidtune.plot(reference_result, name)
    assert "Not drawn: Ziegler–Nichols (unstable)" in legend_of(pidtune.plot(reference_result)).labels


def test_plot_takes_a_scenario_and_a_figure():
    job = reference_job(**{"scenario.2.speed": "200 rpm"})
    result, own = pidtune.simulate(job, GOOD_GAINS), Figure()
    assert pidtune.plot(result, scenario=1, figure=own) is own
    assert own.axes[0].lines[-1].get_ydata()[-1] == pytest.approx(200, rel=0.02)
    assert pidtune.plot(result, "range", scenario=1).axes
    with pytest.raises(pidtune.InputError, match="scenario = 2"):
        pidtune.plot(result, scenario=2)
    with pytest.raises(pidtune.InputError, match="did you mean bode"):
        pidtune.plot(result, "Bodee")
    with pytest.raises(pidtune.InputError, match="a whole Matplotlib Figure"):
        pidtune.plot(result, figure=own.axes[0])
    with pytest.raises(pidtune.InputError, match="a Job has no figure"):
        pidtune.plot(job)


def test_plot_draws_the_studies_and_the_logs():
    job, log = reference_job(search__evaluations=300), EXAMPLES / "simulated-log.csv"
    comparison = pidtune.compare(job, 5)
    assert len(pidtune.plot(comparison).axes) == 3
    (boxes,) = pidtune.plot(comparison, "box-plot").axes
    levels = {x for line in boxes.lines for x in line.get_xdata()}
    assert all(set(spread.quartiles) <= levels for spread in comparison.algorithms)
    laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(50)), log)
    assert all(pidtune.plot(each).axes for each in (pidtune.trade_off(job, [1.4]), pidtune.identify(log, job), laid))


def test_convergence_names_a_search_that_has_no_curve(reference_result):
    def only_the_highest(objective, bounds, evaluations, seed):
        objective([high for _, high in bounds])

    result = pidtune.tune(reference_job(), optimizers={"Reckless": only_the_highest})
    assert not result.entry("Reckless").feasible
    assert pidtune.plot(result, "convergence").axes[0].get_title() == "No feasible gains: Reckless"
    assert not pidtune.plot(reference_result, "convergence").axes[0].get_title()


def test_a_tight_crop_keeps_the_lettering(reference_result):
    """A notebook crops figures tightly once pyplot has been used."""
    figure = pidtune.plot(reference_result, "bode")
    assert ink(figure, bbox_inches="tight").sum() == pytest.approx(ink(figure).sum(), rel=0.02)


def test_records_make_a_data_frame(reference_result):
    frame = pd.DataFrame(reference_result.to_records()).set_index("name")
    best = reference_result.entry()
    assert list(frame.index[frame.recommended]) == [best.name] and frame.kp.dtype == frame.overshoot.dtype == float
    assert frame.loc[best.name, ["ki", "cost", "dip"]].tolist() == [best.gains.ki, best.cost, best.metrics["dip"]]
    assert "position_kp" not in frame and "pi" in frame.index


def test_a_parallel_pids_record_has_its_own_gains():
    job = reference_job(position__move="1 rev", position__structure="parallel", scenario=None)
    (record,) = pidtune.simulate(job, pidtune.Gains(0.3, 6, position_kp=40)).to_records()
    assert (record["parallel_kp"], record["parallel_ki"], record["parallel_kd"]) == (18, 240, 0.3)


def test_a_batchs_records_are_its_summary(tmp_path):
    good = reference_job(name="<i>$a$", search__evaluations=300)
    batch = pidtune.tune_many([good, tmp_path / "absent.toml"], out=tmp_path / "out", workers=1)
    frame, written = pd.DataFrame(batch.to_records()), pd.read_csv(tmp_path / "out" / "summary.csv")
    assert list(frame) == list(written) and frame.kp[0] == written.kp[0] and list(frame.status) == ["ok", "error"]
    assert pidtune.load_result(frame.result[0]).entry().gains.kp == frame.kp[0]
    page = batch._repr_html_()
    assert "&lt;i&gt;$a$" in page and "absent.toml" in page and "mathjax_ignore" in page


def test_a_result_shows_its_answer_and_every_remark():
    result = pidtune.simulate(reference_job(motor__load_inertia="30 kg cm^2"), pidtune.Gains(9, 100))
    page = result._repr_html_()
    assert page.index("unsafe") < page.index("<img") < page.index("<table")
    assert all(remark.text[:25].replace("'", "&#x27;") in page for remark in result.advice)


def test_pandas_and_ipython_are_not_needed():
    code = """
import sys
sys.modules.update(pandas=None, IPython=None)
import pidtune
job = pidtune.example_job("reference").with_values({"search.evaluations": 60})
for each in (pidtune.tune(job), pidtune.compare(job, 2)):
    print(len(each.to_records()), len(each._repr_html_()), len(pidtune.plot(each)._repr_png_()))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and len(done.stdout.split()) == 6, done.stderr


@pytest.mark.parametrize(
    ("name", "printed", "file"),
    [
        ("paper-study", "ga cannot be told from fegeda", "paper-comparison.png"),
        ("own-cost", "CMA-ES        safe", "own-cost/report.html"),
    ],
)
def test_an_example_runs_as_a_script_and_as_a_notebook(name, printed, file, tmp_path):
    assert call_cli("init", "--example", name, cwd=tmp_path).returncode == 0
    (script,) = tmp_path.iterdir()
    done = subprocess.run([sys.executable, script], capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert done.returncode == 0 and printed in done.stdout and (tmp_path / file).exists(), done.stderr
    notebook = jupytext.read(script)
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if output["output_type"] == "execute_result"]
    assert len(shown) == 2 and "Recommended" in shown[0]["text/html"] and {"text/html", "image/png"} & set(shown[1])
    assert printed in "".join(output.get("text", "") for output in outputs)


def test_init_writes_each_example_as_it_is(tmp_path):
    listed = call_cli("init", "--example", "list").stdout
    assert listed.startswith("paper ") and len(listed.splitlines()) == len(example_files())
    assert {path.name for path in example_jobs().values()} == {path.name for path in EXAMPLES.glob("*.toml")}
    for name, source in example_files().items():
        assert call_cli("init", "--example", name, "--force", cwd=tmp_path).returncode == 0
        written = tmp_path / ("job.toml" if name in example_jobs() else source.name)
        assert written.read_bytes() == source.read_bytes()
        assert name not in example_jobs() or pidtune.load_job(written) == pidtune.example_job(name)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--example", "papr"], "did you mean paper?"),
        (["--example", "paper", "--motor", "odrive"], "not both"),
        (["fleet.csv", "--example", "paper"], "is a .toml file"),
        (["--example", "paper"], "job.toml exists"),
    ],
)
def test_init_refuses_and_loses_nothing(arguments, told, tmp_path):
    (tmp_path / "job.toml").write_text("mine")
    done = call_cli("init", *arguments, cwd=tmp_path)
    assert (
        done.returncode == 2 and told in done.stderr and [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    )
