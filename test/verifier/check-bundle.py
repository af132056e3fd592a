"""A second verifier, which shares no code with Keypad and follows the steps of docs/proof.md. It prints the verdict."""

import argparse
import hashlib
import json
import re
import sys
from base64 import b64decode, b64encode
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from rules import judge

CHECKPOINT = re.compile(r"keypad/\S+\n\d+\n\S+\ntime \S+\n(?:gap \S+\n)?\n(?:— \S+ \S+\n)+")


def require(condition, failure):
    if not condition:
        sys.exit(failure)


def sha256(data):
    return hashlib.sha256(data).digest()


def left_size(size):
    return 1 << ((size - 1).bit_length() - 1)


def tree_root(leaves):
    if len(leaves) < 2:
        return sha256(b"\0" + leaves[0] if leaves else b"")
    split = left_size(len(leaves))
    return sha256(b"\1" + tree_root(leaves[:split]) + tree_root(leaves[split:]))


def proven_root(leaf, index, size, proof):
    if size < 2 or not proof:
        return tree_root([leaf]) if (index, size, proof) == (0, 1, []) else b""
    split, sibling = left_size(size), b64decode(proof[-1])
    if index < split:
        return sha256(b"\1" + proven_root(leaf, index, split, proof[:-1]) + sibling)
    return sha256(b"\1" + sibling + proven_root(leaf, index - split, size - split, proof[:-1]))


def public_key(verifier_key):
    return b64decode(verifier_key.split("+", 2)[2])[1:]


def open_note(note, keys, what):
    """Returns the lines of a note's text, if one of the keys signed it."""
    text, signatures = note.rsplit("\n\n", 1)
    for line in signatures.splitlines():
        signature = b64decode(line.split()[2])
        for key in map(public_key, keys):
            if signature[:4] == sha256(b"keypad\n\1" + key)[:4]:
                try:
                    Ed25519PublicKey.from_public_bytes(key).verify(signature[4:], f"{text}\n".encode())
                    return text.split("\n")
                except InvalidSignature:
                    pass
    sys.exit(f"{what} is not signed by the right key")


def key_chain(header):
    keys = [header["key"]]
    for handover in reversed(header["handovers"]):
        title, old, new = open_note(handover, keys[-1:], "A handover")
        require((title, new) == ("keypad-handover 1", keys[-1]), "The handovers do not lead to the key")
        open_note(handover, [old], "A handover")
        keys.append(old)
    return keys


def milliseconds(time):
    return round(datetime.fromisoformat(time.replace("Z", "+00:00")).timestamp() * 1000)


@dataclass
class Checkpoint:
    log: str
    size: int
    root: bytes
    time: int
    gap: int | None


def open_checkpoint(note, keys):
    origin, size, root, *rest = open_note(note, keys, "A checkpoint")
    times = {name: milliseconds(time) for name, time in map(str.split, rest)}
    log = origin.removesuffix(f"/{times['gap']}") if "gap" in times else origin
    return Checkpoint(log, int(size), b64decode(root), times["time"], times.get("gap"))


def check_log(checkpoint, leaves):
    """Returns the entries of a key log or a name log."""
    require(len(leaves) == checkpoint.size and tree_root(leaves) == checkpoint.root, f"{checkpoint.log} has other leaves")
    entries = [json.loads(leaf) for leaf in leaves]
    require([entry["seq"] for entry in entries] == list(range(len(entries))), f"{checkpoint.log} is misnumbered")
    if checkpoint.gap is None:
        times = [entry.get("at") for entry in entries]
        require(None not in times and times == sorted(times), f"{checkpoint.log} is damaged, and admits no gap")
    return entries


def check_admin_entries(header, checkpoint):
    inputs, volume_ids = header["inputs"], [volume["volumeId"] for volume in header["volumes"]]
    for proven in header["admin"]["entries"]:
        root = proven_root(proven["leaf"].encode(), proven["index"], checkpoint.size, proven["proof"])
        require(root == checkpoint.root, "An admin entry is not in the admin log")
        entry = json.loads(proven["leaf"])
        if entry["action"] == "log.restore":
            require(entry["at"] in inputs["restores"], "A restore is left out")
        if entry["action"] == "volume.grant" and entry["at"] < inputs["lostAt"]:
            require(entry["details"]["volumeId"] in volume_ids, "A granted volume is left out")


def check_saved(text, keys, logs):
    compared = 0
    for note in CHECKPOINT.findall(text):
        saved = open_checkpoint(note, keys)
        if saved.log not in logs:
            continue
        own, leaves = logs[saved.log]
        if saved.time > own.time and (saved.size > own.size or (saved.gap or 0) > own.time):
            print(f"A saved checkpoint of {saved.log} is newer than the bundle", file=sys.stderr)
            continue
        require(saved.size <= own.size and tree_root(leaves[: saved.size]) == saved.root, f"{saved.log} was rewritten")
        for leaf in leaves[saved.size :][:1]:
            require(json.loads(leaf).get("at", saved.time) >= saved.time, f"{saved.log} has a backdated entry")
        compared += 1
    require(compared, "No saved checkpoint can be compared with the bundle")


def check_report(report, header, volumes):
    files, verdict, limits = judge(header["version"], header["inputs"], volumes)
    stated = [
        (file["volumeId"], key["auditId"], key["status"]) for file in report["files"] for key in [file, *file.get("otherKeys", [])]
    ]
    require(sorted(stated) == files, "The report's files do not follow from the logs")
    if header["version"] > 1:
        codes = [caveat["code"] for caveat in report["verdict"]["caveats"]]
        require({**report["verdict"], "caveats": codes} == verdict, "The verdict does not follow from the logs")
    require([limit["code"] for limit in report.get("limits", [])] == limits, "The limits do not follow from the logs")
    if report["final"] and not report["summary"]["hasGap"]:
        for volume in volumes:
            revoked = [entry["deviceId"] for entry in volume["keys"] if entry["kind"] == "revocation"]
            require(header["inputs"]["device"]["deviceId"] in revoked, "The report is final without a revocation")
    return verdict


def verify(bundle, pinned, saved):
    require(bundle.endswith(b"\n") and bundle.count(b"\n") > 2, "This is not a whole bundle")
    first, *lines, seal = bundle.split(b"\n")[:-1]
    header = json.loads(first)
    require(header["format"] == "keypad-bundle" and header["version"] in (1, 2, 3), "This is no bundle of version 1, 2 or 3")
    digest = b64encode(sha256(bundle[: -len(seal) - 1])).decode()
    sealed = open_note(json.loads(seal), [header["key"]], "The seal")
    require(sealed == ["keypad-bundle 1", digest], "The bundle was changed after it was sealed")

    keys = key_chain(header)
    if pinned is not None:
        fingerprints = [f"SHA256:{sha256(public_key(key)).hex()}" for key in keys]
        require(set(pinned.split()) & {*keys, *fingerprints}, "The bundle is signed by another key")

    def open_log(note, name):
        checkpoint = open_checkpoint(note, keys)
        require(checkpoint.log == f"keypad/{header['tenantId']}/{name}", f"The checkpoint of {name} is another log's")
        require(checkpoint.time >= header["inputs"]["lostAt"], f"The checkpoint of {name} is older than the loss")
        return checkpoint

    volumes, logs = [], {}
    for listed in header["volumes"]:
        volume, gaps = {"volumeId": listed["volumeId"]}, []
        for kind in ("keys", "names"):
            checkpoint = open_log(listed[kind], f"{kind}/{listed['volumeId']}")
            leaves, lines = lines[: checkpoint.size], lines[checkpoint.size :]
            volume[kind] = check_log(checkpoint, leaves)
            logs[checkpoint.log] = checkpoint, leaves
            gaps += [checkpoint.gap] if checkpoint.gap is not None else []
        volumes.append({**volume, "gapAt": max(gaps, default=None)})

    check_admin_entries(header, open_log(header["admin"]["checkpoint"], "admin"))
    if saved is not None:
        check_saved(saved, keys, logs)
    return check_report(json.loads(b"".join(lines)), header, volumes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("--key", type=Path, help="what `keypad admin logs key` printed")
    parser.add_argument("--checkpoint", type=Path, help="what `keypad admin logs checkpoints` saved")
    given = parser.parse_args()
    texts = [path and path.read_text("utf-8") for path in (given.key, given.checkpoint)]
    print(json.dumps(verify(given.bundle.read_bytes(), *texts)))
