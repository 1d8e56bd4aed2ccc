"""One run, as different tools would save it. Each must give what the clean file gives."""

import json
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import pidtune
from benchmarks.logs import write_log
from pidtune.logs.identification.job_values import identified_values
from pidtune.logs.recordings import named_arrays, recording
from pidtune.tables import TableLimits
from tests.rigs import KT, TABLES

INERTIA, RPM = 2e-3, 30 / np.pi
TIME = np.arange(1500) * 0.001
ANGLE = 80 * TIME - 5 * np.sin(12 * TIME) - 0.4 * np.sin(40 * TIME)
SPEED = 80 - 60 * np.cos(12 * TIME) - 16 * np.cos(40 * TIME)
TORQUE = INERTIA * (720 * np.sin(12 * TIME) + 640 * np.sin(40 * TIME)) + 0.05
CURRENT = TORQUE / KT


def job(**sections):
    return {name: TABLES.get(name, {}) | sections.get(name, {}) for name in (*TABLES, *sections)}


def check(path, tables=TABLES, **options):
    found = pidtune.identify(path, tables, **options)
    assert found.inertia.value == pytest.approx(INERTIA, rel=2e-3) and found.speed_lag.low == 0
    return found


def lines(*columns, mark=","):
    return [mark.join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True)]


def saved(folder, *text, name="log.csv"):
    (folder / name).write_text("\n".join(text), "utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("pi_time,Servo motor speed [r/min],torque_feedback [Nm]", (TIME, SPEED * RPM, TORQUE), {}),
        ("Timestamp,MotorVelocity (deg/s),ActualCurrent (mA)", (TIME, np.degrees(SPEED), 1e3 * CURRENT), {}),
        ("t,Axis1.ActVelo [0.1 rpm],Axis1.SetVelo [rpm],Iq (A)", (TIME, 10 * SPEED * RPM, 0 * TIME, CURRENT), {}),
        ("time,motor_speed_rpm,bus_current,iq_measured (A)", (TIME, SPEED * RPM, TIME, CURRENT), {}),
        ("time,rpm,torque (%)", (TIME, SPEED * RPM, TORQUE / 0.024), {"rated_torque": "2.4 Nm"}),
        ("time,rpm,torque\ns,rpm,‰", (TIME, SPEED * RPM, TORQUE / 0.0024), {"rated_torque": 2.4}),
        ("time,rpm,current [0.1 %]", (TIME, SPEED * RPM, CURRENT / 0.005), {"rated_torque": "5 A"}),
        ("time,position (deg),iq (A)", (TIME, np.degrees(ANGLE), CURRENT), {}),
        ("time,angle (rad),iq (A)", (TIME, ANGLE % (2 * np.pi), CURRENT), {}),
        ("time,angle (turn),iq (A)", (TIME, (ANGLE / (2 * np.pi) + 3) % 8 - 4, CURRENT), {}),
        ("time,speed,position (rad),iq (A)", (TIME, 7 * SPEED, ANGLE, CURRENT), {}),
        (
            "time,a,b",
            (TIME, ANGLE, TORQUE),
            {"columns": {"position": "a", "torque": "b"}, "column_units": {"position": "rad", "torque": "Nm"}},
        ),
        ("time,hub_angle_rad,iq (A)", (TIME, ANGLE, CURRENT), {"columns": {"position": "hub_angle_rad"}}),
        ("rpm,iq (A)", (SPEED * RPM, CURRENT), {"rate": "1 kHz"}),
        ("rpm,iq (A)", (SPEED * RPM, CURRENT), {"rate": "1 ms"}),
        ("time,rpm,Iq_setpoint (A)", (TIME, SPEED * RPM, CURRENT), {}),
        ("time,ODrive 0 Position,ODrive 0 Velocity,ODrive 0 Current", (TIME, ANGLE, SPEED / (2 * np.pi), CURRENT), {}),
        ("pi_time,output_angle,output_velocity,current", (TIME, ANGLE, SPEED, CURRENT), {}),
    ],
)
def test_names_and_units(tmp_path, header, columns, options):
    check(write_log(tmp_path / "log.csv", columns, header), **options)


def test_counts_of_the_jobs_encoder(tmp_path):
    counts = np.round(ANGLE / (2 * np.pi) * 2**17)
    path = write_log(tmp_path / "log.csv", (TIME, counts, CURRENT), "time,position (counts),iq (A)")
    check(path, job(sensor={"bits": 17}))
    with pytest.raises(pidtune.InputError, match=r"counts need the job's sensor.counts_per_rev"):
        check(path)


def test_a_linear_axis(tmp_path):
    radius = 0.02
    path = write_log(tmp_path / "log.csv", (TIME, 1e3 * radius * ANGLE, TORQUE / radius), "t,x (mm),force")
    alone = pidtune.identify(path)
    assert alone.is_linear and alone.to_dict()["mass"] == pytest.approx(INERTIA / radius**2, rel=2e-3)
    with pytest.raises(pidtune.InputError, match=r"load.radius or load.lead"):
        identified_values(alone, TABLES)
    geared = job(load={"radius": 5 * radius, "gear_ratio": 5})
    assert float(check(path, geared).notes[0].split()[-2]) == pytest.approx(5, rel=2e-3)
    write_log(path, (TIME, radius * SPEED, CURRENT), "t,velocity (m/s),iq (A)")
    check(path, geared)
    with pytest.raises(pidtune.InputError, match=r"combining m/s with A needs the job's load.radius"):
        check(path)


def test_only_a_current_needs_a_job(tmp_path):
    check(write_log(tmp_path / "log.csv", (TIME, SPEED * RPM, CURRENT, TORQUE), "time,rpm,iq (A),torque (Nm)"), None)
    with pytest.raises(pidtune.InputError, match="torque constant: give a job with --job"):
        check(write_log(tmp_path / "log.csv", (TIME, SPEED * RPM, CURRENT), "time,rpm,iq (A)"), None)


def test_rpm_under_vesc_is_asked_about(tmp_path):
    path = write_log(tmp_path / "log.csv", (TIME, 4 * SPEED * RPM, CURRENT), "time,rpm,motor_current (A)")
    vesc = {"motor": TABLES["motor"], "drive": {"dc_voltage": 48, "max_current": 20, "firmware": "vesc"}}
    with pytest.raises(pidtune.InputError, match=r"may be ERPM.*--speed-unit"):
        check(path, vesc)
    check(path, vesc, column_units={"speed": "ERPM"})
    check(write_log(path, (TIME, SPEED * RPM, CURRENT), "time,speed (rpm),motor_current (A)"), vesc)


def test_vesc_tool(tmp_path):
    header = "ms_today;input_voltage;current_motor;current_in;d_axis_current;q_axis_current;erpm;encoder_position;"
    rows = lines(5e7 + 1e3 * TIME, 48 + TIME, abs(CURRENT), TIME, TIME, CURRENT, 4 * SPEED * RPM, 0 * TIME, mark=";")
    assert "VESC Tool" in check(saved(tmp_path, header, *(row + ";" for row in rows))).notes[-1]


def test_epos_studio(tmp_path):
    preamble = "EPOS Studio Version:;3.7", "Sampling period:;1.000", '"Trigger:;0;""None"""'
    header = ";Velocity actual value;Torque actual value", "ms;rpm;%"
    path = saved(tmp_path, *preamble, *header, *lines(1e3 * TIME, SPEED * RPM, TORQUE / 0.02, mark=";"))
    check(path, rated_torque="2000 mNm")
    with pytest.raises(pidtune.InputError, match="--rated-torque"):
        check(path)


@pytest.mark.parametrize("torque_every", [1, 2])
def test_twincat_scope(tmp_path, torque_every):
    labels = {
        "Name": ("ActVelo", "ActTorque"),
        "Data-Type": ("REAL64", "INT16"),
        "SampleTime[ms]": ("1", str(torque_every)),
        "ScaleFactor": ("1", "1"),
        "Unit": ("rpm (None)", "‰"),
        "Unit Offset": ("0", "0"),
    }
    header = [f"{label}\t{first}\t{label}\t{second}" for label, (first, second) in labels.items()]
    speeds, torques = lines(1e3 * TIME, SPEED * RPM, mark="\t"), lines(1e3 * TIME, TORQUE / 0.002, mark="\t")
    torques = torques[::torque_every] + ["\t"] * len(TIME)
    rows = [f"{speed}\t{torque}".replace(".", ",") for speed, torque in zip(speeds, torques, strict=False)]
    check(saved(tmp_path, "Name\tYT Project", "File\tscope.csv", "", *header, "", *rows, "", "EOF"), rated_torque=2)


def test_simplefocs_monitor(tmp_path):
    rows = lines(SPEED, TIME, TIME, 1e3 * CURRENT, TIME, SPEED, ANGLE, mark="\t")
    path = saved(tmp_path, "MOT: Monitor enabled!", "MOT: Ready.", *rows, name="monitor.txt")
    assert "SimpleFOC" in check(path, rate=1000).notes[0]
    with pytest.raises(pidtune.InputError, match="with --rate"):
        check(path)


def test_json_lines(tmp_path):
    records = zip(TIME, SPEED * RPM, CURRENT, strict=True)
    rows = [
        json.dumps({"t": t, "ok": True, "motor": {"rpm": rpm, "iq (A)": iq, "mode": "run"}}) for t, rpm, iq in records
    ]
    rows[700] = rows[700][:20]
    assert "line 702" in check(saved(tmp_path, "booting", *rows, name="log.jsonl")).notes[0]


def test_mat_and_npz(tmp_path):
    signals = {"time": TIME, "speed_rpm": SPEED * RPM, "iq": CURRENT.astype(np.float32), "gain": 3.0, "pid": [1, 2, 3]}
    savemat(tmp_path / "a.mat", signals | {"note": "run 3"}, oned_as="column")
    savemat(tmp_path / "b.mat", {"run": signals}, do_compression=True)
    np.savez_compressed(tmp_path / "c.npz", **signals, settings={"kp": 1})
    for name in ("a.mat", "b.mat", "c.npz"):
        check(tmp_path / name, column_units={"current": "A"})
    np.savez(tmp_path / "d.npz", data=np.column_stack([TIME, SPEED, CURRENT]))
    columns = {"time": "data.1", "speed": "data.2", "current": "3"}
    check(tmp_path / "d.npz", columns=columns, column_units={"speed": "rad/s", "current": "A"})


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_a_damaged_binary_file(tmp_path, name):
    signals = {"time": TIME, "rpm": SPEED, "iq (A)": CURRENT}
    savemat(tmp_path / "a.mat", signals)
    np.savez(tmp_path / "a.npz", **signals)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:5000])
    with pytest.raises(pidtune.InputError, match="not a readable"):
        check(tmp_path / name)


def test_lines_that_ran_together_are_not_read_as_numbers(tmp_path):
    rows = lines(TIME, SPEED * RPM, CURRENT)
    rows[800:802] = [rows[800].rpartition(",")[0] + ",9999" + rows[801].partition(",")[2].join(",,") + "7"]
    assert "row 802" in check(saved(tmp_path, "time,rpm,iq (A)", *rows)).notes[0]


@pytest.mark.parametrize("quote", ["", '"'])
def test_the_limit_on_rows_is_exact(tmp_path, monkeypatch, quote):
    rows = [f"{quote}{row}{quote}" for row in lines(TIME, SPEED * RPM, CURRENT, mark=f"{quote},{quote}")]
    path = saved(tmp_path, "time,rpm,iq (A)", *rows, "", "# 1 more")
    monkeypatch.setattr(recording, "LIMITS", TableLimits(10**7, len(TIME)))
    check(path)
    monkeypatch.setattr(recording, "LIMITS", TableLimits(10**7, len(TIME) - 1))
    with pytest.raises(pidtune.InputError, match="limit of 1,499 rows"):
        check(path)


def test_one_json_document(tmp_path):
    lists = {"t": TIME.tolist(), "rpm": (SPEED * RPM).tolist(), "iq (A)": CURRENT.tolist()}
    records = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    for document in (lists | {"motor": "left"}, records):
        check(saved(tmp_path, json.dumps(document, indent=1), name="log.json"))


@pytest.mark.parametrize(("heading", "flag"), [("torque", "--torque-unit"), ("Iq_measured", "--current-unit")])
def test_an_effort_with_no_unit_is_asked_about(tmp_path, heading, flag):
    """A torque in percent of 40 N·m has about the size of a torque in N·m."""
    path = write_log(tmp_path / "log.csv", (TIME, SPEED * RPM, TORQUE / 0.4), f"time,rpm,{heading}")
    with pytest.raises(pidtune.InputError, match=f'"{heading}" has no unit.*{flag}'):
        check(path)
    check(path, column_units={flag.split("-")[2]: "%"}, rated_torque="40 Nm")


def test_a_mat_file_of_version_4(tmp_path):
    savemat(tmp_path / "old.mat", {"time": TIME, "speed_rpm": SPEED * RPM, "torque_nm": TORQUE}, format="4")
    check(tmp_path / "old.mat")


@pytest.mark.parametrize("is_packed", [False, True])
def test_the_size_of_a_mat_file_is_that_of_all_it_holds(tmp_path, monkeypatch, is_packed):
    signals = {"time": TIME, "speed_rpm": SPEED * RPM, "torque_nm": TORQUE}
    cell = np.array([np.zeros(200_000, np.uint8), "text"], dtype=object)  # As numbers, that is 1.6 MB.
    savemat(tmp_path / "a.mat", {"run": signals | {"deep": {"cell": cell}}}, do_compression=is_packed)
    monkeypatch.setattr(named_arrays, "_MAX_UNPACKED", 1_700_000)
    check(tmp_path / "a.mat")
    monkeypatch.setattr(named_arrays, "_MAX_UNPACKED", 1_600_000)
    with pytest.raises(pidtune.InputError, match="unpacks to more than the limit"):
        check(tmp_path / "a.mat")


def test_a_mat_file_that_says_it_is_huge_is_not_unpacked(tmp_path):
    savemat(tmp_path / "a.mat", {"time": TIME})
    packed = zlib.compress(struct.pack("<2I", 14, 2**31))
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes() + struct.pack("<2I", 15, len(packed)) + packed)
    with pytest.raises(pidtune.InputError, match="unpacks to more than the limit"):
        check(tmp_path / "a.mat")
