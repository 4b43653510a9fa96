"""Headless Chromium in a test host, driven over the DevTools pipe."""

import json
import os
import select
import subprocess
import time

from support import require_tool

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
    "--disable-background-timer-throttling", "--disable-renderer-backgrounding",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-features=WebRtcHideLocalIpsWithMdns", "--remote-debugging-pipe",
]


class Browser:
    def __init__(self, host, profile, *flags):
        sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
        # DevTools reads descriptor 3 and writes descriptor 4.
        self.process = host.spawn(
            "sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", require_tool("chromium"),
            *FLAGS, *sandbox, *flags, f"--user-data-dir={profile}", "about:blank",
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._received = b""
        self._last_id = 0
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Page.enable")

    def _read_until(self, wanted, timeout):
        deadline = time.monotonic() + timeout
        while True:
            while b"\0" in self._received:
                text, _, self._received = self._received.partition(b"\0")
                if wanted(message := json.loads(text)):
                    return message
            left = max(0, deadline - time.monotonic())
            assert select.select([self.process.stdout], [], [], left)[0], "Chromium timed out"
            more = os.read(self.process.stdout.fileno(), 1 << 16)
            assert more, f"Chromium ended: {self.process}"
            self._received += more

    def _send(self, method, params):
        self._last_id += 1
        request = {"id": self._last_id, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()

    def call(self, method, timeout=60, **params):
        self._send(method, params)
        answer = self._read_until(lambda message: message.get("id") == self._last_id, timeout)
        assert "error" not in answer, answer
        return answer["result"]

    def visit(self, url):
        self._send("Page.navigate", {"url": url})
        self._read_until(lambda message: message.get("method") == "Page.frameNavigated", 60)
        self._read_until(lambda message: message.get("method") == "Page.loadEventFired", 60)

    def evaluate(self, script, timeout=300):
        """Runs a script in the page, awaits it, and returns its value."""
        result = self.call("Runtime.evaluate", timeout, expression=script, awaitPromise=True,
                           returnByValue=True)
        assert "exceptionDetails" not in result, result["result"].get("description", result)
        return result["result"].get("value")
