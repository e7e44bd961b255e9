"""The command as one process of a launch, with a fault: `python member.py FAULT FOLDER WORDS...`.

A process that waits says so with a file in the folder, and goes on once the file `go` is there.
"""

import os
import signal
import sys
import time
from pathlib import Path

from jaxev.cli import running
from jaxev.cli.main import main
from jaxev.pipeline.grid import job
from jaxev.pipeline.grid.checkpoints import Checkpoints


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def wait():
    Path(folder, "waiting").touch()
    while not Path(folder, "go").exists():
        time.sleep(0.05)


def put_before(owner, name, action):
    original = getattr(owner, name)

    def replacement(*arguments, **keywords):
        action()
        return original(*arguments, **keywords)

    setattr(owner, name, replacement)


FAULTS = {
    "dies on a chunk": (Checkpoints, "store", die),
    "waits on a chunk": (Checkpoints, "store", wait),
    "dies on the output": (job, "write_dataset", die),
    "dies on the tables": (running, "save_results", die),
}
if __name__ == "__main__":
    fault, folder, *words = sys.argv[1:]
    if fault != "none":
        put_before(*FAULTS[fault])
    sys.exit(main(words))
