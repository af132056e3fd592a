"""A second verifier, which shares no code with Keypad and follows docs/proof.md. Prints how many files are exposed."""

import hashlib
import json
import sys
from base64 import b64decode, b64encode

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def sha256(data):
    return hashlib.sha256(data).digest()


def root(leaves):
    if len(leaves) < 2:
        return sha256(b"\0" + leaves[0] if leaves else b"")
    split = 1 << ((len(leaves) - 1).bit_length() - 1)
    return sha256(b"\1" + root(leaves[:split]) + root(leaves[split:]))


def opened(note):
    text, line = note.rsplit("\n\n", 1)
    signature = b64decode(line.split()[2])
    assert signature[:4] == sha256(name.encode() + b"\n" + key)[:4] == bytes.fromhex(key_id)
    Ed25519PublicKey.from_public_bytes(key[1:]).verify(signature[4:], (text + "\n").encode())
    return text.split("\n")


with open(sys.argv[1], "rb") as file:
    first, *lines, seal = file.read().split(b"\n")[:-1]
header = json.loads(first)
name, key_id, encoded = header["key"].split("+", 2)
key = b64decode(encoded)
assert opened(json.loads(seal)) == ["keypad-bundle 1", b64encode(sha256(b"\n".join([first, *lines, b""]))).decode()]

exposed = set()
lost_at = header["inputs"]["lostAt"]
for volume in header["volumes"]:
    for kind in ("keys", "names"):
        origin, size, head, *_ = opened(volume[kind])
        leaves, lines = lines[: int(size)], lines[int(size) :]
        assert origin.split("/")[:4] == ["keypad", header["tenantId"], kind, volume["volumeId"]] and root(leaves) == b64decode(head)
        entries = [json.loads(leaf) for leaf in leaves if kind == "keys"]
        confirmed = {
            (entry["channelId"], lease)
            for entry in entries
            if entry["kind"] == "confirmation" and entry["at"] < lost_at
            for lease in entry["leases"]
        }
        for entry in entries:
            if entry["kind"] == "release" and (entry["at"] >= lost_at or (entry["channelId"], entry["lease"]) not in confirmed):
                exposed.update(entry["auditIds"])

assert exposed == {file["auditId"] for file in json.loads(b"".join(lines))["files"]}
print(len(exposed))
