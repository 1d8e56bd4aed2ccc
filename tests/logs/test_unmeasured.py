"""Nothing may be claimed about frequencies that a response has not measured."""

import re

import numpy as np
import pytest

import pidtune
from benchmarks.logs import write_log
from pidtune.analysis.measured import gaps_after
from pidtune.logs.identification.job_values import identified_values
from tests import rigs

JOB = pidtune.Job.from_dict(rigs.TABLES).with_values({"search.algorithms": ["de"]})
INERTIAS, STIFFNESS = (1e-3, 2e-3), 300
ELASTIC = rigs.chain_of_masses(INERTIAS, [STIFFNESS])
SLIGHT = rigs.chain_of_masses([2.3e-3, 7e-4], [300])
DIP, PEAK = rigs.two_frequencies(INERTIAS, STIFFNESS)
HERTZ = np.geomspace(4, 600, 200)


def response_file(folder, coherence, machine=ELASTIC, frequency=("frequency (Hz)", 1)):
    noise = np.random.default_rng(0).normal(0, 0.02, (2, len(HERTZ)))
    value = rigs.speed_per_amp(machine, HERTZ) * np.exp(noise[0] + 1j * noise[1])
    rows = frequency[1] * HERTZ, 20 * np.log10(abs(value)), np.angle(value, deg=True), coherence + 0 * HERTZ
    return write_log(folder / "r.csv", rows, f"{frequency[0]},gain (dB (rad/s)/A),phase (deg),coherence")


def between(low, high):
    return (low < HERTZ) & (high > HERTZ)


def test_a_load_is_not_called_rigid_across_a_gap(tmp_path):
    beyond = HERTZ[HERTZ > 1.15 * PEAK][0] == HERTZ
    found = pidtune.identify(response_file(tmp_path, np.where(between(0, 20) | beyond, 0.95, 0.3)), JOB)
    gap, off, rigid = found.notes
    assert f"between {HERTZ[HERTZ < 20][-1]:.3g} and {HERTZ[beyond][0]:.3g} Hz" in gap
    assert f"at {HERTZ[beyond][0]:.3g} Hz, the response lies off the fit" in off
    assert f"rigid from 4 to {HERTZ[HERTZ < 20][-1]:.4g} Hz." in rigid
    assert found.inertia.value == pytest.approx(sum(INERTIAS), rel=0.05)


def test_a_rigid_load_is_rigid_on_each_side_of_a_gap(tmp_path):
    path = response_file(tmp_path, np.where(between(50, 90), 0.3, 0.95), rigs.chain_of_masses([3e-3]))
    gap, rigid = pidtune.identify(path, JOB).notes
    assert "nothing was measured there" in gap and rigid.count("from") == 2


def test_a_resonance_in_a_gap_gets_no_damping_and_the_job_still_tunes(tmp_path):
    found = pidtune.identify(response_file(tmp_path, np.where(between(0.7 * DIP, 1.2 * PEAK), 0.4, 0.95)), JOB)
    assert found.damping_ratio is None and found.resonance_hz.low < PEAK < found.resonance_hz.high
    assert "were not measured, but inferred" in found.notes[1] and "damping is not known" in found.notes[2]
    values = identified_values(found, rigs.TABLES)
    result = pidtune.tune(JOB.with_values(values))
    assert "load.damping_ratio" not in values and "measured-gap" in {remark.code for remark in result.advice}
    metrics = result.entry().metrics  # The measurement comes from the model, so it must change nothing.
    assert metrics["measured_sensitivity"] < 1.05 * metrics["max_sensitivity"]


@pytest.mark.parametrize(("coherence", "is_warned"), [(0.83, True), (0.3, False)])
def test_a_peak_of_doubtful_coherence_is_warned_of_and_reaches_the_tuning(tmp_path, coherence, is_warned):
    found = pidtune.identify(response_file(tmp_path, np.where(between(0, 25), 0.95, coherence)), JOB)
    job = JOB.with_values(identified_values(found, rigs.TABLES, tmp_path / "kept.csv"))
    advice = [remark.text for remark in pidtune.simulate(job, pidtune.Gains(0.05, 0.5)).advice]
    for texts in (found.notes, advice):
        named = [float(hertz) for hertz in re.findall(r"A peak at (\d+) Hz", " ".join(texts))]
        assert named == pytest.approx([PEAK] * is_warned, rel=0.025)  # The points are that far apart.


@pytest.mark.parametrize(
    "frequency",
    [np.arange(1.0, 300), np.geomspace(1, 1000, 12), np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100])],
)
def test_points_that_are_only_few_leave_no_gap(frequency):
    assert not len(gaps_after(frequency))
    assert gaps_after(np.concatenate([frequency, 8 * frequency[-1:] * [1, 1.1, 1.2]])).tolist() == [len(frequency) - 1]


@pytest.mark.parametrize("name", ["w", "omega", "ω"])
def test_a_frequency_in_radians_is_not_taken_for_a_speed(tmp_path, name):
    found = pidtune.identify(response_file(tmp_path, 1.0, frequency=(f"{name} (rad/s)", 2 * np.pi)), JOB)
    assert found.resonance_hz.value == pytest.approx(PEAK, rel=0.01) and found.damping_ratio


@pytest.mark.parametrize("lone", [(100, 300, 590), (46, 70, 170, 260, 400, 590)])
def test_gaps_in_a_row_are_each_named(tmp_path, lone):
    is_coherent = between(0, 30) | np.isin(HERTZ, [HERTZ[np.abs(HERTZ - each).argmin()] for each in lone])
    notes = pidtune.identify(response_file(tmp_path, np.where(is_coherent, 0.95, 0.2), SLIGHT), JOB).notes
    assert notes[0].count("between") == len(lone) and not any("to 5" in note for note in notes if "rigid" in note)
    assert len(gaps_after(HERTZ[is_coherent])) == len(lone)


def test_a_step_in_the_level_across_a_gap_is_heeded(tmp_path):
    notes = pidtune.identify(response_file(tmp_path, np.where(between(30, 450), 0.2, 0.95), SLIGHT), JOB).notes
    assert "lies off the fit" in notes[1] and notes[2].count("from") == 1


def test_a_peak_that_was_fitted_is_no_doubtful_one_and_hides_no_other(tmp_path):
    machine = rigs.chain_of_masses([1e-3, 1e-3, 2e-3], [3000, 100])
    low, high = np.sort(np.linalg.eigvals(machine[0]).imag)[-2:] / (2 * np.pi)
    coherence = np.where(between(0.98 * low, 1.02 * low) | between(0.6 * high, 1e4), 0.8, 0.95)
    notes = pidtune.identify(response_file(tmp_path, coherence, machine), JOB).notes
    named = [float(hertz) for hertz in re.findall(r"A peak at (\d+) Hz", " ".join(notes))]
    assert named == pytest.approx([high], rel=0.025)


def test_a_bare_gain_with_no_job_is_asked_about(tmp_path):
    path = response_file(tmp_path, 1.0)
    path.write_text(path.read_text().replace("dB (rad/s)/A", "dB"))
    with pytest.raises(
        pidtune.InputError, match=r'"gain \(dB\)" does not say which signals it is the ratio of: give --gain-unit'
    ):
        pidtune.identify(path)
    found = pidtune.identify(path, column_units={"gain": "(rad/s)/Nm"})
    assert found.resonance_hz.value == pytest.approx(PEAK, rel=0.01)
