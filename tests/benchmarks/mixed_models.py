"""Mixed models against mixedlm-rs, and against lme4 where R has it."""

import json
import subprocess

from timing import FOLDER, dataset, race, run, script, show

SLOPES = "y ~ x1 + x2 + x3 + x4 + x5 + (1 + x1 | subject)"
CROSSED = "y ~ service + (1 | student) + (1 | teacher) + (1 | department)"
LMER = (
    'Rscript -e \'fit <- lme4::lmer({}, read.csv("{}")); '
    "cat(format(lme4::REMLcrit(fit), digits = 15))'"
)


def ours(data, formula):
    return f"sscp mixed -q {data} -f '{formula}' -o ours.json"


def has_lme4():
    return not subprocess.run(
        "Rscript -e 'library(lme4)'", shell=True, capture_output=True
    ).returncode


def cell(timing):
    return f"{timing.seconds:.2f} / {timing.megabytes:,.0f}"


def compare(title, line, peer, peer_line, target):
    """A row of the table. The peer must print sscp's deviance."""
    times = race({"sscp": line, peer: peer_line})
    deviance = json.loads((FOLDER / "ours.json").read_text())["fit"][0]["deviance"]
    assert abs(float(times[peer].output) - deviance) < 0.01, (title, times[peer].output, deviance)
    ratio = times["sscp"].seconds / times[peer].seconds
    return title, cell(times["sscp"]), cell(times[peer]), peer, ratio, target


def rows():
    data, title = dataset("subjects.parquet"), "an intercept and a slope for 200,000 groups"
    peer = script("peers", "mixedlm_rs", data)
    yield compare(f"{title}, 5M rows", ours(data, SLOPES), "mixedlm-rs", peer, "0.6, 800 MB")
    longer = run(ours(dataset("subjects10.parquet"), SLOPES))
    yield "the same from 50M rows", cell(longer), "", "", "", "800 MB"
    data, title = dataset("ratings.csv"), "crossed intercepts of 3,000, 1,100 and 14 levels"
    if has_lme4():
        yield compare(title, ours(data, CROSSED), "lme4", LMER.format(CROSSED, data), "0.3, 400 MB")
    else:
        yield title, cell(run(ours(data, CROSSED))), "", "R lacks lme4", "", "400 MB"


def mixed():
    show(
        "Mixed models: seconds / peak MB", ("", "sscp", "peer", "which", "ratio", "target"), rows()
    )
