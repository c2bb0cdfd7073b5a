"""What every analysis command does around its call: check the outputs, then write them."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any

import sscp_cli
from sscp_cli.cli import messages
from sscp_cli.cli.process import tune
from sscp_cli.core.errors import UsageError, visible
from sscp_cli.core.remedy import Remedy

if TYPE_CHECKING:
    from sscp_cli.report.alignment import Screen
    from sscp_cli.results.answer import Answer

# The options that shape a report for people, and those that follow --plot-.
_FINISH = ("stars", "digits", "labels", "show")
_DRAWING = ("terms", "standardized", "title", "xlabel", "ylabel")


def report(command: str, options: dict[str, Any]) -> None:
    """Run an analysis and write its outputs."""
    require_plot(options)
    source, form, only = options.pop("source") or ("-",), options.pop("form"), options.pop("table")
    save, plot = options.pop("save", None), options.pop("plot", None)
    output = options.pop("output")
    drawing = _plot_options(options)
    finish = {name: options.pop(name) for name in _FINISH if name in options}
    options = {name: None if value == () else value for name, value in options.items()}
    module = f"sscp_cli.models.{sscp_cli._ANALYSES[command].rpartition('.')[0]}"
    tune("sscp_cli.api.analyses", module, data=source, one_pass=False)
    from sscp_cli.api.analyses import analyse
    from sscp_cli.report.output import FOR_PROGRAMS, format_of

    form = format_of(output, form)
    inputs = [*source, *(options.get("data") or ())]
    _check_outputs(inputs, save, plot)
    _check_apart(inputs, output, [save, plot, options.get("posteriors")])
    result = analyse(command, source, options | {"progress": messages.progress()})
    messages.clear()
    result.choose(only)  # a wrong name is refused before any file is written
    shown = result if form in FOR_PROGRAMS else _finish(result, finish)
    if plot:
        result.plot(plot, labels=finish["labels"], **drawing)
    if save:
        from sscp_cli.api.tables import save as write

        write(result.model, save)
    if output != "-" or "-" not in (save, options.get("posteriors")):
        show(shown, form, only, output)


def _finish(result: Answer, finish: dict[str, Any]) -> Answer:
    if not any(finish.values()):
        return result
    from sscp_cli.report.finishing import finish_report

    return finish_report(result, **finish)


def show(result: Answer, form: str = "text", only: str | None = None, path: str = "-") -> None:
    """Writes every table of a result, or `only` one, to a file or standard output."""
    from sscp_cli.report.output import write_result

    write_result(result, path, form, only, _screen() if (path, form) == ("-", "text") else None)


def require_plot(options: dict[str, Any]) -> None:
    """Refuses a --plot-... flag without --plot."""
    given = [name for name in _DRAWING if options.get(f"plot_{name}") not in (None, False, ())]
    if given and not options.get("plot"):
        raise UsageError(
            f"--plot-{given[0]} is for a plot.\nAdd {Remedy('--plot', 'plot.png')} to draw one."
        )


def _plot_options(options: dict[str, Any]) -> dict[str, Any]:
    """Takes the --plot-... flags out of `options`, as the keywords of `Result.plot`."""
    every = {name: options.pop(f"plot_{name}", None) for name in _DRAWING}
    return {name: value for name, value in every.items() if value not in (None, False, ())}


def _check_outputs(inputs: list[str], save: str | None, plot: str | None) -> None:
    """Refuses, before any data are read, an output that could not be written."""
    if not (save or plot):
        return
    from sscp_cli.plan.inputs import protect_paths
    from sscp_cli.report.plots import plot_format
    from sscp_cli.store.writers import check_target

    for path in filter(None, (save, plot)):
        check_target(path)
    protect_paths(inputs, save, plot)
    if plot:
        plot_format(plot)


def _check_apart(inputs: list[str], output: str, others: list[str | None]) -> None:
    """Refuses an -o that would replace an input, and one name for two outputs."""
    paths = [*filter(None, others)]
    if output != "-":
        from sscp_cli.plan.inputs import protect_paths

        protect_paths(inputs, output)
        paths.append(output)
    targets = [*map(os.path.realpath, paths)]
    for path, target in zip(paths, targets):
        if targets.count(target) > 1:
            name = "Standard output" if path == "-" else visible(path)
            raise UsageError(f"{name} is named for two outputs.\nGive one another name.")


def _screen() -> Screen:
    from sscp_cli.report.alignment import Screen

    unicode = sys.stdout.encoding.lower().startswith("utf")
    if not sys.stdout.isatty():
        return Screen(unicode=unicode)
    import shutil

    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return Screen(shutil.get_terminal_size().columns, colour, unicode)
