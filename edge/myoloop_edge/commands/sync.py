"""Send a device's spooled signal to its host once, and take a new bundle if there is one.
It may be used while `myoloop run --sync` is running, which then switches at rest.
Exits 1 if the host cannot be reached or a bundle is refused; nothing is lost.

example:
  myoloop sync left-arm --wait
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

from myoloop_edge.commands import options
from myoloop_edge.inference.summary import as_lines
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError

_ASK_AGAIN_S = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="from `myoloop fleet enrol`")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--wait", action="store_true", help="also wait for a recalibration that is under way")
    add("--status", action="store_true", help="only show the device's state; needs no network")
    add(
        "--rollback",
        action="store_true",
        help="go back to the previous bundle and stay there until --unhold; needs no network",
    )
    add("--unhold", action="store_true", help="take new bundles again after --rollback")
    # The same, as scripts may spell it. Elsewhere --resume names a folder.
    add("--resume", dest="unhold", action="store_true", help=argparse.SUPPRESS)
    add(
        "--trust-key",
        metavar="HEX",
        help="trust this signing key from now on, as `myoloop fleet rotate-key --lost` prints it",
    )
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    enrolment = Enrolment.load(args.folder)
    if args.trust_key is not None:
        replace(enrolment, host_key=args.trust_key.lower()).save(args.folder)
    slots, sent = Slots(args.folder), 0
    if args.rollback:
        slots.roll_back()
    elif args.unhold:
        slots.resume()
    elif not args.status:
        sent = _sync(args.folder, args.wait)
    state, entries = slots.state(), Spool(args.folder).entries()
    refused = sum(entry.kind == "refused" for entry in entries)
    facts = {
        "version": state.version,
        "bundle": state.sha256 and str(slots.path(state.sha256)),
        "previous_version": state.previous_version,
        "held": state.held,
        "problem": state.problem,
        "refusal": state.refusal,
        "sent_chunks": sent,
        "waiting_chunks": len(entries) - refused,
        "refused_chunks": refused,
    }
    shown = {key: "yes" if one is True else one for key, one in facts.items() if one}
    print(
        json.dumps(facts, indent=1)
        if args.json
        else "\n".join(as_lines({"version": "none"} | shown))
    )


def _sync(folder: Path, wait: bool) -> int:
    sent, told = 0, False
    while True:
        synced = sync_once(folder)
        sent += synced.chunks
        if synced.refusal:
            raise CheckError(synced.refusal)
        if synced.recalibrating and not told:
            told, then = True, "waiting" if wait else "sync again later, or use --wait"
            print(f"The host is recalibrating; {then}.", file=sys.stderr)
        if not (wait and synced.recalibrating):
            return sent
        time.sleep(_ASK_AGAIN_S)
