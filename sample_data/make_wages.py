"""Writes wages.csv, a synthetic panel of workers, firms and years. No real person is in it.

The true coefficients of log(wage) are 0.02 for tenure, 0.10 for union and 0.03 for training.
Able workers join unions more often, so a fit without worker effects overstates that coefficient.
Training responds to the same shock as the wage, so it needs its instruments, voucher and distance.
"""

import csv
from pathlib import Path

import numpy as np

WORKERS, FIRMS, YEARS = 400, 60, range(2016, 2024)
COLUMNS = [
    "worker",
    "firm",
    "year",
    "sector",
    "wage",
    "tenure",
    "union",
    "training",
    "voucher",
    "distance",
]
SECTORS = ("factory", "office", "retail")


def career(worker, firm_effects, rng):
    """The rows of one worker, who may enter late and may change firms."""
    ability, firm, tenure = rng.normal(), rng.integers(FIRMS), rng.integers(10)
    for year in YEARS[rng.integers(len(YEARS)) if rng.random() < 0.3 else 0 :]:
        tenure += 1
        if rng.random() < 0.15:
            firm, tenure = rng.integers(FIRMS), 0
        shock, voucher, distance = rng.normal(), rng.integers(2), rng.integers(1, 31)
        union = int(0.7 * ability + rng.normal() > 0.5)
        training = max(0, round(5 + 2 * voucher - distance / 15 + shock + rng.normal()))
        effects = 0.2 * ability + firm_effects[firm] + 0.015 * (year - YEARS[0])
        wage = np.exp(2.7 + 0.02 * tenure + 0.1 * union + 0.03 * training + effects + 0.1 * shock)
        paid = "" if rng.random() < 0.01 else f"{wage:.2f}"
        who = f"w{worker:03}", f"f{firm:02}", year, SECTORS[firm % len(SECTORS)]
        yield *who, paid, tenure, union, training, voucher, distance


def main():
    rng = np.random.default_rng(2016)
    firm_effects = rng.normal(scale=0.1, size=FIRMS)
    with Path(__file__).with_name("wages.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for worker in range(WORKERS):
            writer.writerows(career(worker, firm_effects, rng))


if __name__ == "__main__":
    main()
