"""Runs a module as `python -m` would, but watched: python launcher.py TRAP MODULE ARGUMENT...

The process ends at once if it tries to reach or bind any address but loopback. TRAP is JSON that
names one of Python's audit events, so that a test can act at an exact point of the real program:

    event, match, count: the `count`th such event whose arguments match this regular expression.
    armed: count only while this file exists.
    pause: write this file and wait until it is gone. Without it, the process gets SIGKILL.
    file_size: the largest file that the process can write.
"""

import itertools
import json
import os
import re
import resource
import runpy
import signal
import sys
import time

LEFT_LOOPBACK = 70


def watch(trap):
    seen = itertools.count(1)

    def hook(event, arguments):
        if event in ("socket.bind", "socket.connect", "socket.sendto"):
            check(arguments[1][0] if isinstance(arguments[1], tuple) else "127.0.0.1")
        elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
            check(arguments[0])
        if event != trap.get("event") or not re.search(trap.get("match", ""), str(arguments)):
            return
        if os.path.exists(trap.get("armed", "/")) and next(seen) == trap.get("count", 1):
            if "pause" not in trap:
                os.kill(os.getpid(), signal.SIGKILL)
            open(trap["pause"], "w").close()
            while os.path.exists(trap["pause"]):
                time.sleep(0.02)

    sys.addaudithook(hook)


def check(host):
    if host != "127.0.0.1":
        print(f"Stopped before using the address {host!r}.", file=sys.stderr, flush=True)
        os._exit(LEFT_LOOPBACK)


if __name__ == "__main__":
    trap, sys.argv = json.loads(sys.argv[1]), sys.argv[2:]
    if "file_size" in trap:
        resource.setrlimit(resource.RLIMIT_FSIZE, (trap["file_size"],) * 2)
    watch(trap)
    sys.path[0] = os.getcwd()
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
