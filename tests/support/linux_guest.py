"""Linux's own SCTP, on a host whose kernel has none: user-mode Linux with sctp.ko.

    with LinuxGuest(sysctls=ALL_EXTENSIONS) as guest:
        result = guest.run("checksctp")

A boot takes some seconds and a job a few milliseconds, so share one guest among many cases.
The guest sees the host's files read-only, except for `guest.shared`, which both sides may write.
It caches what it has read: give a changed file a new name.
"""

from __future__ import annotations

import os
import select
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Mapping, Sequence

MODULE_ROOT = Path("/usr/lib/uml/modules")
MODULES = ("crc-ccitt", "hmac", "ipv6", "udp_tunnel", "ip6_udp_tunnel", "sctp")
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
BOOT_SECONDS = 120

ALL_EXTENSIONS = {
    f"net.sctp.{name}_enable": 1 for name in ("auth", "addip", "reconf", "intl", "prsctp")
}

# The console carries only job numbers and exit statuses; scripts and output travel as files.
INIT = """#!/bin/sh
export PATH={path} HOME={shared} TMPDIR={shared}
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t hostfs -o {shared} none {shared}
stty -echo
cd {shared}
echo "@guest ready"
while read -r job seconds; do
    timeout -s KILL "$seconds" sh "job$job.sh" </dev/null >"job$job.out" 2>"job$job.err"
    echo "@guest $?"
done
busybox poweroff -f
"""


class GuestError(RuntimeError):
    """The guest did not boot, stopped answering, or failed a job that had to succeed."""


@dataclass(frozen=True)
class JobResult:
    """What a job left behind. One that ran out of time has the status 137."""

    returncode: int
    stdout: str
    stderr: str


@dataclass(frozen=True)
class Link:
    """A tap device that the guest sees as vec0. The caller makes it and brings it up."""

    namespace: str  # its name, or the path of its file
    tap: str
    addresses: Sequence[str]  # the guest's, each with its prefix length


def missing() -> str | None:
    """Says why no guest can boot here, or returns None if one can."""
    for program in ("linux.uml", "busybox", "insmod", "ip", "ethtool"):
        if shutil.which(program, path=PATH) is None:
            return f"{program} is not installed"
    if not any(MODULE_ROOT.glob("*/kernel/net/sctp/sctp.ko")):
        return "user-mode-linux has no sctp.ko"
    return None


def _module_files() -> list[Path]:
    kernel = max(MODULE_ROOT.iterdir()) / "kernel"
    files = {path.stem: path for path in kernel.rglob("*.ko")}
    return [files[name] for name in MODULES if name in files]


class LinuxGuest:
    """One booted guest. Without a `link` it has loopback only."""

    def __init__(
        self,
        sysctls: Mapping[str, object] | None = None,
        link: Link | None = None,
        memory_mb: int = 256,
    ) -> None:
        self.shared = Path(tempfile.mkdtemp(prefix="plait-guest-"))
        self._console = b""
        self._seen = 0
        self._jobs = 0
        self._process = self._boot(link, memory_mb)
        try:
            self._await_reply(BOOT_SECONDS)
            self.check("\n".join(f"insmod {module}" for module in _module_files()))
            self.check("ip link set lo up")
            if link:
                self._configure(link)
            self.sysctl(sysctls or {})
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> LinuxGuest:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def run(self, command: str | Sequence[object], timeout: float = 60) -> JobResult:
        """Runs a shell script or an argument list. What it starts with `&` lives on."""
        if not isinstance(command, str):
            command = shlex.join(str(word) for word in command)
        self._jobs += 1
        job = self.shared / f"job{self._jobs}"
        job.with_suffix(".sh").write_text(command + "\n")
        assert self._process.stdin
        self._process.stdin.write(f"{self._jobs} {timeout}\n".encode())
        status = int(self._await_reply(timeout + 30))
        stdout, stderr = (job.with_suffix(end).read_bytes() for end in (".out", ".err"))
        return JobResult(status, stdout.decode(errors="replace"), stderr.decode(errors="replace"))

    def check(self, script: str, timeout: float = 60) -> str:
        """Runs a script in which every command must succeed, and returns its output."""
        result = self.run("set -e\n" + script, timeout)
        if result.returncode != 0:
            raise GuestError(f"status {result.returncode} from: {script}\n{result.stderr}")
        return result.stdout

    def sysctl(self, values: Mapping[str, object]) -> None:
        self.check("\n".join(
            f"echo {shlex.quote(str(value))} >/proc/sys/{name.replace('.', '/')}"
            for name, value in values.items()
        ))

    def close(self) -> None:
        """Ends the guest. It has no disk, so nothing needs an orderly halt."""
        if self._process.returncode is None:
            # The guest's processes are host processes too, all in the kernel's group.
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.communicate()
        shutil.rmtree(self.shared, ignore_errors=True)

    def _boot(self, link: Link | None, memory_mb: int) -> subprocess.Popen[bytes]:
        init = self.shared / "init"
        init.write_text(INIT.format(path=PATH, shared=self.shared))
        init.chmod(0o755)
        command = [
            "linux.uml", f"mem={memory_mb}M", "quiet", f"uml_dir={self.shared}",
            "root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro", f"init={init}",
            "con=null", "con0=fd:0,fd:1",
        ]
        if link:
            command = ["nsenter", f"--net={Path('/run/netns', link.namespace)}", *command,
                       f"vec0:transport=tap,ifname={link.tap}"]
        return subprocess.Popen(
            command, bufsize=0, start_new_session=True, env={**os.environ, "PATH": PATH},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )

    def _configure(self, link: Link) -> None:
        self.sysctl({"net.ipv6.conf.vec0.accept_dad": 0})
        self.check("\n".join([
            "ethtool -K vec0 gso off",  # or the guest loses its own bursts of SCTP over UDP
            "ip link set vec0 up",
            *(f"ip address add {address} dev vec0" for address in link.addresses),
        ]))

    def _await_reply(self, seconds: float) -> str:
        """Returns the rest of the next console line that the init script wrote."""
        deadline = time.monotonic() + seconds
        while True:
            start = self._console.find(b"@guest ", self._seen)
            end = self._console.find(b"\n", start)
            if start >= 0 and end >= 0:
                self._seen = end
                return self._console[start:end].split()[1].decode()
            self._read_console(deadline)

    def _read_console(self, deadline: float) -> None:
        console = self._process.stdout
        assert console
        ready = select.select([console], [], [], max(0, deadline - time.monotonic()))[0]
        data = console.read(4096) if ready else b""
        if not data:
            tail = self._console[-4000:].decode(errors="replace")
            raise GuestError(f"the guest {'ended' if ready else 'is silent'}:\n{tail}")
        self._console += data


def run_jobs(
    jobs: Sequence[str | Sequence[object]],
    sysctls: Mapping[str, object] | None = None,
    timeout: float = 60,
) -> list[JobResult]:
    """Runs the jobs one after another in one boot, on loopback."""
    with LinuxGuest(sysctls) as guest:
        return [guest.run(job, timeout) for job in jobs]
