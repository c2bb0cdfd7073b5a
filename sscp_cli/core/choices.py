"""The words that options take, where both the command line and the API must check them."""

CHOICES: dict[str, tuple[str, ...]] = {
    "missing": ("listwise", "pairwise"),
    "precision": ("auto", "double", "extended"),
    "method": ("block", "rows", "columns", "whole"),
    "type": ("both", "csscp", "sscp", "cov", "corr"),
    "input_format": (
        "csv",
        "parquet",
        "arrow",
        "sas7bdat",
        "xpt",
        "xlsx",
        "svmlight",
        "npz",
        "mtx",
    ),
    "decimal": (".", ","),
    "on_bad": ("error", "skip"),
    "on_changed": ("error", "skip", "add"),
    "scale": ("corr", "sd", "none"),
    "select": ("forward", "backward", "stepwise", "subsets"),
    "criterion": ("p", "aic", "sbc", "cp"),
    "robust": ("hc0", "hc1", "hc2", "hc3"),
}
