"""The `gpuseq` command, and its exit statuses."""

import contextlib
import gc
import io
import os
import signal
import sys
import time
from typing import Annotated, NoReturn

import typer

from gpuseq.cli import data, machine, questions, results, run, running, storage, theory
from gpuseq.cli.output import note
from gpuseq.errors import InputError, RunError
from gpuseq.support.notes import announcing
from gpuseq.support.threads import compiler_threads
from gpuseq.version import __version__

COMMANDS = (
    run.run, run.plan, results.status,
    results.show, results.plot, results.merge, results.replay, run.reproduce,
    questions.threshold, questions.compare, questions.rate, questions.limit,
    theory.cutoff, theory.code,
    data.encode, data.transmit, data.decode, data.estimate, data.consensus,
    storage.cluster, storage.store, storage.restore,
    machine.doctor, machine.bench,
)  # fmt: skip


def overview(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Simulate codes on channels that insert, delete and substitute symbols."""
    if version or context.invoked_subcommand is None:
        print(f"gpuseq {__version__}" if version else context.get_help())
        raise typer.Exit


def _application(arguments: list[str]) -> typer.Typer:
    """Build the command line. Options take time to build, so a command that is not named only lists its summary."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(overview)
    for command in COMMANDS:
        app.command(command.__name__, help=command.__doc__)(command if command.__name__ in arguments else lambda: None)
    return app


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)


def status_of(arguments: list[str] | None = None) -> int:
    """Run a command: 0 done, 2 bad input, 1 failure, 128 + the signal that interrupted it."""
    running.typed[:], running.started = sys.argv[1:] if arguments is None else arguments, time.monotonic()
    try:
        with announcing(note):
            status = _application(running.typed)(arguments, prog_name="gpuseq", standalone_mode=False)
        sys.stdout.flush()
        return int(status or 0)
    except typer.TyperException as error:
        message = error.format_message()
        kinds = [kind for kind in ("tail-biting", "recursive", "feedback") if f"--{kind}" in message]
        note(
            f"error: {kinds[0].replace('feedback', 'recursive')} codes are not supported"
            if kinds
            else f"error: {message}"
        )
        return 2
    except (InputError, RunError) as error:
        note(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        return 1
    except OSError as error:
        note(f"error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        return 1
    except MemoryError:
        note("error: out of memory: use fewer --threads, or shorter frames")
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except SystemExit as ending:
        return int(ending.code or 0)


def main() -> None:
    signal.signal(signal.SIGTERM, _terminate)  # process 1 of a container would otherwise ignore it
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses its threads, and they take time to start
    if isinstance(sys.stdout, io.TextIOWrapper):  # a user's text may have letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    status = status_of()
    gc.freeze()  # nor is it worth collecting them on the way out
    if status > 128 or compiler_threads():
        # All is saved and closed by now. A thread may still be compiling, which cannot be interrupted.
        with contextlib.suppress(OSError, ValueError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
