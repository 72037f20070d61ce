"""Manage the devices, operators and wearers in a server's data folder, whether or not the server
is running.

example:
  myoloop fleet enrol left-arm --model monday.model --data clinic -o left-arm
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from sqlite3 import Row

from myoloop_edge.commands import options
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import to_stderr
from myoloop_host.commands import host_options
from myoloop_host.model.model import Model
from myoloop_host.server import backup, certificates, fleet, keys, overview, privacy, retention
from myoloop_host.server.serving import DEFAULT_PORT
from myoloop_host.server.store import Store

_MAX_NAME_LENGTH = 100
_QUOTA_MB = 1, 10**9


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(
        work: Callable[[argparse.Namespace], str], subject: str | None, example: str
    ) -> argparse.ArgumentParser:
        one = options.add_action(actions, work)
        one.epilog = f"example:\n  {one.prog} {example}--data clinic"
        if subject:
            one.add_argument(
                "name", type=_name, metavar=subject, help=f"the {subject.lower()}'s name"
            )
        host_options.add_server_data(one)
        return one

    one = action(_enrol, "DEVICE", "left-arm --model monday.model -o left-arm ")
    options.add_output(one, "DIR", "the device's folder", type=Path)
    add = one.add_argument
    add("--model", metavar="MODEL", help="the wearer's calibration; a new device needs it")
    add("--wearer", type=_name, metavar="NAME", help="default: the device's name")
    add(
        "--url",
        default=f"http://127.0.0.1:{DEFAULT_PORT}",
        help="where the device reaches the server; default: %(default)s",
    )
    add("--certificate", type=Path, metavar="PEM", help="the server's, if it is self-signed")
    host_options.add_insecure(one)

    action(_revoke, "DEVICE", "left-arm ")
    one = action(_operator, "OPERATOR", "reception ")
    one.add_argument("--revoke", action="store_true", help="end the token, and make no new one")
    options.add_json(action(_list, None, ""))
    action(_publish, "DEVICE", "left-arm june.model ").add_argument(
        "model", metavar="MODEL", help="from `myoloop train`, or a later one"
    )
    action(_pin, "DEVICE", "left-arm 3 ").add_argument(
        "version", type=options.count, metavar="VERSION", help="as the dashboard numbers them"
    )
    action(_unpin, "DEVICE", "left-arm ")
    action(_rollback, "DEVICE", "left-arm ")
    options.add_output(action(_export, "WEARER", "wearer-17 -o wearer-17.zip "), "ZIP", "the file")
    one = action(_erase, "WEARER", "wearer-17 --yes ")
    one.add_argument("--yes", action="store_true", help="confirm; it cannot be undone")
    action(_quota, None, "500 ").add_argument(
        "megabytes", type=_megabytes, metavar="MB", help='for each device, or "none"'
    )
    options.add_output(action(_backup, None, "-o clinic.zip "), "ZIP", "the file")
    action(_restore, None, "clinic.zip ").add_argument(
        "file", type=Path, metavar="ZIP", help="from `myoloop fleet backup`"
    )
    action(_confirm, None, "left-arm ").add_argument(
        "names", type=_name, nargs="*", metavar="DEVICE", help="default: all that wait for it"
    )
    one = action(_rotate_key, None, "")
    one.add_argument("--lost", action="store_true", help="signing.key is lost, and has no backup")


def run(args: argparse.Namespace) -> None:
    print(args.action(args))


def _enrol(args: argparse.Namespace) -> str:
    """Add a device, or give a revoked one a new token, and write the device's folder."""
    calibration = None if args.model is None else fleet.Calibration.of(Model.load(args.model))
    certificate = args.certificate and args.certificate.read_text("ascii", "replace")
    with Store(args.data, create=calibration is not None) as store:
        fleet.enrol(
            store,
            args.name,
            calibration,
            args.output,
            args.url,
            wearer=args.wearer,
            certificate=certificate,
            insecure=args.insecure,
        )
        version = store.named(args.name)["released"]
    if certificate and (doubt := certificates.doubt(certificate, args.url)):
        to_stderr(f"warning: {doubt}")
    return (
        f"Wrote {args.output}, which gets version {version} from {args.url}. "
        "Move it to the device; it is secret."
    )


def _revoke(args: argparse.Namespace) -> str:
    """End a device's token at once. Its data stays."""
    with Store(args.data) as store:
        fleet.revoke(store, store.named(args.name)["id"])
    return f"Revoked {args.name}."


def _operator(args: argparse.Namespace) -> str:
    """Print a new token for the dashboard. It replaces the operator's old one."""
    with Store(args.data, create=not args.revoke) as store:
        if not args.revoke:
            return fleet.add_operator(store, args.name)
        fleet.revoke_operator(store, args.name)
    return f"Revoked {args.name}."


def _list(args: argparse.Namespace) -> str:
    """Show the devices, those first that need attention."""
    with Store(args.data) as store:
        devices = overview.devices(store)
    if args.json:
        return json.dumps([device.model_dump() for device in devices], indent=1)
    return "\n".join(device.in_words() for device in devices) or "No device is enrolled."


def _publish(args: argparse.Namespace) -> str:
    """Release a new labelled calibration to a device. It ends a pin."""
    with Store(args.data) as store:
        device = store.named(args.name)["id"]
        number = fleet.publish(store, device, fleet.Calibration.of(Model.load(args.model)))
    return f"{args.name} gets version {number} at its next sync."


def _pin(args: argparse.Namespace) -> str:
    """Release this version to a device, and stop recalibrating it."""
    with Store(args.data) as store:
        device = store.named(args.name)
        fleet.pin(store, device["id"], args.version)
    return _pinned(device, args.version)


def _pinned(device: Row, version: int) -> str:
    when = "once `myoloop sync --unhold` ends its hold" if device["held"] else "from its next sync"
    return f"{device['name']} is pinned to version {version}, {when}."


def _unpin(args: argparse.Namespace) -> str:
    """Let a device be recalibrated again, from the version that it is on."""
    with Store(args.data) as store:
        fleet.pin(store, store.named(args.name)["id"], None)
    return f"{args.name} will be recalibrated again."


def _rollback(args: argparse.Namespace) -> str:
    """Pin a device to the last earlier version that did as well as its released one."""
    with Store(args.data) as store:
        device = store.named(args.name)
        return _pinned(device, fleet.roll_back(store, device["id"]))


def _export(args: argparse.Namespace) -> str:
    """Write all that the server holds of one wearer to a zip file."""
    return _write_zip(args, lambda store, path: privacy.export_wearer(store, args.name, path))


def _backup(args: argparse.Namespace) -> str:
    """Write the whole data folder to a zip file, with its signing key."""
    return _write_zip(args, backup.back_up) + " It holds the signing key and signal; it is secret."


def _write_zip(args: argparse.Namespace, write: Callable[[Store, Path], list[Path]]) -> str:
    check_output(args.output)
    if Path(args.output).resolve().is_relative_to(args.data.resolve()):
        raise InputError(f"cannot write {args.output}: it is inside the server's data folder")
    with Store(args.data) as store:
        missing = write(store, Path(args.output))
    if missing:
        more = f" and {len(missing) - 1} more files" * (len(missing) > 1)
        to_stderr(f"warning: left out what is missing or damaged on the server: {missing[0]}{more}")
    return f"Wrote {args.output}."


def _restore(args: argparse.Namespace) -> str:
    """Bring back from a backup what the data folder has lost. What is newer in it stays."""
    restored = backup.restore(args.data, args.file)
    lines = [f"Restored {len(restored.devices)} devices and {restored.files} files."]
    if restored.erased:
        lines.append(f"{restored.erased} devices were erased since the backup, and stay erased.")
    if restored.suspended:
        lines.append(
            "This folder cannot know what was revoked or erased since the backup. Do that again, "
            "and then run `myoloop fleet confirm`."
        )
    for words, names in {
        "Until then these devices keep working and spooling, but cannot sync": restored.suspended,
        "These were revoked since the backup, and stay revoked": restored.revoked,
        "These were left out, as other devices have their names": restored.name_taken,
        "These operators need a token from `myoloop fleet operator`": restored.lost_operators,
    }.items():
        lines += [f"{words}: {', '.join(names)}."] * bool(names)
    return "\n".join(lines)


def _confirm(args: argparse.Namespace) -> str:
    """After a restore, let devices sync again with the tokens that the backup has."""
    with Store(args.data) as store:
        rows = [store.named(name) for name in args.names] or store.run("SELECT * FROM devices")
        waiting = [row for row in rows if row["suspended"]]
        for row in waiting:
            fleet.confirm(store, row["id"])
    names = ", ".join(row["name"] for row in waiting)
    return f"Confirmed {names}." if names else "No such device waits to be confirmed."


def _rotate_key(args: argparse.Namespace) -> str:
    """Sign releases with a new key. Devices follow at their next sync."""
    with Store(args.data) as store:
        key = keys.rotate(store, lost=args.lost)
    if args.lost:
        return f"Made a new key. On each device, run:\n  myoloop sync DIR --trust-key {key}"
    return "Made a new key, which devices trust from their next sync. Make a new backup."


def _quota(args: argparse.Namespace) -> str:
    """Limit what the server keeps of each device, and delete now what is over the limit."""
    with Store(args.data) as store:
        retention.set_quota(store, args.megabytes and round(args.megabytes * 1e6))
    return (
        f"Each device may store {args.megabytes:g} MB." if args.megabytes else "There is no quota."
    )


def _erase(args: argparse.Namespace) -> str:
    """Delete one wearer's devices, with their tokens, signal and models."""
    if not args.yes:
        raise InputError("erasing cannot be undone; add --yes")
    with Store(args.data) as store:
        privacy.erase_wearer(store, args.name)
    return f"Erased {args.name}. Backups, and the folders on the devices, are yours to delete."


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable() or len(text) > _MAX_NAME_LENGTH:
        raise argparse.ArgumentTypeError(f"a name has 1 to {_MAX_NAME_LENGTH} printable characters")
    return text


def _megabytes(text: str) -> float | None:
    if text == "none":
        return None
    if not _QUOTA_MB[0] <= (megabytes := options.positive(text)) <= _QUOTA_MB[1]:
        raise argparse.ArgumentTypeError(f"a quota is {_QUOTA_MB[0]} to {_QUOTA_MB[1]:,} MB")
    return megabytes
