"""Child processes that cannot outlive their test."""

import contextlib
import ctypes
import os
import shlex
import signal
import subprocess
import tempfile
import time

PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


def wait_until(condition, what="the condition", timeout=30):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.01)
    return value


def _contents(file):
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)


class Process:
    """A child in its own process group.

    `input` is bytes for its standard input. `stdin` and `stdout` are as for Popen; by default
    output goes to a file, so the child never blocks and `output` can be read at any time.
    """

    def __init__(self, *command, input=b"", stdin=None, stdout=None, env=None, cwd=None):
        self.command = [str(word) for word in command]
        self._output = tempfile.TemporaryFile()
        self._errors = tempfile.TemporaryFile()
        with tempfile.TemporaryFile() as source:
            source.write(input)
            source.seek(0)
            self.popen = subprocess.Popen(
                self.command, stdin=source if stdin is None else stdin,
                stdout=self._output if stdout is None else stdout, stderr=self._errors,
                env={**os.environ, **(env or {})}, cwd=cwd, start_new_session=True,
                preexec_fn=lambda: _prctl(PR_SET_PDEATHSIG, signal.SIGKILL))
        self.pid, self.stdin, self.stdout = self.popen.pid, self.popen.stdin, self.popen.stdout

    @property
    def output(self):
        """Standard output so far, as bytes."""
        return _contents(self._output)

    @property
    def errors(self):
        """Standard error so far, as text."""
        return _contents(self._errors).decode(errors="replace")

    @property
    def status(self):
        """The exit status, or None while it runs."""
        return self.popen.poll()

    def wait(self, timeout=60):
        """Returns the exit status; a child that outstays `timeout` fails the test."""
        try:
            return self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            self.stop()
            raise AssertionError(f"still running after {timeout} s: {self}") from None

    def check(self, status=0, timeout=60):
        """Waits, and asserts the exit status."""
        assert self.wait(timeout) == status, f"exit status {self.status}, not {status}: {self}"
        return self

    def wait_for(self, text, timeout=30):
        """Waits until `text` shows on standard output or standard error."""
        def shown():
            ended = self.status is not None
            found = text.encode() in self.output or text in self.errors
            assert found or not ended, f"ended without saying {text!r}: {self}"
            return found
        wait_until(shown, f"{text!r} from {shlex.join(self.command)}", timeout)
        return self

    def signal(self, number):
        self.popen.send_signal(number)

    def stop(self):
        """Kills the child and its process group."""
        if self.popen.returncode is None:
            os.killpg(self.pid, signal.SIGKILL)
            self.popen.wait()
        for pipe in filter(None, (self.stdin, self.stdout)):
            with contextlib.suppress(BrokenPipeError):
                pipe.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()

    def __repr__(self):
        return f"{shlex.join(self.command)}\n{self.errors[-4000:]}"


def run(*command, status=0, timeout=60, **options):
    """Runs a command to its end and asserts its exit status, unless `status` is None."""
    with Process(*command, **options) as process:
        if status is None:
            process.wait(timeout)
            return process
        return process.check(status, timeout)
