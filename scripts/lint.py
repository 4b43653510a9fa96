#!/usr/bin/python3
"""Runs the formatter, the compiler and the linters over the project's files.

Usage: lint.py BUILD_DIRECTORY [PATH...]
"""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
Command = list[str]


def project_files(paths: list[str]) -> list[Path]:
    listing = subprocess.check_output(
        ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "--", *paths])
    return [Path(name) for name in listing.decode().split("\0") if os.path.isfile(name)]


def is_shell(path: Path) -> bool:
    with path.open("rb") as file:
        first_line = file.readline(80).rstrip()
    return path.suffix == ".sh" or first_line.startswith(b"#!") and first_line.endswith(b"sh")


def compiler_checks(build: Path, files: list[Path]) -> list[Command]:
    """Each C file's own compile command, with warnings as errors."""
    database = json.loads((build / "compile_commands.json").read_text())
    commands = {Path(entry["file"]).resolve(): entry["command"] for entry in database}
    return [[*shlex.split(commands[path.resolve()]), "-Werror", "-fsyntax-only"]
            for path in files if path.resolve() in commands]


def checks(build: Path, files: list[Path]) -> list[Command]:
    def over(command: Command, selected: list[Path]) -> list[Command]:
        return [[*command, *map(str, selected)]] if selected else []

    sources = [path for path in files if path.suffix == ".c"]
    headers = [path for path in files if path.suffix == ".h"]
    python = [path for path in files if path.suffix == ".py"]
    typed = [path for path in python
             if path.parts[0] != "tests" and not path.name.startswith(("test_", "conftest"))]
    return [
        *over(["clang-format", "--dry-run", "--Werror"], sources + headers),
        *over(["shellcheck", "--external-sources"], [path for path in files if is_shell(path)]),
        *over(["/usr/bin/python3", "-m", "flake8"], python),
        *over(["/usr/bin/python3", "-m", "mypy", f"--cache-dir={build}/mypy"], typed),
        *compiler_checks(build, sources),
        *(["clang-tidy", "--quiet", "-p", str(build), str(path)] for path in sources),
    ]


def passes(command: Command) -> bool:
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode != 0:
        print(f"{Path(command[0]).name} failed:\n{result.stdout}", flush=True)
    return result.returncode == 0


def main() -> int:
    build = Path(sys.argv[1]).resolve()
    os.chdir(ROOT)
    commands = checks(build, project_files(sys.argv[2:]))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failures = list(pool.map(passes, commands)).count(False)
    print(f"lint: {failures} of {len(commands)} checks found faults")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
