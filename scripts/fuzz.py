#!/usr/bin/python3
"""Runs the libFuzzer targets one after another, each from its corpus in tests/fuzz/corpus/.

What they find stays in BUILD/corpus/ for the next run. --keep also rewrites the project's corpus as
the smallest set with the same coverage; a line with a remark after it is a regression and stays.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
from pathlib import Path

CORPORA = Path(__file__).resolve().parent.parent / "tests/fuzz/corpus"


def unpack(corpus: Path, directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    for line in corpus.read_text().splitlines():
        data = bytes.fromhex(line.partition(" ")[0])
        (directory / hashlib.sha1(data).hexdigest()).write_bytes(data)


def pack(program: Path, directory: Path, corpus: Path) -> None:
    regressions = [line for line in corpus.read_text().splitlines() if " " in line]
    with tempfile.TemporaryDirectory() as kept:
        subprocess.run([str(program), "-set_cover_merge=1", "-use_counters=0", kept, directory],
                       check=True, capture_output=True)
        inputs = sorted(path.read_bytes().hex() for path in Path(kept).iterdir())
    corpus.write_text("".join(line + "\n" for line in regressions + inputs))


def fuzz(build: Path, name: str, seconds: int, keep: bool) -> bool:
    program, corpus = build / f"fuzz_{name}", CORPORA / f"{name}.hex"
    directory, log = build / "corpus" / name, build / f"{name}.log"
    unpack(corpus, directory)
    print(f"{name}: fuzzing for {seconds} s; the log is {log}", flush=True)
    with log.open("w") as output:
        status = subprocess.call(
            [str(program), f"-max_total_time={seconds}", "-timeout=25", "-max_len=2048",
             "-entropic=0",  # its bookkeeping would take half of the time
             f"-artifact_prefix={build}/{name}-", str(directory)], stdout=output, stderr=output)
    lines = log.read_text(errors="replace").splitlines()
    print("\n".join(lines[-60:] if status else lines[-2:]))
    if keep and status == 0:
        pack(program, directory, corpus)
    return status == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", action="store_true")
    parser.add_argument("build", type=Path)
    parser.add_argument("seconds", type=int)
    parser.add_argument("targets", nargs="*")
    args = parser.parse_args()
    names = args.targets or sorted(path.stem for path in CORPORA.glob("*.hex"))
    failed = [name for name in names if not fuzz(args.build, name, args.seconds, args.keep)]
    if failed:
        print("faults found by:", *failed, file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
