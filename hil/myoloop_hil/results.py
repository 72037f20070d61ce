"""The outcome of a replay, and its forms as text, JSON and JUnit XML."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Literal
from xml.etree import ElementTree

from myoloop_edge.util.log import printable

if TYPE_CHECKING:
    from myoloop_hil.timeline import Timeline

FORMAT_VERSION = 1

Status = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class Check:
    name: str
    status: Status
    detail: str
    window: int | None = None
    """Where it first failed, counting the replay's windows from 0."""
    stage: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "detail", printable(self.detail))

    @staticmethod
    def of(name: str, passed: bool, detail: str, window: int | None = None) -> "Check":
        return Check(name, "passed" if passed else "failed", detail, None if passed else window)


@dataclass
class Result:
    name: str
    target: str
    checks: list[Check]
    metrics: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    timeline: "Timeline | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.name, self.target = printable(self.name), printable(self.target)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.status == "failed"]

    @property
    def status(self) -> Status:
        ran = any(check.status == "passed" for check in self.checks)
        return "failed" if self.failures else "passed" if ran else "skipped"

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def lines(self, with_metrics: bool = True) -> Iterator[str]:
        yield f"{self.name} on {self.target}: {self.status}"
        for check in self.checks:
            mark = {"passed": "ok", "failed": "FAIL", "skipped": "skip"}[check.status]
            yield f"  {mark:<4}  {check.name}: {check.detail}"
        for name, value in self.metrics.items() if with_metrics else ():
            yield f"        {name:<27} {figure(value)}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def tally(results: Sequence[Result]) -> str:
    counts = Counter(result.status for result in results)
    return f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped"


def as_json(results: Sequence[Result]) -> str:
    listed = [
        {
            "name": result.name,
            "target": result.target,
            "status": result.status,
            "seconds": round(result.seconds, 3),
            "checks": list(map(asdict, result.checks)),
            "metrics": result.metrics,
        }
        for result in results
    ]
    passed = not any(result.failures for result in results)
    return json.dumps({"format": FORMAT_VERSION, "passed": passed, "results": listed}, indent=2)


def as_junit(results: Sequence[Result]) -> bytes:
    """A suite for each replay, a case for each check, and the metrics as properties."""
    add = ElementTree.SubElement
    root = ElementTree.Element("testsuites", _counts(results), name="myoloop hil")
    for result in results:
        name = f"{result.name} on {result.target}"
        suite = add(root, "testsuite", _counts([result]), name=name)
        properties = add(suite, "properties")
        for metric, value in result.metrics.items():
            add(properties, "property", name=metric, value=str(value))
        for check in result.checks:
            case = add(suite, "testcase", classname=name, name=check.name)
            if check.status == "passed":
                add(case, "system-out").text = check.detail
            else:
                tag = "failure" if check.status == "failed" else "skipped"
                add(case, tag, message=check.detail).text = check.detail
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml + b"\n"


def _counts(results: Sequence[Result]) -> dict[str, str]:
    counts = Counter(check.status for result in results for check in result.checks)
    return {
        "tests": str(counts.total()),
        "failures": str(counts["failed"]),
        "errors": "0",
        "skipped": str(counts["skipped"]),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }
