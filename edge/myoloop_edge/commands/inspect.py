"""Show what a model, a bundle or a recording holds. A bundle also runs its self-test.

examples:
  myoloop inspect hand.bundle
  myoloop inspect friday.csv --plot friday.html
"""

import argparse
import json
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.formats import is_stored
from myoloop_edge.formats.plot import write_plot
from myoloop_edge.inference.summary import as_lines, summarise_bundle, summarise_recording
from myoloop_edge.util.archive import stored_kind
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_edge.util.optional import import_optional


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a model, a bundle or a recording")
    options.add_json(parser)
    parser.add_argument(
        "--plot", metavar="FILE.html", help="draw a recording's channels, labels and spectrum"
    )
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    kind = stored_kind(args.file) if is_stored(args.file) else "recording"
    if args.plot:
        if kind != "recording":
            raise InputError(f"--plot draws recordings, and {args.file} is a {kind}")
        if Path(args.plot).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"cannot write {args.plot}: the name must end in .html")
        check_output(args.plot, [args.file])
    if kind == "model":
        facts = import_optional("model").summarise_model(args.file)
    elif kind == "bundle":
        facts = summarise_bundle(args.file)
    else:
        recording, notes = reading.recording_and_notes(args.file, args)
        facts = summarise_recording(recording)
        if recording.signal.channel_names:
            facts["channel_names"] = list(recording.signal.channel_names)
        if args.plot:
            write_plot(args.plot, recording, Path(args.file).resolve().name, notes)
    size = {} if Path(args.file).is_dir() else {"file_bytes": Path(args.file).stat().st_size}
    facts = {"kind": kind, **size, **facts}
    print(json.dumps(facts, indent=1) if args.json else "\n".join(as_lines(facts)))
