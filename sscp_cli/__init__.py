"""Stream data once into a crossproducts table, then fit models from the table.

Names load on first use, so that the command line starts without importing NumPy.
"""

TYPE_CHECKING = False  # importing typing would delay the handling of Ctrl-C

__version__ = "1.3.0"

_USE_WSL = "sscp does not run on native Windows. Install and run it under WSL (wsl --install)."

# Each analysis, by its command: the class in `models` that declares it.
_ANALYSES = {
    "info": "info.Info",
    "reg": "regression.reg.Reg",
    "ridge-trace": "regression.ridge_trace.RidgeTrace",
    "lasso": "regression.lasso.Lasso",
    "mixed": "mixed.mixed.Mixed",
    "corr": "multivariate.corr.Corr",
    "cancorr": "multivariate.cancorr.Cancorr",
    "pca": "multivariate.pca.Pca",
    "factor": "multivariate.factor.FactorAnalysis",
    "discrim": "multivariate.discrim.Discrim",
}
# Each analysis that has --save: the class of its fit. `score` loads that, and not the analysis.
_FITS = {
    "reg": "fits.equations.Equations",
    "mixed": "fits.mixed_equation.MixedEquation",
    "ridge-trace": "fits.equations.RidgeEquations",
    "lasso": "fits.equations.LassoEquations",
    "pca": "fits.components.Components",
    "factor": "fits.components.FactorScores",
    "discrim": "fits.classifier.Classifier",
}
_HOMES = {
    "api.tables": ("build", "convert", "load", "merge", "save", "subtract"),
    "api.updating": ("update",),
    "api.scoring": ("load_model", "score"),
    "core.errors": ("DataError", "SscpError", "SscpNote", "SscpWarning", "UsageError"),
    "models.fits.model": ("Model",),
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
    "mixed",
    "pca",
    "reg",
    "ridge_trace",
    "save",
    "score",
    "subtract",
    "update",
]


def _refuse_windows(*_: object, **__: object) -> None:
    """What stands for every function on Windows, which lacks the file calls that they make."""
    from sscp_cli.core.errors import SscpError

    raise SscpError(_USE_WSL)


if TYPE_CHECKING:
    from sscp_cli.api.analyses import taking
    from sscp_cli.api.result import Result, ResultTable
    from sscp_cli.api.scoring import load_model, score
    from sscp_cli.api.tables import build, convert, load, merge, save, subtract
    from sscp_cli.api.updating import update
    from sscp_cli.core.errors import DataError, SscpError, SscpNote, SscpWarning, UsageError
    from sscp_cli.core.moments import Moments
    from sscp_cli.models.fits.model import Model
    from sscp_cli.models.mixed.mixed import MixedOptions
    from sscp_cli.models.multivariate.cancorr import CancorrOptions
    from sscp_cli.models.multivariate.corr import CorrOptions
    from sscp_cli.models.multivariate.discrim import DiscrimOptions
    from sscp_cli.models.multivariate.factor import FactorOptions
    from sscp_cli.models.multivariate.pca import PcaOptions
    from sscp_cli.models.regression.lasso import LassoOptions
    from sscp_cli.models.regression.options import RegOptions
    from sscp_cli.models.regression.ridge import RidgeOptions
    from sscp_cli.plan.options import AnalysisOptions
    from sscp_cli.table.table import Table

    info = taking(AnalysisOptions)
    reg = taking(RegOptions)
    mixed = taking(MixedOptions)
    ridge_trace = taking(RidgeOptions)
    lasso = taking(LassoOptions)
    corr = taking(CorrOptions)
    cancorr = taking(CancorrOptions)
    pca = taking(PcaOptions)
    factor = taking(FactorOptions)
    discrim = taking(DiscrimOptions)
else:

    def __getattr__(name: str) -> object:
        import importlib
        import sys

        if sys.platform == "win32" and name in __all__ and name not in _HOMES["core.errors"]:
            return _refuse_windows
        if "-" not in name and (command := name.replace("_", "-")) in _ANALYSES:
            from sscp_cli.api.analyses import function_of

            return globals().setdefault(name, function_of(command))
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
