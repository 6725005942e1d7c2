"""The commands and their options. Each imports its work when it runs, so that --help is quick."""

import functools
import os
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import click

import redxr
from redxr.cli.console import readable_streams, say


class _Commands(click.Group):
    """The group of commands, which shows errors and warnings without tracebacks or source lines."""

    def main(self, *args: Any, **options: Any) -> Any:
        with readable_streams():
            return super().main(*args, **options)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", redxr.ValidityWarning)
            warn_once = functools.cache(lambda text: say(f"Warning: {text}", err=True))
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            try:
                return super().invoke(ctx)
            except (click.exceptions.Exit, BrokenPipeError):
                raise
            except KeyboardInterrupt as error:
                say("\n".join(["Interrupted.", *getattr(error, "__notes__", [])]), err=True)
                _leave_running_tasks(130)
                ctx.exit(130)
            except Exception as error:
                if isinstance(error, click.ClickException) or os.environ.get("REDXR_TRACEBACK"):
                    raise
                say(f"Error: {_error_message(error)}", err=True)
                ctx.exit(1)


def _leave_running_tasks(code: int) -> None:
    """End the process at once if Python would wait for a task that cannot stop, as it compiles."""
    lease = sys.modules.get("redxr.archive.writing.lease")
    if lease and lease.has_running_tasks():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)


def _error_message(error: Exception) -> str:
    """Return an error's message and notes, with its type if it is no usual kind of bad input."""
    text = str(error)
    if not isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError):
        text = f"{type(error).__name__}: {text} (set REDXR_TRACEBACK=1 to see where)"
    return "\n".join([text, *getattr(error, "__notes__", [])])


def number(text: str) -> int | float:
    """Parse a number, as an int if it is written as one, so that a long seed keeps its digits."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def quantity(text: str) -> float | str:
    """Parse a number in SI, or return text with a unit, which the argument's check converts."""
    try:
        return float(text)
    except ValueError:
        return text


def _port(text: str) -> int:
    """Parse a port number, where 0 stands for any free one."""
    if not (text.isdecimal() and int(text) < 2**16):
        raise click.BadParameter(
            f"{text!r} is no port; give 1 to 65535, and put a path before --dashboard"
        )
    return int(text)


def _share(text: str) -> tuple[int, int]:
    """Parse K/N, the number of a part and the number of parts."""
    number, _, count = (part.strip() for part in text.partition("/"))
    if not (number.isdecimal() and count.isdecimal() and 1 <= int(number) <= int(count)):
        raise click.BadParameter(
            f"{text!r} is no part; give K/N with K from 1 to N, such as 3/10. In a job array, "
            "count the jobs from 1"
        )
    return int(number), int(count)


def _cluster_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options --scheduler, --workers and --dashboard to a command."""
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    workers = click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Start N worker processes on this machine.  [default: threads]",
    )
    dashboard = click.option(
        "--dashboard",
        type=_port,
        is_flag=False,
        flag_value="0",
        metavar="[PORT]",
        help="With --workers, serve Dask's dashboard on 127.0.0.1.  [default PORT: a free one]",
    )
    return scheduler(workers(dashboard(command)))


_format_option = click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv"], case_sensitive=False),
    default="table",
    show_default=True,
    help="With json or csv, only data goes to standard output.",
)


def _study_options(folder: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator that adds a study's options, with `folder` as the default of --out."""
    out = click.option(
        "--out",
        default=folder,
        metavar="DIR",
        show_default=True,
        help="For the pictures and the table.",
    )
    quick = click.option("--quick", is_flag=True, help="Take fewer particles.")
    seed = click.option("--seed", type=click.IntRange(0), default=1, metavar="N", show_default=True)
    return lambda command: out(quick(seed(_format_option(command))))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(redxr.__version__, prog_name="redxr")
def main() -> None:
    """Random electrodynamics: charges in the zero-point field. Start with `redxr run`."""


@main.command()
@click.argument("file", required=False, metavar="[RUN.toml]")
@click.option("--out", metavar="STORE", help="The archive, a path or URL.  [default: run.zarr]")
@click.option("--particles", type=number, metavar="N", help="How many, such as 2e5.")
@click.option("--modes", type=number, metavar="N", help="The number of frequencies.")
@click.option("--seed", type=number, metavar="N", help="[default: the archive's, or a new one]")
@click.option(
    "--part",
    type=_share,
    metavar="K/N",
    help="Run the K-th of N shares of the particles, for `redxr merge` to join.",
)
@click.option("--overwrite", is_flag=True, help="Replace what STORE holds.")
@click.option("--dry-run", is_flag=True, help="Only print time scales, validity and size.")
@_cluster_options
@_format_option
def run(file: str | None, **options: Any) -> None:
    """Run an ensemble, save it, tabulate it and draw it.

    Without a run file it is the paper's: 200,000 particles and 500 frequencies. Flags override
    the file. The same command again resumes an interrupted run, or shows a finished one.
    """
    # Read first, so that a faulty file is refused without the wait for xarray and Numba.
    written = None if file is None else import_module("redxr.cli.toml").read_toml(file)
    import_module("redxr.cli.running").run(written=written, **options)


@main.command()
@click.argument("store")
@click.option("--particles", type=number, metavar="N", help="The new total.")
@click.option("--duration", type=quantity, metavar="TIME", help="The new total, as 3e-12 or 3ps.")
@_cluster_options
@_format_option
def extend(**options: Any) -> None:
    """Finish or mend the archive of a run or a sweep, or add particles or time to it."""
    import_module("redxr.cli.running").extend(**options)


@main.command()
@click.argument("parts", nargs=-1, required=True)
@click.option("--out", required=True, metavar="STORE", help="The archive, a path or URL.")
@click.option("--overwrite", is_flag=True, help="Replace what STORE holds.")
@_cluster_options
@_format_option
def merge(**options: Any) -> None:
    """Join the parts of a run into one archive, and tabulate it.

    The parts come from `redxr run --part K/N`, and may be given in any order. They are copied,
    and stay as they are. The result extends like a run that was made in one piece.
    """
    import_module("redxr.cli.running").merge(**options)


@main.command()
@click.argument("store")
@click.option("--verify", is_flag=True, help="Read every chunk, and test its checksum.")
@_format_option
def info(**options: Any) -> None:
    """Describe an archive and its progress.

    The exit code is 1 if it is damaged, or with --verify also if it is unfinished.
    """
    import_module("redxr.cli.inspecting").info(**options)


@main.command()
@click.argument("store")
@click.option("--out", metavar="FILE", help="The picture.  [default: STORE's name, as .png]")
@click.option("--partial", is_flag=True, help="Draw the finished part of an unfinished archive.")
def plot(**options: Any) -> None:
    """Draw a summary that suits an archive."""
    import_module("redxr.cli.inspecting").plot(**options)


@main.command()
@_study_options("paper")
def paper(**options: Any) -> None:
    """Recompute the paper's figures, and test its claims."""
    import_module("redxr.cli.studying").study("redxr.studies.paper", "the paper", **options)


@main.command()
@_study_options("comparison")
@click.option(
    "--only",
    multiple=True,
    metavar="SUBJECTS",
    help="Such as hydrogen, or spin,cat. An unknown name lists them all.  [default: all]",
)
def compare(**options: Any) -> None:
    """Compare other systems with quantum mechanics."""
    import_module("redxr.cli.studying").study("redxr.studies.quantum", "quantum", **options)
