"""Tries bundles beside each other on the wearer's signal, and gives up one that fits worse."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from myoloop_edge.sync.chunk import Header
from myoloop_edge.sync.switching import Running
from myoloop_edge.sync.tally import Tally, fit
from myoloop_edge.util.arrays import Array

_LONGEST_S = 60.0  # Of movement, after which a trial ends without a verdict.
# Neither bundle should recognise typing or walking, so such signal says nothing of them.
_TELLING_FIT = 0.5
_RECENT_CHUNKS = 4


@dataclass(frozen=True)
class _Standard:
    """A bundle is given up if it recognises `margin` less of `least_s` of movement than a rival."""

    margin: float
    least_s: float
    remark: str = ""


_OF_THIS_WEARING = _Standard(margin=0.2, least_s=8)
# Labels are trusted further, and its tracker may first have to find the band.
_OF_A_CALIBRATION = _Standard(margin=0.4, least_s=30)
# It can recognise as much as the calibration and yet misname a gesture. So it stays only if it
# recognises clearly more.
_OF_AN_EARLIER_WEARING = _Standard(
    margin=-0.2, least_s=8, remark=" is from an earlier wearing, and"
)


@dataclass(frozen=True)
class Verdict:
    worse: Running
    better: Running
    reason: str


class _Comparison:
    """Runs one bundle, unheard, on chunks whose headers say what another made of them."""

    def __init__(self, heard: Running, unheard: Running) -> None:
        self.heard, self.unheard = heard, unheard
        self.moving_s = self._heard_unknown_s = self._unheard_unknown_s = 0.0
        self._has_begun = False

    def add(self, header: Header, emg: Array) -> None:
        if header.bundle != self.heard.sha256 or header.unknown is None:
            return
        pipeline, tally = self.unheard.pipeline, Tally(self.unheard.rest)
        if not (header.continues and self._has_begun):
            pipeline.reset()
        self._has_begun = True
        # In short blocks, so that the thread which decides never waits long for the interpreter.
        step = 4 * self.unheard.settings.hop
        for start in range(0, len(emg), step):
            tally.add(pipeline.push(emg[start : start + step]))
        moving, unknown = max(header.moving, tally.share(tally.moving)), tally.share(tally.unknown)
        if header.active and fit(moving, min(header.unknown, unknown)) >= _TELLING_FIT:
            self.moving_s += header.seconds * moving
            self._heard_unknown_s += header.seconds * header.unknown
            self._unheard_unknown_s += header.seconds * unknown

    def verdict(self, tried: Running, standard: _Standard) -> Verdict | None:
        """Against `tried`, which is one of the two, if it falls short."""
        own = fit(self.moving_s, self._heard_unknown_s)
        rivals = fit(self.moving_s, self._unheard_unknown_s)
        rival = self.unheard
        if tried is self.unheard:
            own, rivals, rival = rivals, own, self.heard
        if self.moving_s < standard.least_s or own > rivals - standard.margin:
            return None
        return Verdict(
            tried,
            rival,
            f"version {tried.version}{standard.remark} recognised {own:.0%} "
            f"of {self.moving_s:.0f} s of movement, "
            f"against {rivals:.0%} for version {rival.version}",
        )


class Trial:
    """A new bundle is tried on the wearing's latest movement before it takes over. Once it has,
    it stays on trial, with a rival beside it, for a minute of movement.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[Header, Array]] = deque(maxlen=_RECENT_CHUNKS)
        self._comparison: _Comparison | None = None
        self._wearing = ""

    def begin_wearing(self, wearing: str) -> None:
        self._wearing = wearing
        self._recent.clear()

    def audition(self, new: Running, running: Running) -> Verdict | None:
        """Against `new`, if at all."""
        if not _can_be_tried(new, running):
            return None
        return self._compared(_Comparison(running, new), self._recent, new)

    def begin(self, tried: Running, rival: Running | None) -> None:
        """`rival` has a pipeline that nothing else uses. Without one, any trial ends."""
        comparable = rival is not None and _can_be_tried(tried, rival)
        self._comparison = _Comparison(tried, rival) if rival and comparable else None

    def observe(self, header: Header, emg: Array) -> Verdict | None:
        """Take a finished chunk. A verdict is against the bundle that decided on it."""
        if header.wearing != self._wearing:
            return None
        if header.active:  # Kept apart from the chunks around it.
            self._recent.append((replace(header, continues=False), emg))
        if (comparison := self._comparison) is None:
            return None
        verdict = self._compared(comparison, [(header, emg)], comparison.heard)
        if verdict or comparison.moving_s >= _LONGEST_S:
            self._comparison = None
        return verdict

    def _compared(
        self, comparison: _Comparison, chunks: Iterable[tuple[Header, Array]], tried: Running
    ) -> Verdict | None:
        for header, emg in chunks:
            comparison.add(header, emg)
        made_for = tried.release and tried.release.wearing
        standard = _OF_THIS_WEARING if made_for == self._wearing else _OF_AN_EARLIER_WEARING
        return comparison.verdict(tried, standard if made_for else _OF_A_CALIBRATION)


def _can_be_tried(tried: Running, rival: Running) -> bool:
    """An operator's pin is obeyed. Without a gate, a bundle "recognises" nearly anything."""
    release = tried.release
    if release is None or release.calibration is None or release.pinned:
        return False
    return tried.gated and rival.gated and rival.can_follow(tried)
