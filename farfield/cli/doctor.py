"""`farfield doctor`."""

import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from farfield.cli.terminal import JsonFlag, show, show_json, show_table
from farfield.errors import UsageError

if TYPE_CHECKING:
    from farfield.diagnosis import Diagnosis


def command(
    self_test: Annotated[
        bool,
        typer.Option("--self-test", help="Draw every kind, and compare with reference pictures."),
    ] = False,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The device to test: an index, part of a name, gpu or cpu."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Report the Vulkan devices and drivers, and what to install."""
    from farfield.diagnosis import diagnose

    if device is not None and not self_test:
        raise UsageError("--device needs --self-test")
    found, report = diagnose(), None
    if not as_json:
        _show(found, verdict=not self_test)  # first, in case the driver ends this process
    if self_test and not found.problems:
        from farfield.cli.self_test import run_self_test, show_report

        report = run_self_test(device)
        if not as_json:
            show_report(report)
    if as_json:
        show_json(asdict(found) | ({"self_test": report.as_json()} if report else {}))
    if found.problems or (report and report.failures):
        raise typer.Exit(1)


def _show(found: "Diagnosis", *, verdict: bool) -> None:
    devices = [
        "{name}: {type}, Vulkan {vulkan}, {driver}".format_map(device).removesuffix(", ")
        + ("" if device["usable"] else " (too old)")
        for device in found.devices
    ]
    extras = (f"{name}: {'yes' if there else 'no'}" for name, there in found.extras.items())
    show_table(
        [
            ("Farfield", found.farfield),
            ("Python", f"{found.python} on {found.system}, {found.cores} cores"),
            ("Vulkan loader", found.loader or "none"),
            *(("Device", device) for device in devices or ["none"]),
            ("Display", "yes" if found.display else "none"),
            ("Cache", found.cache),
            ("Libraries", ", ".join(map(" ".join, found.libraries.items()))),
            ("Extras", ", ".join(extras)),
        ]
    )
    show()
    for line in found.notes + found.problems:
        show(line)
    if not found.problems:
        show("Farfield can draw on this machine. `--self-test` checks how." if verdict else "")
    sys.stdout.flush()
