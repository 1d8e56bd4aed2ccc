"""The frequency response and the elastic load, from logs of a separate simulation and from response files."""

import json

import numpy as np
import pytest
from scipy.signal import chirp

import pidtune
from pidtune.job import resolve
from pidtune.job.files import save_tables
from pidtune.logs.identification.job_values import identified_values
from plant_models.linear import shaft_response
from tests import rigs
from tests.exports import compiled
from tests.jobs import call_cli, catalogue_job

JOB, STEP = pidtune.Job.from_dict(rigs.TABLES), 2e-4
INERTIAS, STIFFNESS = (1e-3, 2e-3), 300
ELASTIC, RIGID = rigs.chain_of_masses(INERTIAS, [STIFFNESS]), rigs.chain_of_masses([3e-3])
HERTZ = np.geomspace(4, 600, 300)
SIGNALS = {
    "multisine": lambda: np.tile(pidtune.excite(JOB).values, 4),
    "periodic chirp": lambda: np.tile(pidtune.excite(JOB, "chirp").values, 4),
    "prbs": lambda: 2.0 * np.repeat(np.random.default_rng(0).choice([-1, 1], 5000), 3),
    "chirp": lambda: 2 * chirp(np.arange(16000) * STEP, 3, 3.2, 600),
}
LOOPS = {
    "open": ({"noise": 0.05}, ("position", "iq_ref", "excitation")),
    "closed": ({"kp": 0.05, "noise": 0.1}, ("position",)),
    "closed, from position": ({"kp": 0.05, "noise": 0.1}, ("speed", "excitation")),
    "closed, with no excitation logged": ({"kp": 0.1, "noise": 0.2}, ("position", "iq_ref", "excitation")),
}


def recorded(folder, machine, signal, loop):
    options, without = LOOPS[loop]
    run = rigs.driven(machine, SIGNALS[signal](), STEP, coulomb=0.02, **options)
    return rigs.write_signals(folder / "log.csv", run, *without)


def assert_elastic(found, inertias=INERTIAS, stiffness=STIFFNESS):
    truths = sum(inertias), *rigs.two_frequencies(inertias, stiffness)
    for estimate, truth in zip((found.inertia, found.antiresonance_hz, found.resonance_hz), truths, strict=True):
        assert estimate.value == pytest.approx(truth, rel=0.015) and estimate.low < truth < estimate.high


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("signal", SIGNALS)
def test_an_elastic_load_from_any_broadband_log(tmp_path, signal, loop):
    found = pidtune.identify(recorded(tmp_path, ELASTIC, signal, loop), JOB)
    assert_elastic(found)
    assert found.damping_ratio.value == pytest.approx(0.02, abs=0.005) and found.speed_lag.low == 0
    if "iq_ref" not in LOOPS[loop][1]:
        assert found.response.reference_lag == pytest.approx(4e-4 + STEP / 2, rel=0.05)


@pytest.mark.parametrize(("signal", "loop"), list(zip(SIGNALS, LOOPS, strict=True)))
def test_a_rigid_load_is_not_given_a_resonance(tmp_path, signal, loop):
    found = pidtune.identify(recorded(tmp_path, RIGID, signal, loop), JOB)
    assert found.inertia.value == pytest.approx(3e-3, rel=0.01) and found.to_dict()["resonance_hz"] is None
    good = found.response.coherence >= 0.9
    if found.response.reference_lag is None:
        truth = rigs.speed_per_amp(RIGID, found.response.frequency[good] / (2 * np.pi)) / rigs.KT
        assert np.median(abs(found.response.measured[good] / truth - 1)) < 0.1


def test_a_reversed_sign_in_a_broadband_log(tmp_path):
    run = rigs.driven(ELASTIC, SIGNALS["multisine"](), STEP, noise=0.05)
    path = rigs.write_signals(tmp_path / "log.csv", run | {"speed (rad/s)": -run["speed (rad/s)"]}, "position")
    assert_elastic(found := pidtune.identify(path, JOB))
    assert "sign was reversed" in found.notes[0]


@pytest.mark.parametrize(("inertias", "stiffness"), [((1e-3, 1e-4), 100), ((1e-3, 1e-2), 200), ((4e-3, 1e-3), 3000)])
@pytest.mark.parametrize("delay", [0, 1e-3])
def test_a_response_with_a_delay(tmp_path, inertias, stiffness, delay):
    machine = rigs.chain_of_masses(inertias, [stiffness])
    response = rigs.speed_per_amp(machine, HERTZ) * np.exp(-2j * np.pi * HERTZ * delay)
    found = pidtune.identify(rigs.write_response(tmp_path / "r.csv", HERTZ, response), JOB)
    assert_elastic(found, inertias, stiffness)
    assert found.speed_lag.value == pytest.approx(delay, abs=1e-5)
    values = identified_values(found, rigs.TABLES)
    fitted = JOB.with_values(values | {"motor.friction": 1e-3})
    written = shaft_response(resolve(fitted).machine, 10, 2 * np.pi * HERTZ)[0]
    assert written == pytest.approx(rigs.speed_per_amp(machine, HERTZ), rel=0.03)
    assert fitted.measured.includes == (("estimator",) if delay else None)


def test_the_load_is_written_behind_the_jobs_gear(tmp_path):
    path = rigs.write_response(tmp_path / "r.csv", HERTZ, rigs.speed_per_amp(ELASTIC, HERTZ))
    geared = JOB.with_values({"load.gear_ratio": 5, "load.mass": 2, "load.radius": 0.1, "load.stiffness": 9})
    fitted = geared.with_values(identified_values(pidtune.identify(path, geared), geared.to_dict(defaults=False)))
    assert (fitted.load.inertia, fitted.load.stiffness) == pytest.approx((25 * INERTIAS[1], 25 * STIFFNESS), rel=0.01)


def test_a_second_mode_does_not_spoil_the_inertia(tmp_path):
    machine = rigs.chain_of_masses([1e-3, 1e-3, 5e-4], [2000, 100])
    found = pidtune.identify(rigs.write_response(tmp_path / "r.csv", HERTZ, rigs.speed_per_amp(machine, HERTZ)), JOB)
    low, high = np.sort(np.linalg.eigvals(machine[0]).imag)[-2:] / (2 * np.pi)
    assert (found.inertia.value, found.resonance_hz.value) == pytest.approx((2.5e-3, high), rel=0.01)
    assert f"further resonance, at {low:.0f}" in found.notes[0]


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (
            "freq (rad/s),magnitude (rpm/Nm),phase (rad)",
            lambda f, g: (2 * np.pi * f, abs(g) * 30 / np.pi / rigs.KT, np.angle(g)),
            {},
        ),
        ("f,gain_db,phase", lambda f, g: (f, 20 * np.log10(abs(g)), np.degrees(np.unwrap(np.angle(g)))), {}),
        (
            "Hz,Gain,Phase\nHz,dB,deg",
            lambda f, g: (f[::-1], 20 * np.log10(abs(g))[::-1], np.angle(-g, deg=True)[::-1]),
            {},
        ),
        (
            "f,mag,phase",
            lambda f, g: (f, abs(g) / (2 * np.pi * f), np.angle(g / 1j)),
            {"column_units": {"gain": "rad/A"}},
        ),
    ],
)
def test_responses_as_tools_write_them(tmp_path, header, columns, options):
    rows = np.column_stack(columns(HERTZ, rigs.speed_per_amp(ELASTIC, HERTZ)))
    np.savetxt(tmp_path / "r.csv", rows, "%.7g", ",", header=header, comments="")
    assert_elastic(pidtune.identify(tmp_path / "r.csv", JOB, **options))


def test_points_of_poor_coherence_are_not_fitted_or_kept(tmp_path):
    response, is_poor = rigs.speed_per_amp(ELASTIC, HERTZ), (HERTZ > 250) | (abs(HERTZ - 62) < 8)
    rows = HERTZ, np.where(is_poor, 50, abs(response)), np.angle(response), np.where(is_poor, 0.4, 0.98)
    np.savetxt(tmp_path / "r.csv", np.transpose(rows), "%.7g", ",", header="f,gain ((rad/s)/A),phase,coherence")
    assert_elastic(found := pidtune.identify(tmp_path / "r.csv", JOB))
    assert len(identified_values(found, rigs.TABLES)["measured.points"]) == (~is_poor).sum()


@pytest.mark.parametrize(
    ("hertz", "response", "words"),
    [
        (HERTZ, lambda f: rigs.speed_per_amp(ELASTIC, f, mass=1), "suggests that it was measured at the load"),
        (HERTZ, lambda f: 1 / (1 + 1j * f / 40), "as a closed loop does"),
        (HERTZ[HERTZ > 70], lambda f: rigs.speed_per_amp(ELASTIC, f), "start well below any antiresonance"),
        (HERTZ[:5], lambda f: rigs.speed_per_amp(ELASTIC, f), "too few frequencies"),
    ],
)
def test_a_response_of_something_else_is_refused(tmp_path, hertz, response, words):
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.identify(
            rigs.write_response(tmp_path / "r.csv", hertz, response(hertz), "f,gain (dB),phase (deg)"), JOB
        )


def test_from_a_log_to_gains_with_a_notch(tmp_path):
    save_tables(rigs.TABLES, tmp_path / "job.toml")
    log = recorded(tmp_path, ELASTIC, "multisine", "closed, from position")
    flags = "--job", "job.toml", "--out", "new/job.toml", "--json", "--plot", "fit.png"
    found = json.loads(call_cli("identify", log, *flags, cwd=tmp_path).stdout)
    truths = rigs.two_frequencies(INERTIAS, STIFFNESS)
    assert (found["antiresonance_hz"], found["resonance_hz"]) == pytest.approx(truths, rel=0.01)
    assert 'file = "job-response.csv"' in (tmp_path / "new/job.toml").read_text() and (tmp_path / "fit.png").exists()
    short = {"search.algorithms": ["de-eda"], "search.evaluations": 300, "controller.notch": "tune"}
    entry = pidtune.tune(pidtune.load_job(tmp_path / "new/job.toml").with_values(short)).entry()
    assert entry.feasible and entry.metrics["measured_sensitivity"] <= 1.6
    truth = {"load.inertia": INERTIAS[1], "load.stiffness": STIFFNESS, "controller.notch": "tune"}
    assert pidtune.simulate(JOB.with_values(truth), entry.gains).entry().metrics["stable"]


@pytest.mark.parametrize("kind", ["multisine", "chirp"])
@pytest.mark.parametrize("inertia", [1e-5, 1e-2])
def test_the_signal_keeps_within_what_it_says(kind, inertia):
    job = JOB.with_values({"motor.inertia": inertia})
    signal = pidtune.excite(job, kind)
    run = rigs.driven(rigs.chain_of_masses([inertia], friction=0), signal.values, STEP, current_lag=1e-6)
    assert abs(run["speed (rad/s)"] - 100).max() == pytest.approx(signal.speed_swing, rel=0.1)
    assert signal.speed_swing <= 0.5001 * signal.speed and abs(signal.values).max() <= 5.0001
    assert signal.limited_by == ("current" if inertia > 1e-3 else "speed") and abs(signal.values.mean()) < 1e-12
    power, hertz = abs(np.fft.rfft(signal.values)) ** 2, np.fft.rfftfreq(len(signal.values), STEP)
    assert power[hertz > 1.1 * signal.band[1]].sum() < 0.01 * power.sum()
    assert abs(signal.values).max() < 2 * signal.values.std()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"high": "2 kHz"}, "1250 Hz at most"),
        ({"low": 0.001}, "limit of 131,072 samples"),
        ({"low": 100, "high": 200}, "a tenth of the highest"),
        ({"amplitude": "30 A"}, "over drive.max_current"),
        ({"amplitude": "3 V"}, "not a unit of a current"),
        ({"kind": "chrip"}, "did you mean chirp"),
    ],
)
def test_a_signal_that_the_drive_cannot_play(options, words):
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.excite(JOB, **options)


def test_a_drive_that_is_commanded_in_volts_gets_volts():
    job = catalogue_job("odrive").with_values({"drive.loop": "voltage"})
    signal = pidtune.excite(job, amplitude="2 A")
    assert signal.unit == "V" and abs(signal.values).max() == pytest.approx(2 * job.motor.parameters.resistance)


def test_the_c_table_plays_the_csv(tmp_path):
    save_tables(rigs.TABLES, tmp_path / "job.toml")
    assert "Log 6 periods" in call_cli("excite", "job.toml", "--out", "test", "--amplitude", "2 A", cwd=tmp_path).stdout
    loop = (
        'for (uint32_t n = 0; n < 2 * PIDTUNE_EXCITATION_LENGTH; n++) printf("%g\\n", (double)pidtune_excitation(n));'
    )
    played = np.array(compiled(tmp_path, (tmp_path / "test.h").read_text(), f"int main(void) {{ {loop} }}")())
    table = np.loadtxt(tmp_path / "test.csv", delimiter=",", skiprows=1)
    assert played == pytest.approx(np.tile(table[:, 1], 2), abs=1e-4) and abs(played).max() == pytest.approx(2, 1e-3)
