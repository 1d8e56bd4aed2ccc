"""The test to run on the real drive, in words."""

from pidtune.design import Design
from pidtune.messages import listed
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS
from pidtune.tuning.step_test import step_test


def step_test_text(design: Design, entry: Entry) -> str:
    """Describe the step test that checks the model, or return "" if there is no test to run."""
    if not (test := step_test(design, entry)):
        return ""
    unit, controls = design.loop.output_unit, design.loop.controls
    step = f"from {test.before / unit.size:.6g} to {unit.show(test.after, 6)}"
    if design.move:
        step = f"by {unit.show(test.after)}{', with no profile' * design.stimuli[0].is_shaped}"
    usual = {"setpoint": "the set point", "output": f"the {controls}", "current": "the q-axis current"}
    signals = listed([test.signals.get(role, words) for role, words in usual.items()])
    before, after = (METRICS["rise_time"].show(each) for each in (test.hold / 5, test.hold))
    text = (
        f"To check the model without saturating, step the {controls} {step}. Log {signals} at "
        f"{test.rate:.0f} Hz or more, from {before} before the step to {after} after it."
    )
    if test.larger:
        text += (
            f" Noise may hide that step, so also log a step of {unit.show(test.larger)}, though it saturates the drive."
        )
    return text
