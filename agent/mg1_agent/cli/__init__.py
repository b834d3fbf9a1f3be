"""The `mg1-agent` command.

Each command is a module here with `configure(parser)` and `execute(args) -> int`. Only the chosen
one is imported, and it imports what is heavy inside `execute`, so that `--help` answers at once.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from mg1_agent import __version__
from mg1_agent.errors import InputError
from mg1_agent.text import printable

COMMANDS = {
    "demo": "show a few simulated queues, with nothing to set up",
    "watch": "poll a server's queues and show their service times, with no broker",
    "run": "take samples from an MQTT broker or from probes, and export estimates to Prometheus",
    "check": "validate a configuration",
    "accept": "make a queue's present service times its new normal",
    "analyze": "estimate service times from recorded samples",
    "probe": "poll a server's queues, and publish the samples or write them down",
    "replay": "publish a recorded file with its own timestamps",
    "simulate": "write the samples of a simulated queue as CSV",
    "decode": "show the samples that the agent reads in one message",
    "compile": "compile the sampler for counts of jobs now, so that the first estimate need not wait",
}

FAULT = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    # The matrices are small: more BLAS threads only burn CPU. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = _parse(sys.argv[1:] if arguments is None else arguments)
        status: int = args.execute(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except InputError as error:
        tell(str(error))
        return BAD_INPUT
    except OSError as error:
        tell(f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror or error))
        _discard_output()
        return BAD_INPUT
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        tell(f"failed with {error!r}; please report this, with the traceback that PYTHONDEVMODE=1 shows")
        return FAULT
    return status


def tell(message: str) -> None:
    """One line on stderr, where it does not mix with a command's result."""
    print(f"mg1-agent: {printable(message)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see `{self.prog} --help`)\n")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="mg1-agent",
        description="Learn how long a queue's jobs take from its totals, counts or unfinished work.",
        epilog="New here? Try `mg1-agent demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mg1-agent {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        if name in arguments[:1]:
            module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    if not arguments:
        parser.print_help(sys.stderr)
        parser.exit(BAD_INPUT)
    return parser.parse_args(arguments)


def _discard_output() -> None:
    """Keeps the interpreter from failing once more, when it flushes a broken stdout at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
