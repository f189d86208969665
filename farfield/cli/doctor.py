"""`farfield doctor`."""

from dataclasses import asdict

import typer

from farfield.cli.terminal import JsonFlag, show, show_json, show_table


def command(as_json: JsonFlag = False) -> None:
    """Report the Vulkan devices and drivers, and what to install."""
    from farfield.diagnosis import diagnose

    found = diagnose()
    if as_json:
        show_json(asdict(found))
    else:
        devices = [
            "{name}: {type}, Vulkan {vulkan}".format_map(device)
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
        for line in found.notes + (found.problems or ["Farfield can draw on this machine."]):
            show(line)
    if found.problems:
        raise typer.Exit(1)
