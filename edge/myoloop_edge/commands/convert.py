"""Turn a file or a folder into one recording, or a recording into CSV. The original is only read.

Reads CSV and other text, .xlsx, .npy, .mat, HDF5, EDF, BDF, WAV, WFDB, XDF, C3D and raw binary.
Knows the exports of OpenBCI, BrainFlow, Delsys, Noraxon, Vicon, Shimmer, OpenSignals and Myo, and
the layouts of LibEMG, 3DC, Kanoga, NinaPro, CapgMyo and CSL-HDEMG.

examples:
  myoloop convert libemg-folder -o monday.npz --rate 200 --layout ring
  myoloop convert monday.npz -o monday.csv
"""

import argparse
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.formats.folders import as_take, find_takes
from myoloop_edge.formats.listing import entries
from myoloop_edge.formats.writer import check_format, describe, write_recording
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="a file or a folder")
    options.add_output(parser, "REC", "the .npz, .csv or .tsv")
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    check_format(args.output)
    check_output(args.output, [args.path])
    output = Path(args.output).resolve()
    folder = Path(args.path).resolve()
    if (
        output.is_relative_to(folder)
        and output.suffix.lower() != ".npz"
        and (as_take(output) or not find_takes(entries(folder)))
    ):
        raise InputError(f"cannot write {args.output}: it would be one of the folder's takes")
    recording, _ = reading.recording_and_notes(args.path, args)
    write_recording(recording, args.output)
    print(f"Wrote {args.output}: {describe(recording)}")
