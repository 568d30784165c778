"""The report in a real browser. Chromium is driven over a pipe, so it needs no driver and opens no port."""

import json
import os
import select
import shutil
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

from tests.plot.helpers import SCRIPT

pytestmark = pytest.mark.posix

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
).split()


class Browser:
    """`events` has all that the page reported, such as errors and requests."""

    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
        )
        self.events, self._unread, self._session = [], b"", {}

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], 300)[0], "The browser does not answer."
            more = self.process.stdout.read(1 << 20)
            assert more, "The browser has quit."
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def send(self, method, **params):
        self.process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params} | self._session).encode() + b"\0"
        )
        while "id" not in (message := self._receive()):
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path):
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.send(f"{domain}.enable")
        self.send("Page.navigate", url=path.as_uri())
        while not self.value("location.protocol == 'file:' && document.readyState == 'complete'"):
            select.select([self.process.stdout], [], [], 0.1)

    def value(self, expression):
        return self.send("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def reported(self, method):
        return [each["params"] for each in self.events if each.get("method") == method]

    def close(self):
        os.killpg(self.process.pid, signal.SIGKILL)  # its own group, which holds its helpers
        self.process.communicate()


@pytest.fixture
def browser(tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or os.name != "posix":
        pytest.skip("There is no chromium on the PATH to open the report in")
    yield (opened := Browser(program, tmp_path / "profile"))
    opened.close()


@pytest.mark.long
def test_the_report_loads_offline_fits_a_phone_and_can_be_searched(hostile, browser, tmp_path):
    ids = hostile.partition(SCRIPT).index
    known = pd.DataFrame({SCRIPT + "!": [SCRIPT, "</script>"] * 6, "time": np.arange(12.0), "event": 1}, ids)
    hostile.report(path := tmp_path / "report.html", against=known)
    browser.open(path)
    assert browser.value("document.images.length >= 13 && [...document.images].every(each => each.naturalWidth > 100)")
    shown = (
        "[...document.querySelectorAll('#entity-table tbody th')].filter(c => c.offsetHeight).map(c => c.textContent)"
    )
    assert browser.value(shown) == list(ids)
    browser.value("document.getElementById('search').focus()")
    browser.send("Input.insertText", text="GRÖ")
    assert (
        browser.value(shown) == ["Größe Ω"]
        and browser.value("document.getElementById('found').textContent") == "1 of 12"
    )
    browser.send("Emulation.setDeviceMetricsOverride", width=390, height=800, deviceScaleFactor=1, mobile=False)
    assert browser.value("document.documentElement.scrollWidth") <= 390
    requests = [each["request"]["url"] for each in browser.reported("Network.requestWillBeSent")]
    assert requests and all(url == path.as_uri() or url.startswith("data:") for url in requests)
    for problem in ("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening"):
        assert not browser.reported(problem)
