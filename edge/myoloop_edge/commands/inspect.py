"""Show what a model, a bundle or a recording holds. A bundle also runs its self-test.

example:
  myoloop inspect hand.bundle
"""

import argparse
import json
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.formats import is_stored
from myoloop_edge.inference.summary import as_lines, summarise_bundle, summarise_recording
from myoloop_edge.util.archive import stored_kind
from myoloop_edge.util.optional import import_optional


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model, a bundle or a recording")
    options.add_json(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    kind = stored_kind(args.file) if is_stored(args.file) else "recording"
    if kind == "model":
        facts = import_optional("model").summarise_model(args.file)
    elif kind == "bundle":
        facts = summarise_bundle(args.file)
    else:
        facts = summarise_recording(reading.recording(args.file, args, notes_now=True))
    size = {} if Path(args.file).is_dir() else {"file_bytes": Path(args.file).stat().st_size}
    facts = {"kind": kind, **size, **facts}
    print(json.dumps(facts, indent=1) if args.json else "\n".join(as_lines(facts)))
