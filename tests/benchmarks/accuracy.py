"""`make accuracy`: rewrites the table in docs/accuracy.md from NIST's regression sets."""

import json
import os
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.api import OLS

import sscp_cli

sys.path.append(str(Path(__file__).resolve().parent.parent))
from support import ROOT, correct_digits

HEADER = (
    "set",
    "sscp",
    "its estimate",
    "its standard errors",
    "`--precision double`",
    "QR",
    "lstsq",
)


def measured(path, certified):
    data, intercept = pd.read_csv(path, float_precision="round_trip"), certified["intercept"]
    powers = range(2, (certified["degree"] or 1) + 1)
    options = {"intercept": intercept, "terms": [f"x^{k}" for k in powers]}
    ours, double = (sscp_cli.reg(path, "y", precision=p, **options) for p in ("auto", "double"))
    y = data.pop("y")
    x = np.column_stack([*[np.ones(len(y))] * intercept, data, *(data.x**k for k in powers)])
    others = (
        double["coefficients"]["estimate"],
        OLS(y, x).fit("qr").params,
        np.linalg.lstsq(x, y)[0],
    )
    return [
        correct_digits(ours["coefficients"]["estimate"], certified["coef"]),
        ours["fit"]["digits"][0],
        correct_digits(ours["coefficients"]["std_error"], certified["se"]),
        *(correct_digits(estimates, certified["coef"]) for estimates in others),
    ]


if __name__ == "__main__":
    folder = Path(os.environ.get("SSCP_REFERENCE_DATA", "")) / "nist"
    if not folder.is_dir():
        sys.exit("Set SSCP_REFERENCE_DATA to the reference data; see docs/architecture.md.")
    warnings.simplefilter("ignore")
    rows = [HEADER, ["---"] * len(HEADER)]
    for name, certified in json.loads((folder / "certified.json").read_text())[
        "regression"
    ].items():
        rows.append([name, *(f"{d:.1f}" for d in measured(folder / f"{name}.csv", certified))])
    table, page = "".join(f"| {' | '.join(row)} |\n" for row in rows), ROOT / "docs/accuracy.md"
    page.write_text(re.sub(r"\| set \|.*\n(\|.*\n)*", table, page.read_text()))
    print(table, end="")
