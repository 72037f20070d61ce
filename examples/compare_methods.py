"""How well each method does after the band has been taken off and put on again.

    python compare_methods.py    # simulated signal, which says nothing about accuracy on people
    python compare_methods.py monday.npz friday.npz friday-test.npz

The first recording is the calibration. The other two are of one later wearing: the methods learn
from the second, and are scored on the third. The papers' methods run if torch is installed.
"""

import sys
from collections.abc import Iterator
from importlib.util import find_spec

from myoloop_edge import MyoloopError, Recording
from myoloop_host import Model, adapt, evaluate, train

PAPERS_METHODS = ["adabn"]  # Or "dann", "vada", "dirt-t", "mv" and "scadann", which take longer.


def models(calibration: Recording, use: Recording) -> Iterator[tuple[str, Model]]:
    model = train([calibration])
    yield "no recalibration", model
    # `adapt` is given the signal alone, so it cannot see the labels.
    yield "align, the default", adapt(model, [use.signal]).model
    if find_spec("torch"):
        for method in PAPERS_METHODS:
            yield method, adapt(model, [use.signal], method=method).model
    yield "trained again, with labels", train([use])


def main(arguments: list[str]) -> None:
    if not arguments:
        import simulated

        gestures, later = "rest,fist,open,flexion,extension,radial,ulnar", "sim:day=1,turn=45"
        calibration, use = simulated.recording(gestures), simulated.recording(gestures, later)
        # In another order, so that the simulator makes other takes.
        test = simulated.recording("ulnar,radial,extension,flexion,open,fist,rest", later, 2)
    elif len(arguments) == 3:
        calibration, use, test = map(Recording.load, arguments)
    else:
        sys.exit(__doc__)
    print(f"{'Method':<28}Balanced accuracy")
    for name, model in models(calibration, use):
        print(f"{name:<28}{evaluate(model, test).metrics['balanced_accuracy']:.1%}")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except MyoloopError as error:
        sys.exit(str(error))
