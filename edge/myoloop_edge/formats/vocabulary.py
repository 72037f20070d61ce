"""What a column's name says: which kind of thing it holds, and in which unit."""

import re
from collections.abc import Sequence

from myoloop_edge.util.errors import InputError

_AXIS = "([xyzw]|raw)?"
# The first kind that has one of a name's words is the name's kind. Each word is a pattern.
_KINDS = {
    "motion": rf"(lin|raw)?(acc|accel|accl|acceler\w+|gyro?|gyroscope|mag|magn|magneto\w*){_AXIS} "
    rf"imu mpu (quat|quaternion|ori|orient|orientation|euler|gravity){_AXIS} roll pitch yaw",
    "marker": "mark markers? triggers? trig events? annotations",
    "other": "rep repetition rerepetition trial subject participant session status battery batt "
    "vbat comments? notes? unused rssi checksum crc quality impedance threshold gain dt",
    "label": "restimulus labels? relabel gesture class stimulus target movement motion pose "
    "posture grasp activity category",
    "time": "time timestamps? datetime date clock elapsed millis micros ticks?",
    "emg": "emg semg exg envelope",
    "index": "index idx unnamed counter nseq seq package packet pkt",
    "digital": "digital dig di dio gpio sync ttl led flag detect",
    "measure": "angles? force torque position load weight pressure temperature ecg ekg eda gsr "
    "ppg bvp spo resp respiration fsr encoder velocity speed moment cop",
    "muscle": "biceps? triceps? flexors? extensors? deltoid brachi\\w+ pronator supinator "
    "trapezius tibialis gastro\\w* soleus vastus rectus adductor abductor fcr fcu ecr ecu fds "
    "muscle myoware",
    "channel": "ch chan channel electrode sensor raw",
}
_PATTERNS = {kind: re.compile("|".join(known.split())) for kind, known in _KINDS.items()}
# These count only as the whole name.
_ALONE = {
    "time": "t|ts|[xt]( rel| host| device)? (s|ms|us)|s|secs?|seconds|ms|us|milliseconds"
    "|microseconds",
    "index": "(sample|frame|row|sequence|sub frame)s?( (no|nr|num|number|id|count))?|id|no",
    "motion": "[agmq] ?[xyzw]( \\w{1,3})?",
    "rate": "fs|srate|sampl(e|ing) ?(rate|freq|frequency)( hz)?|rate hz",
}
_PIN = re.compile("[dio][0-9]{1,2}", re.I)
_MOTION_UNITS = r"m?g|deg/s(ec)?|°/s|rad/s|dps|m/\(?s\^?[2²]\)?|[um]t|m?gauss"
_MEASURE_UNITS = r"n|n[. ]?m?m|mm|deg|°|rad|kpa|kg|kohms?|bpm"
_VOLTS = {"v": "V", "volt": "V", "volts": "V", "mv": "mV", "millivolts": "mV"}
_VOLTS |= {"uv": "uV", "microvolts": "uV", "mvolts": "mV", "uvolts": "uV"}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3, "us": 1e-6}
_SECONDS |= {"milliseconds": 1e-3, "micros": 1e-6, "microseconds": 1e-6, "ns": 1e-9}
_SECONDS |= {"msec": 1e-3, "msecs": 1e-3, "usec": 1e-6, "secs": 1.0, "milli": 1e-3}
# From the least processed to the most.
_PROCESSED = (
    "filtered filt filter bandpass bp notch notched highpass processed clean cleaned centered "
    "centred normalized normalised norm",
    "envelope env",
    "rectified smooth smoothed rms mav iemg lowpass",
    "peak mean avg average std variance baseline mvc percent",
)
WRITTEN_NAME = re.compile(r"(?:emg|envelope)[0-9]+ \{(.+)\}( \[\w+\])?")
"""How Myoloop's own CSV names a column whose channel has a name."""
UNIT = re.compile(
    rf"[\[(]?([munµμ]?[vs]|m?secs?|seconds|hz|-|counts?|a\.?u\.?|no[ _]units|{_MOTION_UNITS}"
    rf"|{_MEASURE_UNITS})?[\])]?",
    re.I,
)


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).casefold().replace("μ", "u")
    return re.findall(r"[^\W\d_]+", spaced)


def stem(name: str) -> str:
    """What the names of numbered channels share."""
    return " ".join(words(name))


def kind_of(name: str) -> str:
    """A key of _KINDS or _ALONE, or "" for a name that says nothing."""
    if WRITTEN_NAME.fullmatch(name):
        return "emg"
    found = words(name)
    if {"emg", "semg"} & set(found) and ":" in name:  # A muscle's name may hold any word.
        found = words(name.rpartition(":")[2]) or found
    if says_emg(name) and not {"x", "y", "z"} & set(found):
        # The EMG of a sensor that also has an IMU; the adductor magnus.
        found = [word for word in found if word not in ("imu", "mag")]
    kinds = [kind for kind, known in _PATTERNS.items() if any(map(known.fullmatch, found))]
    if not re.search("[0-9]", name) or name.endswith(")"):
        kinds += [kind for kind, form in _ALONE.items() if re.fullmatch(form, " ".join(found))]
    if _PIN.fullmatch(name):
        return "digital"
    if not kinds or kinds[0] in ("muscle", "channel"):
        for kind, units in (("motion", _MOTION_UNITS), ("measure", _MEASURE_UNITS)):
            if re.search(rf"[(\[]({units})[)\]]$", name, re.I):
                return kind
    return kinds[0] if kinds else ""


def says_emg(name: str) -> bool:
    """Whether any word names EMG or a muscle, whatever the other words say."""
    return any(
        _PATTERNS[kind].fullmatch(word) for kind in ("emg", "muscle") for word in words(name)
    )


def axis_columns(names: Sequence[str]) -> list[int]:
    """The columns whose names differ only by x, y and z: a motion sensor under any name."""
    groups: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        folded = name.casefold()
        for axis in re.finditer("[xyzw]", folded):
            rest = f"{folded[: axis.start()]}*{folded[axis.end() :]}"
            groups.setdefault(rest, {})[axis[0]] = index
    return [n for group in groups.values() if set("xyz") <= set(group) for n in group.values()]


def processing(name: str) -> int:
    """0 for a name that does not speak of processing; the more of it, the higher."""
    found = set() if WRITTEN_NAME.fullmatch(name) else set(words(name))
    ranks = (rank for rank, known in enumerate(_PROCESSED, 1) if found & set(known.split()))
    return max(ranks, default=0)


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def unit_of(names: Sequence[str]) -> str:
    """The unit that these names share, if they state one."""
    names = [re.sub(r"\(([muµ]) V\)$", r"(\1V)", name) for name in names]
    units = {
        "myo" if name.endswith("[myo]") else _VOLTS.get(["", *words(name)][-1]) for name in names
    }
    if len(units - {None}) > 1:
        raise InputError("the channels are in different units; choose some with --columns")
    return (units.pop() or "") if len(units) == 1 else ""


def time_unit_s(name: str) -> float | None:
    """The unit that a time column's name states, in seconds."""
    return next((_SECONDS[word] for word in words(name) if word in _SECONDS), None)
