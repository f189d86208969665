"""Opens an exported site in headless Chromium, which can reach nothing but loopback."""

import io
import shutil
from contextlib import contextmanager

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    *("--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-quic", "--no-pings"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_FRAMES = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


class Tab:
    """Notes every request, and everything that goes wrong."""

    def __init__(self, page):
        self.page, self.requests, self.errors = page, [], []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda note: note.type == "error" and self.errors.append(note.text))
        page.on("dialog", lambda dialog: (self.errors.append("a dialog"), dialog.dismiss()))

    def open(self, url, camera=None):
        if camera:
            eye, target = (",".join(map(str, each)) for each in (camera.eye, camera.target))
            url += f"#eye={eye}&target={target}&fov={camera.fov}"
        self.page.goto(url)
        self.settle()

    def settle(self):
        self.page.evaluate(_FRAMES)
        self.page.wait_for_selector(
            "body[aria-busy=false], #message:not(.waiting):not([hidden])", state="attached"
        )

    def picture(self, bare=False):
        """With `bare`, without the page's panels and labels."""
        style = "body > :not(#stage) { visibility: hidden }" if bare else None
        return np.array(Image.open(io.BytesIO(self.page.screenshot(style=style))).convert("RGB"))


@contextmanager
def open_tab(size):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        viewport = {"width": size[0], "height": size[1]}
        yield Tab(browser.new_page(viewport=viewport, reduced_motion="reduce"))
        browser.close()
