"""Measures a stream's true rate, although its samples arrive in bursts."""

from collections import deque

_SHORTEST_S, _SPAN_S = 1.0, 4.0
_CHECK_EVERY_S = 0.25
_SLACK_S = 0.2
"""How far from the nominal clock a stream may get within the span: 5% of the full one."""


class RateMeter:
    """A block can arrive late but never early, so only the most punctual ones tell the time."""

    def __init__(self, nominal_hz: float) -> None:
        self.measured_hz: float | None = None
        self.wrong = False
        self._nominal_hz = nominal_hz
        self._arrivals: deque[tuple[float, int]] = deque()
        self._samples = 0
        self._checked = 0.0

    def restart(self) -> None:
        """Forget the past, after a pause in which an unknown number of samples was lost."""
        self._arrivals.clear()

    def add(self, samples: int, arrived: float) -> None:
        self._samples += samples
        arrivals = self._arrivals
        arrivals.append((arrived, self._samples))
        if arrived - arrivals[0][0] < _SHORTEST_S or arrived - self._checked < _CHECK_EVERY_S:
            return
        self._checked = arrived
        while arrived - arrivals[1][0] >= _SPAN_S:
            arrivals.popleft()
        span_s = arrived - arrivals[0][0]
        early = [arrival for arrival in arrivals if arrival[0] <= arrived - span_s * 2 / 3]
        late = [arrival for arrival in arrivals if arrival[0] >= arrived - span_s / 3]
        first, last = early[-1], late[-1]
        for _ in range(3):
            rate_hz = (last[1] - first[1]) / (last[0] - first[0])
            lags = {arrival: arrival[0] - arrival[1] / rate_hz for arrival in early + late}
            first, last = (min(part, key=lags.__getitem__) for part in (early, late))
        self.measured_hz = rate_hz
        miss = abs(rate_hz / self._nominal_hz - 1)
        # A short look may convict, but a stream already found wrong is held to the full standard.
        self.wrong = miss > _SLACK_S / (_SPAN_S if self.wrong else span_s)
