"""The overhead of `pidtune tune --out`, which writes traces, figures and a report. Whole processes are measured.

Arguments name examples to run instead of the reference job.
"""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks.timing import EXAMPLES, duration, paired, print_heading, print_machine, print_row

_PAIRS = 9


def _tune(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "pidtune", "tune", *map(str, arguments)], check=True, capture_output=True)


def main() -> None:
    print_machine()
    print_heading("Job", "`--traces`", "With `--out`", "Without", "Ratio", "Of the fastest runs", "Size of the folder")
    for name, traces in product(sys.argv[1:] or ("reference",), ("all", "thin", "none")):
        with tempfile.TemporaryDirectory() as folder:
            plain = partial(_tune, EXAMPLES / f"{name}.toml")
            pair = paired(partial(plain, "--out", folder, "--traces", traces), plain, _PAIRS)
            size = sum(path.stat().st_size for path in Path(folder).iterdir())
        ratios = f"{pair.ratio:.2f}", f"{pair.quiet_ratio:.2f}"
        print_row(name, traces, duration(pair.first), duration(pair.second), *ratios, f"{size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
