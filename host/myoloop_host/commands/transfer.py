"""Make a model for a new wearer from other people's labelled recordings. The wearer only has to use
the gestures: labels in the wearer's recordings are not read.

The papers' networks are too large for a device. They label the wearer's signal, and the model is
trained on that; --features and --network are the model's.

examples:
  myoloop transfer new.npz --from p1.npz p2.npz p3.npz -o new.model
  myoloop transfer new.npz --from p1.npz p2.npz -o new.model --method emgsense --onnx big.onnx
"""

import argparse
import json
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_host.commands import host_options
from myoloop_host.new_wearer.transfer import DEFAULT_TRANSFER, TRANSFERS, transfer


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", nargs="+", metavar="REC", help="one wearing of the new wearer")
    add(
        "--from",
        dest="sources",
        nargs="+",
        required=True,
        metavar="REC",
        help="labelled; one for each other person or wearing",
    )
    options.add_output(parser, "MODEL", "the model")
    add("--method", choices=TRANSFERS, default=DEFAULT_TRANSFER, help="default: %(default)s")
    add(
        "--fine-tune",
        nargs="+",
        default=[],
        metavar="REC",
        help="the wearer's labelled recordings, for the per-frame ConvNet",
    )
    add("--onnx", metavar="FILE", help="also write the paper's network, in float")
    host_options.add_model(parser)
    host_options.add_notch(parser)
    host_options.add_seed(parser)
    options.add_json(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    inputs = [*args.recordings, *args.sources, *args.fine_tune]
    check_output(args.output, inputs)
    if args.onnx is not None:
        check_output(args.onnx, inputs)
        if args.method == DEFAULT_TRANSFER:
            raise InputError(f"{DEFAULT_TRANSFER} has no network of its own to write with --onnx")
        if Path(args.onnx).resolve() == Path(args.output).resolve():
            raise InputError("--onnx and --output name the same file")
    result = transfer(
        [reading.recording(path, args) for path in args.sources],
        [reading.signal(path, args) for path in args.recordings],
        method=args.method,
        fine_tune=[reading.recording(path, args) for path in args.fine_tune],
        features=args.features,
        network=args.network,
        notch_hz=args.notch,
        seed=args.seed,
    )
    if args.onnx and result.teacher:
        result.teacher.save_onnx(args.onnx)
    result.model.save(args.output)
    if args.json:
        print(json.dumps({**result.model.history[-1], **result.details}, indent=1))
    else:
        print(f"Wrote {args.output}: {result.reason}")
