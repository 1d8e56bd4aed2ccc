"""From a design to ranked entries: the space, the algorithms, the draft, the verdicts and the choice."""
