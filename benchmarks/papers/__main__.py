"""Print each paper's result, our result and the acceptance band side by side."""

import argparse
from concurrent.futures import ProcessPoolExecutor

from benchmarks.papers import EXPERIMENTS
from benchmarks.papers.experiment import Experiment
from benchmarks.timing import print_heading, print_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", choices=EXPERIMENTS, action="append", help="only this one; repeat it for more")
    parser.add_argument("--quick", action="store_true", help="only the experiments that the tests run")
    arguments = parser.parse_args()
    met = []
    with ProcessPoolExecutor() as pool:
        for paper in arguments.paper or EXPERIMENTS:
            chosen = [each for each in EXPERIMENTS[paper] if each.is_quick or not arguments.quick]
            print(f"\n### {paper}")
            print_heading("Experiment", "Paper", "Ours", "Band", "Met")
            for experiment, figures in zip(chosen, pool.map(Experiment.run, chosen), strict=True):
                ours = ", ".join(figure.text for figure in figures)
                bands = ", ".join(figure.band for figure in figures if figure.band)
                verdict = "" if not bands else "yes" if all(figure.is_met for figure in figures) else "**no**"
                print_row(experiment.name, experiment.paper, ours, bands, verdict)
                met += [figure.is_met for figure in figures if figure.band]
    print(f"\n{sum(met)} of {len(met)} bands met.")


if __name__ == "__main__":
    main()
