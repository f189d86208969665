"""The entry point: runs a command, and turns every failure into a message and an exit status."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, NoReturn

import typer

from farfield.catalog.problems import DeclarationError
from farfield.cli.terminal import configure_output, show, show_message
from farfield.errors import FarfieldError, UsageError
from farfield.lazy import Lazy

COMMANDS: dict[str, Lazy[Callable[..., None]]] = {
    "demo": Lazy("farfield.cli.demo:command"),
    "init": Lazy("farfield.cli.init:command"),
    "validate": Lazy("farfield.cli.validate:command"),
    "build": Lazy("farfield.cli.build:command"),
    "info": Lazy("farfield.cli.info:command"),
    "view": Lazy("farfield.cli.view:command"),
    "render": Lazy("farfield.cli.render:command"),
    "fly": Lazy("farfield.cli.fly:command"),
    "viewshed": Lazy("farfield.cli.viewshed:command"),
    "sun-hours": Lazy("farfield.cli.sun_hours:command"),
    "sky-view": Lazy("farfield.cli.sky_view:command"),
    "profile": Lazy("farfield.cli.profile:command"),
    "volume": Lazy("farfield.cli.volume:command"),
    "doctor": Lazy("farfield.cli.doctor:command"),
    "export": Lazy("farfield.cli.export:command"),
    "serve": Lazy("farfield.cli.serve:command"),
    "gc": Lazy("farfield.cli.gc:command"),
    "pack": Lazy("farfield.cli.pack:command"),
    "pick": Lazy("farfield.cli.pick:command"),
    "schema": Lazy("farfield.cli.schema:command"),
}


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    if arguments is None:
        _prepare_process()
    words = list(sys.argv[1:] if arguments is None else arguments)
    configure_output()
    try:
        application(words[0] if words else None)(words, prog_name="farfield")
    except SystemExit as stop:
        if stop.code == 130:
            show_message("Interrupted.")
        raise
    except KeyboardInterrupt:
        show_message("Interrupted.")
        sys.exit(130)
    except Exception as error:
        from farfield.vk.driver import OldRuntimeError

        if arguments is None and isinstance(error, OldRuntimeError):
            _restart(error.restart_with)
        if os.environ.get("FARFIELD_DEBUG"):
            raise
        show_message(f"error: {_describe(error)}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    sys.exit(0)


def _prepare_process() -> None:
    if sys.getfilesystemencoding() == "ascii":
        _restart({"PYTHONUTF8": "1"})  # Else a file whose name has other letters cannot be opened.
    if sys.argv[1:2] in (["validate"], ["info"], ["viewshed"]):
        # They would start a thread for each core, unused.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:2] == ["viewshed"]:
        # rasterio would import it where it is installed, though GDAL stays offline.
        sys.modules.setdefault("boto3", None)  # type: ignore[arg-type]
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as after Ctrl-C.
    # Searching freshly imported modules for garbage takes a fifth of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _restart(variables: Mapping[str, str]) -> None:
    """Run the same command again with settings that only a new process can have, once."""
    if any(os.environ.get(name) != value for name, value in variables.items()):
        sys.stdout.flush()
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], {**os.environ, **variables})


def application(only: str | None = None) -> typer.Typer:
    """The Typer application, with just one command if `only` names one."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    for name in [only] if only in COMMANDS else COMMANDS:
        app.command(name)(COMMANDS[name].load())
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from farfield.versions import installed_version

        show(f"farfield {installed_version('farfield')}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Landscapes and cities of any size, with a measured error in pixels."""


def _describe(error: Exception) -> str:
    if isinstance(error, DeclarationError) and len(error.problems) > 1:
        return f"{len(error.problems)} problems\n{error}"
    if isinstance(error, FarfieldError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; try fewer --jobs, or a smaller --size or --memory"
    if isinstance(error, UnicodeEncodeError):
        return f"this locale cannot spell {error.object!r:.200}; set PYTHONUTF8=1"
    return (
        f"unexpected {type(error).__name__}: {error}\n"
        "This is a fault in Farfield. Set FARFIELD_DEBUG=1 for a traceback to report."
    )
