"""Runs the cases of sockets_cases on Linux and under `plait run`, and collects what they print."""

import contextlib
import re
import shutil

from support import built, run
from support.linux_guest import MODULE_ROOT, LinuxGuest


def case_names():
    listing = run(built("sockets_cases"), "--list").output.decode()
    return [line.split()[0] for line in listing.splitlines()]


def _by_case(output):
    pieces = re.split(r"^== (\S+)\n", output, flags=re.MULTILINE)
    return dict(zip(pieces[1::2], pieces[2::2]))


@contextlib.contextmanager
def linux():
    """Boots the guest, and gives a function like under_plait()."""
    with LinuxGuest(memory_mb=512) as guest:
        program = shutil.copy(built("sockets_cases"), guest.shared)
        # Without a module loader to wait for, each case starts several times faster.
        guest.check(f"""
            echo >/proc/sys/kernel/modprobe
            insmod {max(MODULE_ROOT.iterdir())}/kernel/drivers/net/tun.ko
            busybox mount -t tmpfs none /dev
            busybox mkdir /dev/net
            busybox mknod /dev/net/tun c 10 200
            busybox mknod /dev/null c 1 3
            busybox mknod /dev/zero c 1 5""")

        def on_linux(patterns):
            result = guest.run([program, "--kernel", *patterns], timeout=500)
            assert result.returncode == 0, result
            return _by_case(result.stdout)

        yield on_linux


def under_plait(patterns):
    runner = run(built("sockets_cases"), "--plait", built("plait"), *patterns, timeout=600)
    return _by_case(runner.output.decode(errors="replace"))
