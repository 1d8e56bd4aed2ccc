"""Findings as data: each code has one rank and one wording, and a front end may use its own words."""

import ast
import pickle
from dataclasses import astuple

import pytest

import pidtune
from pidtune.errors import message_of, reasons_of
from pidtune.findings.finding import Finding, note, warning
from pidtune.findings.rank import ranked, ranks, with_topics
from pidtune.findings.wording import WORDINGS, sentence
from pidtune.job import resolve
from pidtune.loops import SpeedLoop
from pidtune.messages import as_told, mentions, reworded
from tests import oracles
from tests.jobs import EXAMPLES, ROOT, reference_job

RULES = [
    ast.parse(path.read_text(encoding="utf-8"))
    for package in ("findings", "job", "tuning")
    for path in (ROOT / "pidtune" / package).glob("*.py")
    if path.name not in ("rank.py", "wording.py")
]
# These are named after a verdict or a metric.
MADE_UP = {"are-unstable", "are-noisy", "are-overcurrent", "are-aggressive", "wrong-way", "end-error"}
MADE_UP |= {"of-the-deflection", "of-the-droop"}
MADE_UP |= {f"{kind}-when-{side}" for kind in ("fragile", "noisy", "fails") for side in ("fast", "slow")}


def texts(node):
    return {each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str)}


def codes_given_to(*functions):
    calls = (node for tree in RULES for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args)
    named = (call.args[0] for call in calls if getattr(call.func, "id", "") in functions)
    choices = (each for code in named for each in ([code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]))
    return {each.value for each in choices if isinstance(each, ast.Constant)}


def test_every_finding_has_a_rank_and_a_wording_and_every_part_a_wording():
    findings, places = codes_given_to("note", "warning", "Finding", "verdict_on"), ranks()
    assert len(findings) > 60
    assert findings - places.keys() == set()
    assert (places.keys() | codes_given_to("part", "_metric")) - WORDINGS.keys() == set()


def test_no_wording_is_left_without_a_rule():
    assert WORDINGS.keys() - set().union(*map(texts, RULES)) == MADE_UP | {"untried", "run-in-full"}


def test_the_main_risk_goes_by_the_code_and_not_by_the_order_of_the_rules():
    found = [note("inertia-may-be-wrong"), warning("large-overshoot"), warning("verdict"), warning("unlikely-value")]
    for order in (found, found[::-1]):
        told = [(finding.code, topic) for finding, topic in with_topics(ranked(order))]
        assert told == [
            ("verdict", "verdict"),
            ("unlikely-value", "risk"),
            ("large-overshoot", ""),
            ("inertia-may-be-wrong", ""),
        ]


def test_a_finding_is_worded_in_the_units_of_its_loop():
    finding = warning("hunts", hunting=0.01, cause=None)
    turning, screw = (reference_job(position__move="1 rev", **load) for load in ({}, {"load__lead": "10 mm"}))
    assert "hunts by 0.573°" in sentence(finding, resolve(turning).loop)
    assert "hunts by 0.0159 mm" in sentence(finding, resolve(screw).loop)


def test_what_an_error_mentions_survives_its_way_out_and_a_users_text_is_left_alone(tmp_path):
    log = tmp_path / "with --speed.csv"
    log.write_text("time (s),foo,iq (A)\n0,1,2\n1,2,3\n")
    with pytest.raises(pidtune.InputError) as refusal:
        pidtune.identify(log, reference_job())
    for message in map(message_of, (refusal.value, pickle.loads(pickle.dumps(refusal.value)))):
        assert message.endswith("with --speed, or a position with --position")
        own = reworded(message, lambda mention: f"<{mention.subject}>")
        assert own.startswith(f"{log}: ") and own.endswith("<speed>, or a position <position>")


def strings_in(value):
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from strings_in(each)


def test_callers_get_exact_strings_and_the_window_gets_the_mentions(tmp_path):
    result = pidtune.simulate(reference_job(motor__load_inertia=0.003), pidtune.Gains(2, 100))
    pidtune.save_result(result, tmp_path / "result.json")
    exported, found = pidtune.export(result, "c"), pidtune.identify(EXAMPLES / "simulated-log.csv", reference_job())
    laid = pidtune.overlay(result, EXAMPLES / "simulated-log.csv")
    with pytest.raises(pidtune.InputError) as refusal:
        reference_job(motor__inertia=None)
    error = refusal.value
    given = [
        result.to_dict(),
        astuple(exported),
        found.to_dict(),
        laid.to_dict(),
        str(error),
        error.args,
        error.problems,
    ]
    assert {type(text) for text in strings_in([*given, pidtune.headline(result)])} == {str}
    for each in (result, pidtune.load_result(tmp_path / "result.json")):
        assert any(mentions(as_told(remark, "text"), "excite") for remark in each.advice)
    assert mentions(as_told(exported, "about"), "trial") and mentions(reasons_of(error)["motor.inertia"], "identify")


def test_a_refused_cell_keeps_what_it_mentions(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time (s),speed (rpm),torque\n" + "".join(f"{n},{n},{n}%\n" for n in range(50)))
    with pytest.raises(pidtune.InputError) as refusal:
        pidtune.identify(log, reference_job())
    assert "--" not in reworded(message_of(refusal.value), lambda mention: mention.subject).removeprefix(str(log))


def test_advice_has_its_code_and_the_values_of_its_sentence(tmp_path):
    result = pidtune.simulate(reference_job(), pidtune.Gains(0.9, 13))
    by_code, peak = {remark.code: remark for remark in result.advice}, result.entry().metrics["max_sensitivity"]
    standing = by_code["verdict"].values["standing"]
    assert (standing["code"], standing["value"]) == ("are-fragile", pytest.approx(peak, rel=0.01))
    halved = oracles.sensitivity_peak(oracles.open_loop(result.job, result.entry().gains, inertia_factor=0.5))
    assert by_code["inertia-may-be-wrong"].values["halved"] == pytest.approx(halved, rel=0.01)
    assert len(set(result.advice)) == len(result.advice)
    pidtune.save_result(result, tmp_path / "result.json")
    for saved, remark in zip(pidtune.load_result(tmp_path / "result.json").advice, result.advice, strict=True):
        assert (saved.code, saved.values) == (remark.code, remark.values)
        assert sentence(Finding(saved.code, saved.level, values=saved.values), SpeedLoop()) == remark.text
