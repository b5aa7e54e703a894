"""Reproduce the errors and cutoff flags in the 13 tables of Lewis and Xue, on default solver settings.

paper_tables.csv holds the paper's figures, with a relative tolerance for each.
"""

import csv
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import hjpetsc


def cells() -> list[dict[str, str]]:
    with Path(__file__).with_suffix(".csv").open(newline="") as file:
        return list(csv.DictReader(file))


def mismatch(cell: dict[str, str]) -> tuple[float, str | None]:
    """The relative deviation from the paper's error, and what is wrong with the cell, if anything."""
    scheme = hjpetsc.Scheme(cell["scheme"], closure=cell["closure"] or None, c=float(cell["c"] or 10))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hjpetsc.SolveWarning)
        report = hjpetsc.solve(hjpetsc.example(cell["problem"]), int(cell["nodes"]), scheme).report
    deviation = abs(report["error_max"] / float(cell["error"]) - 1)
    if deviation > float(cell["rtol"]):
        return deviation, f"the error is {report['error_max']:.3e}"
    if cell["cutoff"] and (cell["cutoff"] == "yes") != (report["cutoff_nodes"] > 0):
        return deviation, f"{report['cutoff_nodes']} nodes are clipped"
    return deviation, None


def main() -> int:
    def say(text: str) -> None:
        if not MPI.COMM_WORLD.rank:
            print(text, flush=True)

    everything, wrong = cells(), 0
    for table in dict.fromkeys(cell["table"] for cell in everything):
        results = [(cell, *mismatch(cell)) for cell in everything if cell["table"] == table]
        for cell, _, fault in results:
            if fault:
                wrong += 1
                say(f"MISMATCH {','.join(cell.values())}: {fault}")
        say(f"{table}: {len(results)} cells, largest deviation {max(result[1] for result in results):.2%}")
    say(f"{len(everything) - wrong} of {len(everything)} cells match")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
