"""The values that options take, for both the command line and the API.

The reading options carry their own, in `table/read_options.py`.
"""

CHOICES: dict[str, tuple[str, ...]] = {
    "missing": ("listwise", "pairwise", "patterns"),
    "precision": ("auto", "double", "extended"),
    "method": ("block", "rows", "columns", "whole"),
    "type": ("both", "csscp", "sscp", "cov", "corr"),
    "on_changed": ("error", "skip", "add"),
    "scale": ("corr", "sd", "none"),
    "select": ("forward", "backward", "stepwise", "subsets"),
    "criterion": ("p", "aic", "sbc", "cp"),
    "extraction": ("ml", "pa"),
    "rotate": ("none", "varimax", "promax", "oblimin"),
    "vardef": ("df", "n", "weight", "wdf"),
    "robust": ("hc0", "hc1", "hc2", "hc3"),
    "cluster_type": ("cr1", "cr2", "cr3"),
}
LEAST = {"threads": 1, "block_rows": 1, "max_columns": 1, "max_cells": 1, "n": 1, "lags": 0}
