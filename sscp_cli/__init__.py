"""Stream data once into a crossproducts table, then fit models from the table.

Names load on first use, so that the command line starts without importing NumPy.
"""

TYPE_CHECKING = False  # importing typing would delay the handling of Ctrl-C

__version__ = "1.2.0"

_HOMES = {
    "api.tables": ("build", "convert", "load", "merge", "save", "subtract"),
    "api.updating": ("update",),
    "api.analyses": (
        "cancorr",
        "corr",
        "discrim",
        "factor",
        "info",
        "lasso",
        "pca",
        "reg",
        "ridge_trace",
    ),
    "api.scoring": ("load_model", "score"),
    "core.errors": ("DataError", "SscpError", "SscpNote", "SscpWarning", "UsageError"),
    "table.model": ("Model",),
    "core.moments": ("Moments",),
    "api.result": ("Result", "ResultTable"),
    "table.table": ("Table",),
}
__all__ = [
    "DataError",
    "Model",
    "Moments",
    "Result",
    "ResultTable",
    "SscpError",
    "SscpNote",
    "SscpWarning",
    "Table",
    "UsageError",
    "build",
    "cancorr",
    "convert",
    "corr",
    "discrim",
    "factor",
    "info",
    "lasso",
    "load",
    "load_model",
    "merge",
    "pca",
    "reg",
    "ridge_trace",
    "save",
    "score",
    "subtract",
    "update",
]

if TYPE_CHECKING:
    from sscp_cli.api.analyses import (
        cancorr,
        corr,
        discrim,
        factor,
        info,
        lasso,
        pca,
        reg,
        ridge_trace,
    )
    from sscp_cli.api.result import Result, ResultTable
    from sscp_cli.api.scoring import load_model, score
    from sscp_cli.api.tables import build, convert, load, merge, save, subtract
    from sscp_cli.api.updating import update
    from sscp_cli.core.errors import DataError, SscpError, SscpNote, SscpWarning, UsageError
    from sscp_cli.core.moments import Moments
    from sscp_cli.table.model import Model
    from sscp_cli.table.table import Table
else:

    def __getattr__(name: str) -> object:
        import importlib

        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
