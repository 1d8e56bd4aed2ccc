"""The first sentence of a piece of advice, and the headline of an unfinished search."""

import pytest

from pidtune.findings.finding import warning
from pidtune.findings.rank import ranked, with_topics
from pidtune.messages import EXCITE, IDENTIFY, Message, reworded
from pidtune.output.headline import line_and_detail


@pytest.mark.parametrize(
    ("line", "detail"),
    [
        ("The sensitivity peak is 2.31.", ""),
        ("The peak is 2.31.", "Lower the gains. Or relax limits.max_sensitivity."),
        ("Set drive.speed_filter = 0.002.", "position_kp is too high."),
        ("Use a finer sensor, e.g. An encoder.", "Then tune again."),
        ("The loop is unstable (Op. 2, hot).", "Lower the gains."),
        ('The key was read as "3 V. rms".', "Check it."),
        ("What is your board's loop rate? 1000 Hz is a guess.", "Time loop()."),
        ("A remark with no full stop", ""),
    ],
)
def test_advice_splits_after_its_first_sentence(line, detail):
    assert line_and_detail(f"{line} {detail}".strip()) == (line, detail)


def test_both_halves_keep_their_mentions():
    halves = line_and_detail(Message("Record a run of ", EXCITE, ". Give it to ", IDENTIFY, "."))
    assert [reworded(half, lambda each: each.topic.upper()) for half in halves] == [
        "Record a run of EXCITE.",
        "Give it to IDENTIFY.",
    ]


def test_an_unfinished_search_is_the_main_risk():
    findings = ranked(map(warning, ("limit-violated", "needs-tight-gear", "unfinished-search")))
    assert [each.code for each, topic in with_topics(findings) if topic == "risk"] == ["unfinished-search"]
