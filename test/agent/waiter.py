"""Makes one call on a file when a line arrives, and prints how it ended. Python's own calls would retry after EINTR."""

import ctypes
import errno
import mmap
import os
import signal
import sys

action, file, *handled = sys.argv[1:]
for name in handled:
    signal.signal(getattr(signal, name), lambda *_: None)
if "SIGINT" not in handled:
    signal.signal(signal.SIGINT, signal.SIG_DFL)

libc = ctypes.CDLL(None, use_errno=True)
if action in ("read", "write", "load", "scan"):
    descriptor = os.open(file, os.O_WRONLY if action == "write" else os.O_RDONLY)
if action in ("load", "scan"):
    mapping = mmap.mmap(descriptor, 0, prot=mmap.PROT_READ)


def scan():
    """Keeps touching pages all over the file, until a second line arrives."""
    os.set_blocking(0, False)
    offset = 0
    while not sys.stdin.readline():
        offset = (offset + 37 * mmap.PAGESIZE) % len(mapping)
        assert mapping[offset] == ord("x")
    return 0


CALLS = {
    "open": lambda: libc.open(file.encode(), os.O_RDONLY),
    "truncate": lambda: libc.open(file.encode(), os.O_WRONLY | os.O_TRUNC),
    "create": lambda: libc.open(file.encode(), os.O_WRONLY | os.O_CREAT, 0o644),
    "read": lambda: libc.read(descriptor, ctypes.create_string_buffer(1), 1),
    "write": lambda: libc.write(descriptor, b"new", 3),
    "load": lambda: mapping[0],
    "scan": scan,
}

print("ready", flush=True)
sys.stdin.readline()
print("done" if CALLS[action]() >= 0 else errno.errorcode[ctypes.get_errno()], flush=True)
