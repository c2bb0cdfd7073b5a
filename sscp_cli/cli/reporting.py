"""What every analysis command does around its call: check the outputs, then write them."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import sscp_cli
from sscp_cli.cli import messages
from sscp_cli.cli.process import tune
from sscp_cli.core.errors import UsageError, note

if TYPE_CHECKING:
    from sscp_cli.report.alignment import Screen
    from sscp_cli.results.answer import Answer

# The options that shape a report for people, and those that follow --plot-.
_FINISH = ("stars", "digits", "labels", "show")
_DRAWING = ("terms", "standardized", "title", "xlabel", "ylabel")


def report(command: str, options: dict[str, Any], *needed: str) -> None:
    """Run an analysis and write its outputs. `needed` are heavy modules that it will import."""
    source, form, only = options.pop("source") or ("-",), options.pop("form"), options.pop("table")
    save, plot = options.pop("save", None), options.pop("plot", None)
    drawing = _plot_options(options, plot)
    finish = {name: options.pop(name) for name in _FINISH if name in options}
    options = {name: None if value == () else value for name, value in options.items()}
    module = f"sscp_cli.models.{sscp_cli._ANALYSES[command].rpartition('.')[0]}"
    tune("sscp_cli.api.analyses", module, *needed, data=source, one_pass=False)
    from sscp_cli.api.analyses import analyse

    _check_outputs([*source, *(options.get("data") or ())], save, plot)
    result = analyse(command, source, options | {"progress": messages.progress()})
    messages.clear()
    result.choose(only)  # a wrong name is refused before any file is written
    shown = result if form in ("csv", "json") else _finish(result, finish)
    if plot:
        result.plot(plot, labels=finish["labels"], **drawing)
    if save:
        from sscp_cli.api.tables import save as write

        write(result.model, save)
    if "-" not in (save, options.get("posteriors")):
        show(shown, form, only)


def _finish(result: Answer, finish: dict[str, Any]) -> Answer:
    if not any(finish.values()):
        return result
    from sscp_cli.report.finishing import finish_report

    return finish_report(result, **finish)


def show(result: Answer, form: str = "text", only: str | None = None) -> None:
    """Writes every table of a result, or `only` one, to standard output."""
    if form == "text":
        from sscp_cli.report.text import text_lines

        _print(text_lines(result, _screen(), only), sys.stdout.encoding)
    elif form == "markdown":
        from sscp_cli.report.markdown import markdown_lines

        _print(markdown_lines(result, only), "utf-8")
    elif form == "latex":
        from sscp_cli.report.latex import latex_lines

        _print(latex_lines(result, only), "utf-8")
    else:
        _show_data(result, form, result.choose(only))


def _show_data(result: Answer, form: str, names: list[str]) -> None:
    from sscp_cli.report.data import csv_lines, json_lines

    if form == "csv":
        if asked := [name for name in names[1:] if name in result.presentation.csv_hints]:
            note(f"CSV holds one table, {names[0]}. For {asked[0]}, add --table {asked[0]}.")
        _print(csv_lines(result[names[0]], sys.stdout.isatty()), "utf-8")
    else:
        _print(json_lines({name: result[name] for name in names}), "utf-8")


def _plot_options(options: dict[str, Any], plot: str | None) -> dict[str, Any]:
    """Takes the --plot-... flags out of `options`, as the keywords of `Result.plot`."""
    every = {name: options.pop(f"plot_{name}", None) for name in _DRAWING}
    given = {name: value for name, value in every.items() if value not in (None, False, ())}
    if given and not plot:
        raise UsageError(f"--plot-{next(iter(given))} is for a plot.\nAdd --plot FILE.")
    return given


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


def _screen() -> Screen:
    from sscp_cli.report.alignment import Screen

    unicode = sys.stdout.encoding.lower().startswith("utf")
    if not sys.stdout.isatty():
        return Screen(unicode=unicode)
    import shutil

    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return Screen(shutil.get_terminal_size().columns, colour, unicode)


def _print(lines: Iterable[str], encoding: str) -> None:
    from sscp_cli.store.atomic import replacing

    with replacing("-") as stream:
        stream.writelines(line.encode(encoding, "backslashreplace") for line in lines)
