"""The `gpuseq` command, and its exit statuses."""

import contextlib
import gc
import io
import os
import signal
import sys
import time
from typing import NoReturn

import typer

from gpuseq.cli import running
from gpuseq.cli.commands import application
from gpuseq.cli.output import note
from gpuseq.errors import InputError, RunError
from gpuseq.support.notes import announcing
from gpuseq.support.threads import compiler_threads


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)


def status_of(arguments: list[str] | None = None) -> int:
    """Run a command: 0 done, 2 bad input, 1 failure, 128 + the signal that interrupted it."""
    running.typed[:], running.started = sys.argv[1:] if arguments is None else arguments, time.monotonic()
    try:
        with announcing(note):
            status = application(arguments, prog_name="gpuseq", standalone_mode=False)
        sys.stdout.flush()
        return int(status or 0)
    except typer.TyperException as error:
        note(f"error: {error.format_message()}")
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
        note("error: out of memory: lower --max-steps, --beam or --particles if you gave one, or else --threads")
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
