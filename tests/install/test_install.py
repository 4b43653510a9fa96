"""Each way to get plait, used from outside the checkout. Those that use git see HEAD."""

import re
import shutil
from pathlib import Path

import pytest

from support import build_dir, require, require_tool, run, source_dir

CONSUMER = Path(__file__).parent / "consumer"
SCTP_PROGRAM = """
import socket
listener, client = (socket.socket(socket.AF_INET, socket.SOCK_STREAM, 132) for _ in range(2))
listener.bind(("127.0.0.1", 0))
listener.listen()
client.connect(listener.getsockname())
client.send(b"hello")
print(listener.accept()[0].recv(100).decode())
print(*(line.split()[-1] for line in open("/proc/self/maps") if "plait" in line))
"""


def text(*command, **options):
    return run(*command, **options).output.decode()


def needed(binary):
    return set(re.findall(r"NEEDED.*\[(\w+)", text("readelf", "-d", binary)))


def cmake_build(source, build, *options):
    run("cmake", "-S", source, "-B", build, "-G", "Ninja", *options, timeout=300)
    run("cmake", "--build", build, "-j2", timeout=600)


def assert_greets(program, **options):
    assert text(program, **options) == "hello\n"


@pytest.fixture(scope="module")
def repository():
    require((source_dir() / ".git").exists(), "the source is not a git checkout")
    return source_dir().as_uri(), text("git", "-C", source_dir(), "rev-parse", "HEAD").strip()


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    require_tool("dpkg-shlibdeps", "dpkg-dev")
    directory = tmp_path_factory.mktemp("package")
    run("cpack", "-B", directory, cwd=build_dir(), timeout=300)
    [deb] = directory.glob("plait_*.deb")
    return deb


@pytest.fixture(scope="module")
def packaged(package):
    run("dpkg-deb", "--extract", package, package.parent / "root")
    return package.parent / "root/usr"


@pytest.fixture(scope="module")
def cloned(tmp_path_factory, repository):
    directory = tmp_path_factory.mktemp("cloned")
    run("git", "clone", "-q", repository[0], directory / "source")
    run("make", "install", "PREFIX=/opt/sctp", f"DESTDIR={directory}/stage",
        "CMAKE_FLAGS=-DCMAKE_BUILD_TYPE=Debug", cwd=directory / "source", env={"MAKEFLAGS": ""},
        timeout=600)
    shutil.rmtree(directory / "source")
    return directory / "stage/opt/sctp"


@pytest.fixture(scope="module", params=["packaged", "cloned"])
def prefix(request):
    return request.getfixturevalue(request.param)


def test_the_package_names_its_dependencies(package):
    depends = text("dpkg-deb", "--field", package, "Depends")
    assert "libssl3" in depends and "libjansson4" in depends


def test_all_parts_are_installed(prefix):
    for name in ("bin/plait", "lib/libplait.a", "lib/libplait.so", "lib/libplait.so.0",
                 "include/plait/plait.h", "include/plait/io.h", "include/plait/datachannel.h",
                 "share/man/man1/plait.1*", "share/man/man3/plait.3*", "lib/plait/*.so"):
        assert list(prefix.glob(name)), name
    assert "soname: [libplait.so.0]" in text("readelf", "-d", prefix / "lib/libplait.so")


def test_the_demo_runs(prefix, tmp_path):
    run(prefix / "bin/plait", "demo", cwd=tmp_path)


def test_run_uses_the_installed_sockets_layer(prefix, tmp_path):
    output = text(prefix / "bin/plait", "run", "--", "/usr/bin/python3", "-c", SCTP_PROGRAM,
                  cwd=tmp_path)
    assert output.startswith("hello\n") and f"{prefix}/lib/plait/" in output


@pytest.mark.parametrize("compiler", [["cc"], ["c++", "-x", "c++"]], ids=["c", "c++"])
@pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])
def test_pkg_config(prefix, tmp_path, compiler, static):
    flags = text("pkg-config", "--cflags", "--libs", *["--static"] * static, "plait",
                 env={"PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"})
    if static:
        flags = flags.replace("-lplait", "-l:libplait.a")
    run(*compiler, CONSUMER / "hello.c", *flags.split(), "-o", tmp_path / "hello")
    assert ("libplait" in needed(tmp_path / "hello")) != static
    assert_greets(tmp_path / "hello", env={"LD_LIBRARY_PATH": f"{prefix}/lib"})


def test_find_package(prefix, tmp_path):
    cmake_build(CONSUMER, tmp_path, f"-DCMAKE_PREFIX_PATH={prefix}")
    for name in ("c_plait", "cpp_plait", "c_shared", "cpp_shared"):
        assert_greets(tmp_path / f"hello_{name}")


def test_fetch_content_builds_only_the_library(tmp_path, repository):
    url, commit = repository
    cmake_build(CONSUMER, tmp_path, f"-DPLAIT_URL={url}", f"-DPLAIT_COMMIT={commit}")
    assert_greets(tmp_path / "hello_c_plait")
    assert_greets(tmp_path / "hello_cpp_plait")
    objects = (tmp_path / "_deps/plait-build").rglob("*.o")
    targets = {re.search(r"(\w+)\.dir", str(path))[1] for path in objects}
    assert targets == {"plait_core", "plait_layers"}


def test_the_core_builds_alone_and_does_no_io(tmp_path):
    cmake_build(source_dir(), tmp_path, "-DPLAIT_CORE_ONLY=ON", "-DPLAIT_USE_ISAL=OFF",
                "-DCMAKE_BUILD_TYPE=None", "-DCMAKE_C_FLAGS=-DNDEBUG")
    assert needed(tmp_path / "libplait.so") == {"libc", "libcrypto"}
    imports = set(re.findall(r" U (\w+)@GLIBC", text("nm", "-D", tmp_path / "libplait.so")))
    allocation = "malloc|calloc|posix_memalign|madvise|free"
    allowed = allocation + r"|abort|mem\w+|strn?len|qsort|__stack_chk_fail"
    assert imports and {name for name in imports if not re.fullmatch(allowed, name)} == set()
    run("cc", CONSUMER / "hello.c", f"-I{source_dir()}/include", tmp_path / "libplait.a",
        "-lcrypto", "-o", tmp_path / "hello")
    assert_greets(tmp_path / "hello")
