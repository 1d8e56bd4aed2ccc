"""A firmware's own settings for MTPA and field weakening, read into a job."""

import math

import pytest

import pidtune
from tests import saved_files as files
from tests.saved_files import GIVEN, ST_HEADERS, saved

SALIENT_VESC = {"foc_motor_ld_lq_diff": 4e-5, "foc_mtpa_mode": 1}
SALIENT_ST = ST_HEADERS["pmsm_motor_parameters.h"].replace("#define RS ", "#define LD_LQ_RATIO 0.5\n#define RS ", 1)


def imported(folder, texts, **options):
    return pidtune.import_job(saved(folder, texts), values=GIVEN, **options)


def test_vesc(tmp_path):
    found = imported(tmp_path, {"a.xml": files.vesc(**SALIENT_VESC, foc_fw_current_max=4, foc_fw_duty_start=0.8)})
    drive = found.job().drive
    assert (drive.mtpa, drive.field_weakening, drive.max_weakening_current) == ("current", True, 4)
    assert drive.weakening_voltage == pytest.approx(0.9) and any("duty" in remark for remark in found.doubts)


@pytest.mark.parametrize(
    ("settings", "mtpa"),
    [({"foc_mtpa_mode": 1}, None), (SALIENT_VESC | {"foc_mtpa_mode": 0}, "off"), (SALIENT_VESC, "current")],
)
def test_mtpa_is_told_only_of_a_salient_motor(tmp_path, settings, mtpa):
    drive = imported(tmp_path, {"a.xml": files.vesc(**settings, foc_fw_current_max=0)}).job().drive
    assert drive.mtpa == mtpa and not drive.field_weakening


def test_moteus(tmp_path):
    weakening = {"enable": 1, "modulation_margin": 0.15, "max_current_ratio": 0.6, "bandwidth_hz": 30}
    text = files.moteus(**{f"servo__fw__{name}": value for name, value in weakening.items()})
    found = imported(tmp_path, {"dump.txt": text})
    drive = found.job().drive
    settings = drive.weakening_voltage, drive.max_weakening_current, drive.weakening_bandwidth
    assert settings == pytest.approx((0.85, 6, 60 * math.pi)) and any("weaken" in each for each in found.doubts)
    assert not imported(tmp_path, {"dump.txt": text.replace("fw.enable 1", "fw.enable 0")}).job().drive.field_weakening


def test_odrive(tmp_path):
    found = imported(tmp_path, {"backup.json": files.odrive_0_6(config__motor__fw_enable=True)})
    assert found.job().drive.field_weakening and any("were not read" in remark for remark in found.doubts)


def test_st_bounds_only_iq_and_may_not_show_whether_it_weakens(tmp_path):
    features = "#define MTPA_ENABLING\n#define FW_KI_GAIN 5000\n#define FW_VOLTAGE_REF 985\n"
    headers = ST_HEADERS | {"pmsm_motor_parameters.h": SALIENT_ST}
    headers["drive_parameters.h"] += features
    found = imported(tmp_path, headers)
    job = found.job()
    per_saliency = job.motor.flux / (2 * (job.motor.lq - job.motor.ld))
    i_d = per_saliency - math.hypot(per_saliency, 10)
    assert (job.drive.mtpa, job.drive.max_current) == ("iq", pytest.approx(math.hypot(i_d, 10), rel=1e-5))
    assert not job.drive.field_weakening and any("do not show whether it is on" in each for each in found.doubts)
    headers["drive_parameters.h"] += "#define FLUX_WEAKENING_ENABLING\n"
    assert imported(tmp_path, headers).job().drive.weakening_voltage == pytest.approx(0.985)
