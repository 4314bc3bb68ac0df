"""Without a command: run a study, print its result, and save a figure and a report in this folder."""

import argparse
import io
import sys

import openturns as ot

from . import MetaIS, TargetSensitivity, usecases
from .solvers import commands

_STORING_COMMANDS = (commands.tell, commands.correct)


def _demonstrate() -> None:
    from openturns.viewer import View  # it loads Matplotlib, which the commands can do without

    case = usecases.load("four-branch-7")
    algo = MetaIS(case.event)
    algo.setMaximumCoefficientOfVariation(0.05)
    algo.run()
    result = algo.getResult()
    print(result)
    print(f"The reference for four-branch-7 is {case.probability:.4e}.")
    figure = ot.GridLayout(1, 2)
    figure.setGraph(0, 0, result.drawLimitState())
    figure.setGraph(0, 1, result.drawProbabilityConvergence())
    View(figure, figure_kw={"figsize": (12, 5.5)}).save("otmetais-demo.png")
    indices = TargetSensitivity(result)
    indices.run()
    result.exportToHTML("otmetais-demo.html", indices.getResult())
    print("Saved otmetais-demo.png and otmetais-demo.html")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m otmetais", description=__doc__)
    choices = parser.add_subparsers(title="commands, on the file of a record", metavar="COMMAND")
    for command in (commands.ask, commands.tell, commands.correct, commands.status):
        one = choices.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        one.set_defaults(command=command)
        one.add_argument("path", help="the file of the runs, such as runs.db")
        if command is commands.ask:
            one.add_argument("--xlsx", metavar="FILE", help="write them to a new workbook instead")
        if command in _STORING_COMMANDS:
            one.add_argument("results", help='a CSV or xlsx file, or "-" for the standard input')
    return parser


def _main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the console cannot show
    options = vars(_parser().parse_args(arguments))
    if not options:
        _demonstrate()
        return 0
    command = options.pop("command")
    try:
        command(**options)
    except BrokenPipeError:  # whoever read the output has left, after the work was done
        return 1
    except (ValueError, OSError) as error:
        print(f"otmetais: {error}", file=sys.stderr)
        if command in _STORING_COMMANDS:
            print("Nothing was stored.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main())
