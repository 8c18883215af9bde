"""Ctrl-C lets a write tidy up, and ends the command at once at any other time."""

import subprocess
import sys

import pytest

# The real entry point, with a command that presses Ctrl-C at a chosen moment.
PROGRAM = """
import signal, sys, threading, types
from contextlib import suppress
from pathlib import Path
from nirena._cli import main
from nirena._files.atomic import write_file, write_set

path = Path("a.txt")
started = threading.Event()

def ctrl_c():
    signal.raise_signal(signal.SIGINT)

def interrupted():
    yield b"new"
    ctrl_c()

def interrupted_after_inner_write():
    write_file(path, b"old")
    yield from interrupted()

def endless():
    started.set()
    threading.Event().wait()
    yield b""

def run(args):
    try:
        {command}
    finally:
        print("unwound", flush=True)

sys.modules["nirena._cli.parser"] = types.SimpleNamespace(parse=lambda argv: None)
sys.modules["nirena._cli.commands"] = types.SimpleNamespace(run=run)
sys.exit(main())
"""


def output_of(folder, *lines):
    program = PROGRAM.format(command="\n        ".join(lines))
    child = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True, timeout=60
    )
    (said,) = child.stderr.splitlines()
    assert child.returncode == 130 and said.startswith("nirena: interrupted.")
    return child.stdout


@pytest.mark.parametrize(
    "command",
    [
        "write_file(path, interrupted())",
        "write_set(path, {'b.txt': b'new', 'a.txt': interrupted()}, True)",
        "write_set(path, {'a.txt': interrupted_after_inner_write()}, True)",
    ],
)
def test_a_write_unwinds_and_leaves_the_folder_as_it_was(tmp_path, command):
    (tmp_path / "a.txt").write_bytes(b"old")

    assert output_of(tmp_path, command) == "unwound\n"
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"a.txt": b"old"}


@pytest.mark.parametrize(
    "before",
    [
        "pass",
        "write_file(path, b'new')",
        "with suppress(OSError): write_file(Path('absent/a.txt'), b'new')",
        "threading.Thread(target=write_file, args=(path, endless())).start(); started.wait()",
    ],
    ids=["no write", "finished write", "failed write", "write in another thread"],
)
def test_at_other_times_the_process_ends_at_once(tmp_path, before):
    assert output_of(tmp_path, before, "ctrl_c()") == ""
