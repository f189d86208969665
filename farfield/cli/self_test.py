"""Runs `farfield doctor --self-test` and prints its table."""

from typing import NamedTuple

from farfield.cli.progress import build_progress
from farfield.cli.terminal import show, show_table
from farfield.folders import cache_folder
from farfield.render.visibility.rasteriser import rasteriser_name, rasterisers_of
from farfield.self_test.cases import CASES
from farfield.self_test.runner import run_cases
from farfield.self_test.verdict import CaseVerdict
from farfield.vk.device import Device


class SelfTestReport(NamedTuple):
    device: str
    driver: str
    rasteriser: str
    """The one that Farfield takes on this device."""
    cases: list[CaseVerdict]

    @property
    def rasterisers(self) -> list[str]:
        return list(dict.fromkeys(each.rasteriser for each in self.cases))

    @property
    def failures(self) -> list[CaseVerdict]:
        return [each for each in self.cases if each.status != "ok"]

    def as_json(self) -> dict[str, object]:
        return self._asdict() | {"cases": [each._asdict() for each in self.cases]}


def run_self_test(choice: str | None) -> SelfTestReport:
    device = Device(choice)
    try:
        report = SelfTestReport(device.name, device.driver, rasteriser_name(device), [])
    finally:
        device.close()
    folder = cache_folder() / "self-test"
    with build_progress() as progress:
        for rasteriser in rasterisers_of(device):
            progress.step(rasteriser, "cases", 0, len(CASES))
            verdicts = run_cases(CASES, rasteriser, str(device.index), folder)
            for done, verdict in enumerate(verdicts, 1):
                report.cases.append(verdict)
                progress.step(rasteriser, "cases", done, len(CASES))
    return report


def show_report(report: SelfTestReport) -> None:
    show(f"Self-test of {report.device}, {report.driver}")
    show(f"Its rasteriser is {report.rasteriser}. A difference of up to 1 passes.\n")
    figures = "difference", "first ms", "frame ms"
    rows = [["", *(cell for name in report.rasterisers for cell in (name, *figures))]]
    for name in dict.fromkeys(each.case for each in report.cases):
        cells = (cell for each in report.cases if each.case == name for cell in _cells(each))
        rows.append([name, *cells])
    show_table(rows, "<" + "<>>>" * len(report.rasterisers))
    show()
    for each in report.failures:
        if each.detail:
            show(f"{each.case}, {each.rasteriser}: {each.detail}")
    show(_conclusion(report))


def _cells(verdict: CaseVerdict) -> list[str]:
    figures = zip((verdict.difference, verdict.first_ms, verdict.frame_ms), (2, 0, 1), strict=True)
    status = verdict.status if verdict.status == "ok" else verdict.status.upper()
    return [status, *("" if each is None else f"{each:.{digits}f}" for each, digits in figures)]


def _conclusion(report: SelfTestReport) -> str:
    if not report.failures:
        return f"All {len(report.cases)} pictures are right."
    text = f"{len(report.failures)} of {len(report.cases)} failed. Please report all of the above."
    sound = set(report.rasterisers) - {each.rasteriser for each in report.failures}
    if sound and report.rasteriser not in sound:
        text += f" Meanwhile, set FARFIELD_RASTERISER={sound.pop()}."
    return text
