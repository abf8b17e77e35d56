import subprocess

import pytest


@pytest.fixture
def start():
    started = []

    def start(line):
        command = ["slmem", *line.split(), "--listen", "0"]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return started[-1].stdout.readline().split()[-1]

    yield start
    for process in reversed(started):
        process.terminate()
        process.wait()
