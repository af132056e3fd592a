"""Runs in the virtual laptop as root, and carries out the shell scripts that arrive on its second serial port."""
import json
import os
import subprocess
import tempfile
import tty

port = os.open('/dev/ttyS1', os.O_RDWR | os.O_NOCTTY)
tty.setraw(port)
requests, replies = os.fdopen(port, 'rb'), os.fdopen(os.dup(port), 'w', buffering=1)

print(json.dumps({'isBooted': True}), file=replies)
for request in requests:
    # With a pipe, a program that the script left running would hold up the reply.
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        status = subprocess.call(json.loads(request), stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        out.seek(0)
        err.seek(0)
        stdout, stderr = (stream.read().decode(errors='replace') for stream in (out, err))
    print(json.dumps({'status': status, 'stdout': stdout, 'stderr': stderr}), file=replies)
