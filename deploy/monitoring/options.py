"""What a plant may want to differ in the generated files."""

from dataclasses import dataclass

SECOND, MINUTE, HOUR, DAY = 1, 60, 3600, 86_400


@dataclass(frozen=True, kw_only=True)
class Options:
    job: str = "fieldbridge"
    """Prometheus's name for the job that scrapes the bridges."""
    runbook: str = "docs/alerting.md"
    """Where people can read the runbook. The project has no site, so this is a path in it."""
    datasource: str = "prometheus"
    """The uid of the data source that Grafana's rules ask."""
    window_scale: float = 1.0
    """A factor on how far back each rule looks."""
    for_scale: float = 1.0
    """A factor on how long each rule must hold before it fires."""

    def window(self, seconds: float) -> str:
        return duration(max(SECOND, seconds * self.window_scale))

    def wait(self, seconds: float) -> str:
        return duration(seconds * self.for_scale)


def duration(seconds: float) -> str:
    """As both Prometheus and Grafana read it."""
    whole = round(seconds)
    for size, unit in ((HOUR, "h"), (MINUTE, "m")):
        if whole and whole % size == 0:
            return f"{whole // size}{unit}"
    return f"{whole}s"
