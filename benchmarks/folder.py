"""The overhead of `pidtune tune --out`, which writes traces, figures and a report. Whole processes are measured.

Arguments name examples to run instead of the reference job.
"""

import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.timing import EXAMPLES, duration, paired, print_heading, print_machine, print_row

_PAIRS = 9


def _tune(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "pidtune", "tune", *map(str, arguments)], check=True, capture_output=True)


def main() -> None:
    print_machine()
    print_heading("Job", "With `--out`", "Without", "Ratio", "Of the fastest runs")
    for name in sys.argv[1:] or ("reference",):
        with tempfile.TemporaryDirectory() as folder:
            plain = partial(_tune, EXAMPLES / f"{name}.toml")
            pair = paired(partial(plain, "--out", folder), plain, _PAIRS)
        print_row(name, duration(pair.first), duration(pair.second), f"{pair.ratio:.2f}", f"{pair.quiet_ratio:.2f}")


if __name__ == "__main__":
    main()
