"""The rules of "From entries to a verdict" in docs/proof.md. They are written to be read beside it, not to be fast.

Run as a program, this judges each JSON line of standard input, which holds the arguments of `judge`.
"""

import json
import sys
from dataclasses import dataclass, field
from math import inf

STATUSES = ["accessed", "in-memory", "unconfirmed", "hoarded", "unknown"]


def select(entries, *kinds, before=inf, **fields):
    """The entries of these kinds that are dated before a time and have these values."""
    return [
        entry
        for entry in entries
        if entry["kind"] in kinds and entry["at"] < before and all(entry.get(name) == fields[name] for name in fields)
    ]


def in_force(entries, begun_by, ended_by):
    """The devices whose last entry of the two kinds is of the first kind."""
    last = {entry["deviceId"]: entry["kind"] for entry in select(entries, begun_by, ended_by)}
    return {device for device in last if last[device] == begun_by}


def gravest(keys_with_statuses):
    """Gives each key the one of its statuses that comes first in the table."""
    return dict(sorted(keys_with_statuses, key=lambda pair: STATUSES.index(pair[1]), reverse=True))


def start_of(incident):
    return min(time for time in (incident["lostAt"], incident["revokedAt"]) if time is not None)


def end_of(incident):
    return inf if incident["recoveredAt"] is None else incident["recoveredAt"]


class Volume:
    def __init__(self, volumeId, keys, names, gapAt):
        self.id = volumeId
        self.has_missing = any(entry["kind"] == "missing" for entry in keys)
        self.log = [entry for entry in keys if entry["kind"] != "missing"]
        self.batches = [batch for batch in names if batch.get("kind") != "missing"]
        if gapAt is not None:
            place = next((index for index, entry in enumerate(self.log) if entry["at"] >= gapAt), len(self.log))
            self.log.insert(place, {"kind": "gap", "at": gapAt})
        self.named = {record["id"] for batch in self.batches for record in file_names(batch)}
        of_stores = [entry for entry in self.log if entry["kind"] in ("pairing", "companion") or entry.get("isHoard")]
        self.stores = list(dict.fromkeys((entry["deviceId"], entry["channelId"]) for entry in of_stores))


def file_names(batch):
    return [record for record in batch["records"] if record["type"] == "file" and record["op"] != "attribute"]


@dataclass
class Case:
    version: int
    inputs: dict
    volumes: list
    incidents: list = field(init=False)

    def __post_init__(self):
        self.device, self.lost_at = self.inputs["device"]["deviceId"], self.inputs["lostAt"]
        entries = [entry for volume in self.volumes for entry in select(volume.log, "incident")]
        latest = {entry["incidentId"]: entry for entry in sorted(entries, key=lambda entry: entry["at"])}
        self.incidents = list(latest.values())
        if self.version == 1:
            blank = {
                "deviceId": self.device,
                "revokedAt": inf,
                "recoveredAt": None,
                "vouched": [],
                "attested": [],
                "restores": [],
            }
            self.incidents = [blank | loss for loss in self.inputs["earlierLosses"] + self.inputs["companionLosses"]]

    def incidents_of(self, device):
        incidents = [incident for incident in self.incidents if incident["deviceId"] == device]
        return sorted(incidents, key=lambda incident: incident["revokedAt"])

    def own_loss_time(self, device):
        if any(incident["deviceKind"] != "computer" for incident in self.incidents_of(device)):
            return -inf
        timed = [incident for incident in self.incidents_of(device) if incident["lostAt"] is not None]
        return self.lost_at if device == self.device else start_of(timed[-1]) if timed else -inf

    def born_offline(self, volume, before=inf):
        hand_ins = select(volume.log, "release", before=before, isBornOffline=True) if self.version > 2 else []
        return {key for release in hand_ins for key in release["auditIds"]}

    def losses(self):
        """The present loss, and then the others."""
        own = [incident for incident in self.incidents_of(self.device) if end_of(incident) > self.lost_at]
        present = Loss(self, self.device, self.lost_at, inf, self.volumes, own, is_present=True)
        if self.version == 1:
            earlier = self.incidents[: len(self.inputs["earlierLosses"])]
            return [present, *(Loss(self, self.device, start_of(one), end_of(one), self.volumes, [one]) for one in earlier)]
        losses = [present]
        for one in self.incidents:
            if one not in own and (start_of(one) < self.lost_at or one["deviceId"] in present.vouched):
                covered = [volume for volume in self.volumes if select(volume.log, "incident", incidentId=one["incidentId"])]
                losses.append(Loss(self, one["deviceId"], start_of(one), end_of(one), covered, [one]))
        return losses


@dataclass
class Loss:
    case: Case
    device: str
    at: int
    end: float
    volumes: list
    incidents: list
    is_present: bool = False

    def __post_init__(self):
        self.vouched = self.agreed("vouched", "deviceId")
        self.attested = self.agreed("attested", "code")
        self.same_machine = {device for incident in self.incidents for device in incident.get("sameMachine", [])}
        self.restores = [time for time in self.case.inputs["restores"] if time >= self.case.lost_at]
        self.restores += [time for incident in self.incidents for time in incident["restores"]]
        self.stores = {volume: [Store(self, volume, *store) for store in volume.stores] for volume in self.volumes}
        self.entries = {volume: volume.log + self.served(volume) for volume in self.volumes}
        self.boots = self.find_boots()

    def agreed(self, answers, name):
        lists = [{answer[name] for answer in incident[answers]} for incident in self.incidents]
        return set.intersection(*lists) if lists else set()

    def served(self, volume):
        """The companions' records, as entries of the channels that they served."""
        channels = {one.get("companionChannelId"): one["channelId"] for one in select(volume.log, "channel", before=self.at)}
        return [
            {
                **record,
                "kind": record["type"],
                "at": record["latest"],
                "channelId": channels.get(record["channelId"], record["channelId"]),
            }
            for store in self.stores[volume]
            for record in store.records_that_count("release", "refusal", "confirmation")
        ]

    def is_safe(self, device, time):
        if self.case.version == 1 or device == self.device:
            return False
        was_kept = not self.is_present and device not in self.same_machine and time < self.case.own_loss_time(device)
        return device in self.vouched or was_kept

    def find_boots(self):
        boots, self.boot_of = {}, {}
        earlier = [entry for entries in self.entries.values() for entry in entries if entry["at"] < self.at]
        for channel in select(earlier, "channel"):
            key = channel["deviceId"], channel["machine"], channel["boot"]
            boot = boots.setdefault(key, Boot(*key))
            boot.began = min(boot.began, channel["at"] - channel["uptimeMs"])
            boot.began_after = max(boot.began_after, channel.get("bootedAfter", -inf))
            self.boot_of[channel["channelId"]] = boot
        for entry in earlier:
            if boot := self.boot_of.get(entry.get("channelId")):
                boot.last = max(boot.last, entry["at"])
        known = [boot for boot in boots.values() if boot.is_known]
        for boot in known:
            others = [
                other for other in known if other is not boot and (other.device, other.machine) == (boot.device, boot.machine)
            ]
            boot.has_ended = any(boot.last < other.began for other in others)
        return list(boots.values())

    def aliases(self, volume):
        """For each channel, the ID that it shares with the other channels of its process."""
        channels = select(volume.log, "channel", before=self.at)
        return {one["channelId"]: one.get("companionChannelId", one["channelId"]) for one in channels}

    def open_releases(self, volume):
        waiting, early, repeated, aliases = {}, set(), [], self.aliases(volume)
        for entry in select(self.entries[volume], "release", "confirmation", before=self.at):
            for number in entry.get("leases", [entry.get("lease")]):
                lease = entry["deviceId"], aliases.get(entry["channelId"], entry["channelId"]), number
                if entry["kind"] == "confirmation":
                    if not waiting.pop(lease, None):
                        early.add(lease)
                elif lease in early:
                    early.remove(lease)
                elif waiting.setdefault(lease, entry) is not entry:
                    repeated.append(entry)
        ended = {channel for channel, boot in self.boot_of.items() if boot.has_ended}
        releases = [release for release in [*waiting.values(), *repeated] if release["channelId"] not in ended]
        return [release for release in releases if not self.is_erased_after_gap(release)]

    def is_erased_after_gap(self, release):
        boot, ends = self.boot_of.get(release["channelId"]), self.gap_ends(release["deviceId"], release["at"])
        return self.case.version > 1 and boot and any(end["machine"] == boot.machine and end["through"] > release["at"] for end in ends)

    def counted_releases(self, volume):
        """Each release that gives its keys a status, with that status."""
        since = [one for one in select(self.entries[volume], "release") if one["at"] >= self.at]
        for release in since + self.open_releases(volume):
            if release.get("isHoard") or self.is_safe(release["deviceId"], max(self.at, release["at"])):
                continue
            if release["at"] < self.at:
                is_journey = self.case.version > 2 and "journey" in release
                yield release, "in-memory" if is_journey or release["at"] + release["lifetimeMs"] >= self.at else "unconfirmed"
            elif release.get("earliest", release["at"]) <= self.end:
                yield release, "accessed"
        for store in self.stores[volume]:
            if not store.is_cleared:
                yield from ((hoard, "hoarded") for hoard in store.held)

    def statuses(self, volume):
        found = gravest((key, status) for release, status in self.counted_releases(volume) for key in release["auditIds"])
        gaps = self.gaps_after(volume) + list(self.open_gaps(volume).values())
        if gaps:
            releases = releases_by_key(self.entries[volume])
            born = self.case.born_offline(volume)
            newer = {key for key in releases if releases[key][0]["at"] > max(gaps) and key not in born}
            for key in volume.named | set(releases):
                if self.is_present or self.case.version == 1 or key not in newer:
                    found.setdefault(key, "unknown")
        return found

    def gaps_after(self, volume):
        ended = False
        gaps = []
        for index, entry in enumerate(volume.log):
            if entry["at"] < self.at:
                continue
            if entry["kind"] == "gap":
                past = volume.log[:index]
                holders = in_force(past, "grant", "grant-end") - in_force(past, "revocation", "restoration")
                goes_on = self.end == inf and holders & self.same_machine
                if not ended or goes_on or entry.get("cause") == "altered":
                    gaps.append(entry["at"])
            if not self.is_present and self.case.version > 1 and entry.get("deviceId") == self.device:
                ended |= entry["kind"] == ("revocation" if self.end == inf else "restoration")
        return gaps

    def open_gaps(self, volume):
        """The caveats for gaps before the loss that someone had not ended, each with the time of the volume's last gap."""
        log = [entry for entry in volume.log if entry["at"] < self.at]
        gaps = [(entry["at"], log[:index]) for index, entry in enumerate(log) if entry["kind"] == "gap"]
        last = max([time for time, _ in gaps] + [time for time in self.restores if time < self.at], default=None)
        if last is None or self.case.version == 1:
            return {}

        owed, ties = {}, []
        for time, past in gaps:
            revoked = in_force(past, "revocation", "restoration")
            for device in in_force(past, "grant", "grant-end") - revoked:
                if (self.boots_of(device) or device in self.same_machine) and not self.is_safe(device, self.at):
                    owed[device] = time
                pairings = select(past, "pairing", laptopId=device)
                ties += [(one["deviceId"], device, time) for one in pairings[-1:] if one["deviceId"] not in revoked]
        if not any(incident["deviceKind"] == "drive" for incident in self.incidents):
            owed[self.device] = last
        for device, gap in owed.items():
            ends = self.gap_ends(device, gap)
            first = min((end["through"] for end in ends), default=None)
            ties += [(end["companionId"], device, gap) for end in ends if end["through"] == first and "companionId" in end]

        excused = self.vouched - {companion for companion, device, _ in ties if device == self.device}
        is_open = {
            "gap-open": not all(self.has_ended_gap(device, gap) for device, gap in owed.items()),
            "companion-gap-open": "companion-gap-open" not in self.attested
            and not all(companion in excused or self.gap_ends(companion, gap) for companion, _, gap in ties),
        }
        return {code: last for code in is_open if is_open[code]}

    def writers(self):
        """For each process that could write offline and may have been lost, its device and whether it fell silent."""
        is_drive = any(incident["deviceKind"] != "computer" for incident in self.incidents)
        for volume in self.volumes if self.case.version > 2 else []:
            log = [entry for entry in self.entries[volume] if entry["at"] < self.at]
            processes, aliases = {}, self.aliases(volume)
            for entry in select(log, "channel", "release", "writer"):
                processes.setdefault((entry["deviceId"], aliases.get(entry["channelId"], entry["channelId"])), []).append(entry)

            def is_lost(device):
                return device == self.device or (not self.is_safe(device, self.at) and (is_drive or device in self.same_machine))

            for (device, _), own in processes.items():
                others = [entries for (other, _), entries in processes.items() if other == device]
                if not is_lost(device):
                    continue
                if says_it_writes(own):
                    yield device, not is_quiet(own, log) and not self.has_gone(own, log)
                elif not select(own, "channel") and any(map(says_it_writes, others)):
                    held = [entry["at"] for entries in others if holds_lock(entries) for entry in entries]
                    yield device, max(entry["at"] for entry in own) >= max(held, default=0)
            for grant in select(log, "grant"):
                if is_lost(grant["deviceId"]) and all(device != grant["deviceId"] for device, _ in processes):
                    yield grant["deviceId"], False

    def has_gone(self, own, log):
        for channel in select(own, "channel")[-1:]:
            same = {name: channel.get(name) for name in ("deviceId", "machine", "boot", "lockId")}
            was_replaced = None not in (same["boot"], same["lockId"]) and select(log, "channel", **same)[-1] is not channel
            return was_replaced or self.boot_of[channel["channelId"]].has_ended
        return False

    def has_silent_writer(self):
        return any(is_silent for _, is_silent in self.writers())

    def boots_of(self, device):
        return [boot for boot in self.boots if boot.device == device]

    def gap_ends(self, device, gap):
        ends = [end for volume in self.volumes for end in select(volume.log, "gap-end", before=self.at, deviceId=device)]
        return [end for end in ends if end["through"] >= gap]

    def has_ended_gap(self, device, gap):
        boots, ended_on = self.boots_of(device), {end["machine"] for end in self.gap_ends(device, gap)}

        def has_rebooted(machine):
            its = [boot for boot in boots if boot.machine == machine]
            new = [boot for boot in its if boot.is_known and min(boot.began, boot.began_after) > gap]
            return new and all(boot.has_ended or boot in new for boot in its)

        return all(boot.machine in ended_on or has_rebooted(boot.machine) for boot in boots) if boots else bool(ended_on)


def says_it_writes(own):
    return bool(select(own, "channel", writesOffline=True) or select(own, "writer"))


def holds_lock(own):
    return any(None not in (channel["boot"], channel.get("lockId")) for channel in select(own, "channel")[-1:])


def is_quiet(own, log):
    """Whether a process's last word was that it holds no key of its own making."""
    words = select(own, "writer")
    return any(
        all(release["lease"] <= word["afterLease"] for release in select(own, "release"))
        and all(other["afterLease"] < word["afterLease"] for other in select(words, "writer", state="active"))
        and (word["state"] == "exit" or not select(log[log.index(word) :], "gap"))
        for word in words
        if word["state"] != "active"
    )


@dataclass
class Boot:
    device: str
    machine: str | None
    boot: str | None
    began: float = inf
    began_after: float = -inf
    last: float = -inf
    has_ended: bool = False

    @property
    def is_known(self):
        return None not in (self.machine, self.boot)


class Store:
    """What one channel of a companion holds of a volume, as one loss sees it."""

    def __init__(self, loss, volume, device, channel):
        case, log = loss.case, volume.log
        self.device = device
        uploads = select(log, "companion", deviceId=device, channelId=channel)
        self.records = [(upload["at"], record) for upload in uploads for record in upload["records"]]
        pairings = select(log, "pairing", deviceId=device, channelId=channel)
        with_lost = select(pairings, "pairing", laptopId=loss.device)
        revocations = select(log, "revocation", deviceId=device)

        own = case.incidents_of(device) if case.version > 1 else []
        is_recovered = bool(own) and all(end_of(one) <= loss.at for one in own)
        is_lost = device == case.device or (bool(revocations) and not is_recovered)
        paired_at = min((pairing["pairedAt"] for pairing in with_lost or pairings), default=inf)
        absences = [one for one in case.incidents_of(loss.device) if end_of(one) <= loss.at or case.version == 1]
        self.is_doubted = is_lost or paired_at >= loss.at or any(start_of(one) <= paired_at <= end_of(one) for one in absences)
        self.is_gapless = all(
            not upload.get("isGap") and upload["first"] == sum(len(earlier["records"]) for earlier in uploads[:index])
            for index, upload in enumerate(uploads)
        )
        closed = {record["revocation"] for _, record in self.records if record["type"] == "closed"}

        def revocations_since(laptop, must_be_in_force):
            changes = select(log, "revocation", "restoration", deviceId=laptop)
            return {one["seq"] for one in select(changes[-1:] if must_be_in_force else changes, "revocation") if one["at"] >= loss.at}

        unsafe = {one["laptopId"] for one in pairings if not loss.is_safe(one["laptopId"], loss.at)}
        also_lost = {laptop for laptop in unsafe if case.version > 1 and loss.incidents and revocations_since(laptop, True)}
        is_closed = all(closed & revocations_since(laptop, loss.at == case.lost_at) for laptop in {loss.device, *also_lost})
        self.is_vouched = case.version == 1 or device in loss.vouched
        self.is_accounted_for = (self.is_gapless and is_closed and not self.is_doubted) or (
            case.version > 1 and self.is_vouched and not is_lost and not unsafe
        )
        self.is_cleared = self.is_accounted_for and self.is_vouched

        self.believed_until = inf if self.is_vouched and not self.is_doubted else loss.at
        if revocations and self.believed_until != inf:
            incidents = case.incidents_of(device)
            times = [min(one["revokedAt"], case.lost_at if one["lostAt"] is None else one["lostAt"]) for one in incidents]
            lost_at = min(times, default=case.lost_at if device == case.device else -inf)
            self.believed_until = min(loss.at, revocations[0]["at"], lost_at)

        erased = {
            lease for at, record in self.records if record["type"] == "erased" and at < loss.at for lease in record["leases"]
        }
        self.held = [
            hoard
            for hoard in select(log, "release", deviceId=device, channelId=channel, isHoard=True)
            if hoard["at"] <= loss.end and not (hoard["lease"] in erased and self.is_gapless and not is_lost)
        ]

    def records_that_count(self, *types):
        return [
            record
            for at, record in self.records
            if record["type"] in types and (record["type"] in ("release", "refusal") or at < self.believed_until)
        ]


def releases_by_key(entries):
    releases = {}
    for release in select(entries, "release"):
        for key in release["auditIds"]:
            releases.setdefault(key, []).append(release)
    return releases


def is_spare(releases, present):
    first, *later = releases
    asked = [one for one in later if not (one.get("isHoard") and (one["at"] < present.at or one["deviceId"] in present.vouched))]
    return not asked or (first.get("isHoard", False) and len(asked) == 1 and not asked[0].get("isHoard"))


def replay_names(volume, present):
    """For each named key: whether it was first named before the loss, and its names then. Also the keys with a later record."""
    moved = [record for store in present.stores[volume] for record in store.records_that_count("names")]
    is_older, names, touched = {}, {}, set()
    for batch in volume.batches:
        at = min(batch["at"], next((record["latest"] for record in moved if record["hash"] == batch["hash"]), inf))
        for record in file_names(batch):
            is_older.setdefault(record["id"], at < present.at)
            if at < present.at:
                change = set.add if record["op"] == "link" else set.discard
                change(names.setdefault(record["id"], set()), (record["parent"], record["name"]))
            else:
                touched.add(record["id"])
    return is_older, names, touched


def continuations(volume, present):
    """For each key that continues a file, that file's first key."""
    is_older, names, touched = replay_names(volume, present)
    firsts = {}
    for key in present.case.born_offline(volume, before=present.at):
        namesakes = [other for other in is_older if names.get(key) and names.get(other) == names[key]]
        if namesakes and not touched & set(namesakes):
            firsts[key] = namesakes[0]
    return firsts


def files_in_total(volume, present, releases):
    """The named files that belong in the total even if they are not exposed."""
    is_older, names, _ = replay_names(volume, present)
    made_elsewhere = {key for key in releases if releases[key][0]["deviceId"] in present.vouched}
    return {key for key in is_older if (names[key] if is_older[key] else key not in made_elsewhere)}


def on_lost_machine(present):
    machines = {boot.machine for boot in present.boots if boot.device == present.device} - {None}
    return {present.device, *(boot.device for boot in present.boots if boot.machine in machines)}


def has_originals(case, present):
    log = [entry for volume in case.volumes for entry in volume.log]
    devices = on_lost_machine(present)
    is_anyones = any(incident["deviceKind"] != "computer" for incident in present.incidents)
    entries = [entry for entry in select(log, "originals", "free-space-cleared") if is_anyones or entry["deviceId"] in devices]
    cleared = select(entries, "free-space-cleared", before=present.at)
    return any(
        not any(wipe["fileSystem"] == entry["fileSystem"] and wipe["at"] > entry["at"] for wipe in cleared)
        for entry in select(entries, "originals")
    )


def was_served_over_webdav(volume, present):
    gateways = {channel["channelId"] for channel in select(volume.log, "channel") if channel.get("gateway")}
    devices = on_lost_machine(present)
    return any(end.get("hasServedWebdav") and end["deviceId"] in devices for end in select(volume.log, "gap-end")) or any(
        (release["channelId"] in gateways or release.get("gateway")) and volume.named & set(release["auditIds"])
        for release in select(present.entries[volume], "release")
        if release["deviceId"] in devices
    )


def caveats(case, losses, statuses, spare):
    present, *others = losses
    volumes, revoked_at = case.volumes, case.inputs["device"]["revokedAt"]
    signs = [revoked_at, *(one[name] for one in present.incidents for name in ("lostAt", "noticedAt", "revokedAt"))]
    stores = [store for volume in volumes for store in present.stores[volume] if store.held]
    sound = [store for store in stores if store.is_gapless and not store.is_doubted]

    def doubtful_spares(volume):
        releases = releases_by_key(present.entries[volume])
        return {
            key
            for loss in losses
            if volume in loss.volumes and "spare-keys" not in loss.attested
            for key, status in loss.statuses(volume).items()
            if key in spare[volume] and status != "unknown" and releases[key][0]["at"] < loss.at
        }

    def unvouched_in(loss):
        devices = set()
        for volume in loss.volumes:
            keys = set(statuses[volume]) - (spare[volume] - doubtful_spares(volume))
            devices |= {one["deviceId"] for one, _ in loss.counted_releases(volume) if keys & set(one["auditIds"])}
        return devices - {case.device, loss.device, *(one["deviceId"] for one in case.incidents if end_of(one) == inf)}

    def has_no_incident(volume):
        changes = select(volume.log, "revocation", "restoration")
        return any(not select(volume.log, "incident", deviceId=entry["deviceId"]) for entry in changes)

    stands = {
        "no-volume": not volumes,
        "not-revoked": revoked_at is None
        or any(case.device in in_force(one.log, "restoration", "revocation") for one in volumes),
        "loss-after-first-sign": any(time is not None and time < present.at for time in signs),
        "alarm-before-loss": "alarm-before-loss" not in present.attested
        and any(one["alarmAt"] is not None and one["alarmAt"] < present.at for one in present.incidents),
        "gap-after-loss": any(map(present.gaps_after, volumes)) or any(time >= present.at for time in present.restores),
        "gap-open": any("gap-open" in present.open_gaps(volume) for volume in volumes),
        "companion-gap-open": any("companion-gap-open" in present.open_gaps(volume) for volume in volumes),
        "same-machine": any(incident["otherEnrollments"] for incident in present.incidents[-1:]),
        "companion-unvouched": any(not store.is_vouched for store in sound),
        "companion-outstanding": any(not store.is_accounted_for for store in sound),
        "companion-unaccounted": any(store not in sound and not store.is_accounted_for for store in stores),
        "unvouched-device": bool(unvouched_in(present) - {store.device for store in stores}),
        "earlier-loss-unvouched": any(map(unvouched_in, others)),
        "earlier-loss-untimed": any(loss.incidents[0]["lostAt"] is None for loss in others) or any(map(has_no_incident, volumes)),
        "spare-keys": any(map(doubtful_spares, volumes)),
        "writing-offline": any("writing-offline" not in loss.attested and loss.has_silent_writer() for loss in losses),
        "originals-on-disk": "originals-on-disk" not in present.attested and has_originals(case, present),
        "served-over-webdav": "served-over-webdav" not in present.attested
        and any(was_served_over_webdav(one, present) for one in volumes),
    }
    return [code for code in stands if stands[code]]


def judge(version, inputs, volumes):
    """Returns the exposed keys, as sorted (volume ID, audit ID, status), the verdict, and the codes of the limits."""
    case = Case(version, inputs, [Volume(**volume) for volume in volumes])
    losses = case.losses()
    present = losses[0]
    statuses, spare, exposed, total = {}, {}, 0, 0
    for volume in case.volumes:
        statuses[volume] = gravest(pair for loss in losses if volume in loss.volumes for pair in loss.statuses(volume).items())
        releases = releases_by_key(present.entries[volume])
        unnamed = set(statuses[volume]) - volume.named - case.born_offline(volume)
        spare[volume] = {key for key in unnamed if not volume.has_missing and is_spare(releases[key], present)}
        firsts = continuations(volume, present)
        counted = {firsts.get(key, key) for key in set(statuses[volume]) - spare[volume]}
        exposed += len(counted)
        total += len(counted | {firsts.get(key, key) for key in files_in_total(volume, present, releases)})
    files = [(volume.id, key, status) for volume in statuses for key, status in statuses[volume].items()]
    if version == 1:
        return sorted(files), {"caveats": ["earlier-rules"]}, []
    codes = caveats(case, losses, statuses, spare)
    kind = "exposed" if exposed else "inconclusive" if codes else "clear"
    limits = ["writing-offline"] if any(present.writers()) and not present.has_silent_writer() else []
    return sorted(files), {"kind": kind, "exposedFiles": exposed, "totalFiles": total, "caveats": codes}, limits


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(judge(**json.loads(line))))
