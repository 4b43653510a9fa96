"""The headers, the symbols of the libraries, and the code that the README shows."""

import re

import pytest

from support import build_dir, built, run, source_dir

INCLUDE = source_dir() / "include"
HEADERS = sorted((INCLUDE / "plait").glob("*.h"))
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{INCLUDE}"]


def symbols(library, *options):
    listing = run("nm", "--defined-only", "--extern-only", *options, library).output.decode()
    return set(re.findall(r"^\w+ [^A] (\S+)$", listing, re.M))


def declared(header):
    return set(re.findall(r"^PLAIT_API[^(;]*?(\w+)\(", header.read_text(), re.M))


@pytest.mark.parametrize("header", HEADERS, ids=lambda path: path.name)
@pytest.mark.parametrize("language", ["cc -x c -std=c99", "c++ -x c++ -std=c++11"])
def test_each_header_stands_alone(header, language):
    run(*language.split(), *STRICT, "-fsyntax-only", "-",
        input=f"#include <plait/{header.name}>\n".encode() * 2)


def test_the_shared_library_exports_the_api_and_nothing_else():
    api = {f"{name}@@PLAIT_0" for header in HEADERS for name in declared(header)}
    assert symbols(built("libplait.so"), "--dynamic") == api


def test_the_static_library_keeps_to_its_prefixes():
    names = symbols(built("libplait.a"))
    assert "plait_send" in names
    # A name with a dot is the compiler's own, for debugging information, and can clash with none.
    assert {name for name in names if not re.match(r"plait_|pl_|.*\.", name)} == set()


def test_the_library_has_no_mutable_globals():
    table = run("objdump", "--syms", built("libplait.a")).output.decode()
    assert " O .rodata" in table
    assert re.findall(r" O \.(?:bss|data(?!\.rel\.ro))\S*\s+\w+ (.*)", table) == []


@pytest.mark.parametrize("header, page", [("plait.h", "plait.3"), ("io.h", "plait_io.3"),
                                          ("datachannel.h", "plait_dc.3")])
def test_the_man_pages_list_the_api(header, page):
    listed = re.findall(r"^\.BR (\w+) \(\)", (source_dir() / "man" / page).read_text(), re.M)
    assert set(listed) == declared(INCLUDE / "plait" / header)


def test_the_code_in_the_readme_builds(tmp_path):
    blocks = re.findall(r"^```c\n(.*?)^```", (source_dir() / "README.md").read_text(), re.M | re.S)
    assert blocks
    for block in blocks:
        link = [f"-L{build_dir()}", "-lplait"] if "int main(" in block else ["-c"]
        run("cc", "-std=c11", *STRICT, "-x", "c", "-", *link, "-o", tmp_path / "block",
            input=block.encode())
