"""The command from start to end: read, solve, report."""

import gc
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path

from pyomo_dc.cli import ampl, settings, solution
from pyomo_dc.cli.answer import Answer
from pyomo_dc.cli.arguments import parse_arguments
from pyomo_dc.cli.job import Job
from pyomo_dc.cli.listing import listing, summary
from pyomo_dc.cli.output import check_writable, printing_to_stderr, replacing, warn, write
from pyomo_dc.cli.trace import append_trace
from pyomo_dc.errors import DCError, OptionError
from pyomo_dc.formats.dispatch import checked_kind, read_file
from pyomo_dc.solve.plot import new_figure, plot_history


class _Exit(IntEnum):
    FOUND = 0
    NONE_FOUND = 1
    BAD_INPUT = 2
    BUG = 3


def main(argv: Sequence[str] | None = None) -> int:
    start_up = 0.0
    if argv is None:  # the process is the command's own
        gc.freeze()  # or its exit would take the modules apart, object by object
        start_up = time.thread_time()  # it was all computing
    started = time.monotonic() - start_up
    try:
        return _run(parse_arguments(sys.argv[1:] if argv is None else argv), started, start_up)
    except (DCError, OSError) as error:
        warn(" ".join(str(error).splitlines()))
        return _Exit.BAD_INPUT
    except KeyboardInterrupt:  # outside the solve, which answers Ctrl-C with its best point
        warn("interrupted")
        return _Exit.NONE_FOUND
    except Exception:  # noqa: BLE001 (Python's own exit code would say that no point was found)
        traceback.print_exc()
        return _Exit.BUG


def _run(arguments: Namespace, started: float, start_up: float) -> int:
    path = ampl.model_path(arguments.model) if arguments.ampl else arguments.model
    given = settings.translate((ampl.environment_pairs() if arguments.ampl else {}) | arguments.pairs)
    _check_outputs(arguments)
    job, displayed = Job(path, arguments, given, started, start_up), list[str]()
    kind = checked_kind(
        path, arguments.data, arguments.function, bool(arguments.settings or arguments.include)
    )
    if kind == ".gms" and not arguments.analyze:
        from pyomo_dc.cli.gams import Run

        run = Run(job)
        answer, displayed = run.answer(), run.displayed
    else:
        with printing_to_stderr():
            file = read_file(path, arguments.data, arguments.function, arguments.settings, arguments.include)
        options = job.options(file.options)
        job.set_start(file)
        if arguments.analyze:
            from pyomo_dc.solve.analysis import analyze

            write(analyze(file.model), sys.stdout)
            return _Exit.FOUND
        answer = job.solve(file, options, job.spent(options))
    _print(answer, displayed, arguments)
    _write_files(answer, arguments)
    # To an AMPL client any other code means that the solver failed, and that there is no .sol file.
    return _Exit.FOUND if answer.has_point or arguments.ampl else _Exit.NONE_FOUND


def _check_outputs(arguments: Namespace) -> None:
    outputs = [path for path in (arguments.solution, arguments.trace, arguments.plot) if path]
    if arguments.analyze and (outputs or arguments.json or arguments.ampl):
        raise OptionError(
            "--analyze does not solve, so it takes no --json, --solution, --trace, --plot or -AMPL"
        )
    inputs = [path.resolve() for path in (arguments.model, arguments.data, arguments.options) if path]
    for path in outputs:
        check_writable(path)
        if path.resolve() in inputs:
            raise OptionError(f"{path}: is an input file, and will not be written to")
    if arguments.solution:
        _check_extension(arguments.solution, solution.EXTENSIONS)
    if arguments.plot:
        _check_extension(arguments.plot, (".png", ".svg", ".pdf"))
        try:
            new_figure()
        except ImportError as error:
            raise OptionError(str(error)) from None


def _check_extension(path: Path, extensions: Sequence[str]) -> None:
    if path.suffix.lower() not in extensions:
        raise OptionError(f"{path}: the name must end in {' or '.join(extensions)}")


def _print(answer: Answer, displayed: list[str], arguments: Namespace) -> None:
    if arguments.json:
        if displayed:
            write("\n".join(displayed), sys.stderr)
        lines = [solution.as_json(answer).rstrip()]
    elif arguments.ampl:
        lines = [ampl.message(answer)]
    else:
        # What was asked for comes last, where a long listing does not scroll it away.
        lines = [*listing(answer)] if answer.has_point and not arguments.summary else []
        lines += [*displayed, *[""] * bool(displayed), summary(answer)]
    write("\n".join(lines), sys.stdout)


def _write_files(answer: Answer, arguments: Namespace) -> None:
    if arguments.ampl:
        ampl.write_sol(answer)
    if arguments.solution and answer.has_point:
        solution.write_solution(arguments.solution, answer)
    elif arguments.solution:
        warn(f"no point was found, so {arguments.solution} is not written")
    if arguments.trace:
        append_trace(arguments.trace, answer)
    if arguments.plot:
        with replacing(arguments.plot) as draft:
            plot_history(answer.report, draft)
