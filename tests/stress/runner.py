"""Running cases in other processes, so that a crash or a hang is a fault like any other, with its input."""

import json
import math
import queue
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-X", "faulthandler", "-m", "tests.stress.worker"]


class Worker:
    """One process, which is started again whenever it dies or has to be killed."""

    def __init__(self, environment, limit, folder):
        self.environment = environment
        self.limit = limit
        self.folder = Path(folder)
        self.process = None

    def _start(self):
        command = [*COMMAND, str(self.folder)]
        with (self.folder / "errors").open("w") as errors:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
            self.process = subprocess.Popen(command, cwd=ROOT, env=self.environment, text=True, bufsize=1, **pipes)
        self.messages = queue.Queue()

        def listen(lines, messages):
            with lines:
                for line in lines:
                    messages.put(json.loads(line))
            messages.put(None)

        threading.Thread(target=listen, args=(self.process.stdout, self.messages), daemon=True).start()

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process.stdin.close()
            self.process = None

    def run(self, case):
        """A dict of the case's `faults`, each step's `seconds`, and the steps that were `refused`."""
        if self.process is None:
            self._start()
        print(json.dumps(case), file=self.process.stdin)
        step = "making the table"
        try:
            while (message := self.messages.get(timeout=self.limit)) is not None:
                if "faults" in message:
                    return message
                step = message.get("step", step)
            kind = f"crash, with exit status {self.process.wait()}"
        except queue.Empty:
            kind = f"no end in {self.limit:g} s"
        self.stop()
        detail = (self.folder / "errors").read_text(errors="replace")[-3000:]
        return {"faults": [{"step": step, "kind": kind, "detail": detail}], "seconds": {}, "refused": []}


def run_all(numbered, environment, limit, n_workers, seconds=math.inf):
    """Run cases from (number, case) pairs, and yield each number with its outcome. None starts after `seconds`."""
    waiting = iter(numbered)
    finished = queue.Queue()
    deadline = time.monotonic() + seconds

    def work():
        with tempfile.TemporaryDirectory() as folder:
            worker = Worker(environment, limit, folder)
            try:
                for number, case in waiting:
                    finished.put((number, worker.run(case)))
                    if time.monotonic() > deadline:
                        break
            except Exception as error:
                finished.put(error)
            finally:
                worker.stop()
        finished.put(None)

    for _ in range(n_workers):
        threading.Thread(target=work, daemon=True).start()
    for _ in range(n_workers):
        for found in iter(finished.get, None):
            if isinstance(found, Exception):
                raise found
            yield found
