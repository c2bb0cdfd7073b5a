"""The Python function of each analysis: its data, then the fields of its options."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, get_type_hints

from sscp_cli.api.arrays import ArrayArguments
from sscp_cli.api.result import Result
from sscp_cli.formats.streams import closes_streams
from sscp_cli.models.runner import analysis_named, run_analysis
from sscp_cli.plan.options import AnalysisOptions

P = ParamSpec("P")

if TYPE_CHECKING:

    class AnalysisFunction(Protocol[P]):
        """An analysis of a `Table`, the path of a saved one, or anything that `build` takes."""

        __name__: str

        def __call__(self, source: Any, *args: P.args, **kwargs: P.kwargs) -> Result: ...

    def taking(options: Callable[P, AnalysisOptions]) -> AnalysisFunction[P]:
        """For type checkers, the function that takes the fields of these options."""


@closes_streams
def analyse(command: str, source: Any, keywords: Mapping[str, Any]) -> Result:
    """The result of the analysis of this command, with these options."""
    kind = analysis_named(command)
    call = ArrayArguments(source, keywords, kind.options_type)
    if (output := keywords.get("output")) is not None:
        _check_output(os.fspath(output), source, keywords.get("data"))
    with call.explaining_values():
        answer, make_model = run_analysis(kind, call.data, kind.options_type.of(call.keywords))
    result = Result.of(answer, make_model, call.form())
    if output is not None:
        result.write(output)
    return result


def _check_output(output: str, *sources: Any) -> None:
    """Refuses, before any row is read, a file that cannot be written or that is an input."""
    from sscp_cli.plan.inputs import protect_paths
    from sscp_cli.report.output import format_of

    format_of(output)
    given = chain(*(each if isinstance(each, list | tuple) else [each] for each in sources))
    if paths := [os.fspath(path) for path in given if isinstance(path, str | os.PathLike)]:
        protect_paths(paths, output)


def function_of(command: str) -> Callable[..., Result]:
    """The function that `sscp_cli` exports for the analysis of this command."""
    kind = analysis_named(command)
    signature = _signature_of(kind.options_type)
    _, *positional = (n for n, p in signature.parameters.items() if p.kind != p.KEYWORD_ONLY)

    def function(source: Any, *args: Any, **keywords: Any) -> Result:
        signature.bind(source, *args, **{n: keywords[n] for n in positional if n in keywords})
        return analyse(command, source, dict(zip(positional, args)) | keywords)

    hints = {"source": Any, **get_type_hints(kind.options_type)}
    function.__annotations__ = {n: hints[n] for n in signature.parameters} | {"return": Result}
    function.__name__ = function.__qualname__ = command.replace("-", "_")
    function.__module__, function.__doc__ = "sscp_cli", kind.__doc__
    vars(function)["__signature__"] = signature
    return function


def _signature_of(options_type: type[AnalysisOptions]) -> inspect.Signature:
    """The source, then the positional options, the analysis's own keywords, and the shared ones."""
    options = inspect.signature(options_type).parameters
    declared = (name for cls in options_type.__mro__ for name in inspect.get_annotations(cls))
    ordered = [options[name] for name in dict.fromkeys(declared) if name in options]
    positional = [option for option in options.values() if option.kind != option.KEYWORD_ONLY]
    keywords = [option for option in ordered if option.kind == option.KEYWORD_ONLY]
    source = inspect.Parameter("source", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation="Any")
    return inspect.Signature([source, *positional, *keywords], return_annotation="Result")
