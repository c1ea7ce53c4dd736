"""Reads an overview as an operator would: what is wrong, and what to do about it."""

from collections.abc import Iterator

from forecasting.anomalies.anomaly import Kind
from metercast.web.accounts import gap_findings
from metercast.web.connectors import connector_findings
from metercast.web.finding import Finding, worst_first
from metercast.web.incidents import incident_findings
from metercast.web.overview import Overview
from metercast.web.schedule_findings import schedule_findings
from metercast.web.stations import weather_findings
from streams.kafka.topics import WITHOUT_TOPIC

_WITHOUT = {
    "ingest": "no reading is taken from Kafka",
    "forecast": "closed days wait, and no meter is forecast",
    "groups": "group totals and demand response stand still",
}
# Each queue's work, the role that does it, and the seconds that it may take. A whole fleet's days can
# close at one midnight.
_QUEUES = {
    "handovers": ("closed days", "forecast", 1800),
    "ledger": ("changes to group totals", "groups", 60),
    "outbox": ("messages for Kafka", "ingest", 60),
}
_FAULTS = {
    "model_raised": "Forecasts for which the model failed and a fallback was used",
    "group_raised": "Times that a group got its totals, but no forecast or trigger",
    "schedule_failed": "Schedules that could not be made",
    "step_raised": "Times that a meter's readings could not be applied",
    "training_raised": "Trainings of the pooled model that failed",
    "corrupt_record": "Damaged records that were met in Redis",
}
_LATE_SECONDS = 60
_FULL_SHARE = 0.85
_SILENT_SHARE = 0.1
# The seven-day mean may win on a few days by chance.
_METER_DAYS_TO_JUDGE, _WORSE_RATIO = 200, 1.05


def findings_in(overview: Overview) -> list[Finding]:
    """Worst first."""
    found = [*_of_workers(overview), *_of_backlog(overview), *_of_data(overview), *_of_redis(overview)]
    found += gap_findings(overview.gaps)
    found += connector_findings(overview.connectors)
    found += schedule_findings(overview.schedules)
    found[:0] = incident_findings(overview.incidents)
    found += weather_findings(overview.weather, overview.meters)
    return worst_first(found)


def _of_workers(overview: Overview) -> Iterator[Finding]:
    workers = overview.workers
    if not workers:
        yield Finding(
            "problem",
            f"No worker is running under the prefix {overview.prefix}.",
            "Start one with `metercast worker`, or check that it has the same Redis and prefix.",
        )
        return
    for role, effect in _WITHOUT.items():
        if not any(role in worker.roles for worker in workers):
            yield Finding(
                "problem",
                f"No worker has the {role} role: {effect}.",
                f"Start `metercast worker --role {role}`.",
            )
    for problem in sorted({problem for worker in workers for problem in worker.problems.values()}):
        names = [worker.name for worker in workers if problem in worker.problems.values()]
        who = f"Worker {names[0]}" if len(names) == 1 else f"{len(names)} workers"
        yield Finding("problem", f"{who}: {problem}.", "Mend that server. Workers resume by themselves.")
    for worker in workers:
        for role, stall in worker.stalls.items():
            yield Finding(
                "problem",
                f"The {role} role of worker {worker.name} has stalled: {stall}.",
                "If no server is at fault, read that worker's log and restart it. Its work waits meanwhile.",
            )
    if joining := sorted({role for worker in workers for role in worker.joining}):
        yield Finding(
            "warning",
            f"Kafka is sharing out the partitions of: {', '.join(joining)}.",
            "This takes some seconds after a worker starts or stops.",
        )
    for topic, effect in WITHOUT_TOPIC.items():
        if count := sum(topic in worker.lacking for worker in workers):
            yield Finding(
                "note",
                f"{count} of {len(workers)} workers run without {topic.named(overview.prefix)}: {effect}.",
                "To use it, run the commands that `metercast doctor` prints, and start them again.",
            )
    for setting in ("version", "model", "timezone", "zone_data", "station"):
        values = {getattr(worker, setting) or "none" for worker in workers if _WITHOUT.keys() & worker.roles}
        if len(values) > 1:
            yield Finding(
                "warning",
                f"Workers differ in their {setting.replace('_', ' ')}: {', '.join(sorted(values))}.",
                "Outside a rolling update, give all of them the same.",
            )


def _of_backlog(overview: Overview) -> Iterator[Finding]:
    delay_seconds = max((worker.delay_seconds or 0 for worker in overview.workers), default=0)
    if (lag := overview.lag_messages.get("ingest")) and delay_seconds > _LATE_SECONDS:
        yield Finding(
            "warning",
            f"Ingest is {duration(delay_seconds)} behind, with {lag:,} messages to go.",
            "If that does not fall, add ingest workers, up to one a partition.",
        )
    for name, (work, role, seconds) in _QUEUES.items():
        runs = any(role in worker.roles for worker in overview.workers)
        if runs and (waited := overview.queues[name].oldest_seconds) > seconds:
            yield Finding(
                "warning",
                f"Some {work} have waited in Redis for {duration(waited)}.",
                f"Read the log of the {role} workers, and add more of them if they are busy.",
            )


def _of_data(overview: Overview) -> Iterator[Finding]:
    if dead := overview.activity.dead_letters:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dead.items())
        yield Finding(
            "warning",
            f"Input was refused in the last hour: {reasons}.",
            "`metercast tail dead-letters` gives each field and cause.",
        )
    for cause, count in overview.activity.faults.items():
        yield Finding(
            "problem" if cause == "group_raised" else "warning",
            f"{_FAULTS.get(cause, cause)}, in the last hour: {count:,}.",
            "The workers' logs give the cause.",
        )
    if (silent := overview.open_anomalies[Kind.SILENT]) > max(1, _SILENT_SHARE * overview.meters):
        yield Finding(
            "warning",
            f"{silent:,} of {overview.meters:,} meters are silent.",
            "Check the concentrators and the producers that feed the reading topics.",
        )
    if overview.quarantined_records:
        yield Finding(
            "warning",
            f"Stored records that could not be used: {overview.quarantined_records:,}.",
            "`metercast quarantine` lists them, and restores the days among them.",
        )
    scores = overview.accuracy
    if (
        scores
        and scores.meter_days >= _METER_DAYS_TO_JUDGE
        and scores.error > _WORSE_RATIO * scores.mean7_error
    ):
        yield Finding(
            "warning",
            f"Forecasts err by {scores.error:.1%}, and the seven-day mean by only {scores.mean7_error:.1%}.",
            "Check the time zone and the country, and compare the models with `metercast backtest`.",
        )
    if overview.workers and not overview.meters:
        yield Finding(
            "note",
            "No meter is stored yet.",
            f"Send readings to {overview.prefix}.readings.30min, or run `metercast replay FILE`.",
        )


def _of_redis(overview: Overview) -> Iterator[Finding]:
    if doubt := overview.doubted_totals:
        since = f"from {doubt.start:%Y-%m-%d %H:%M:%S} " if doubt.start else ""
        yield Finding(
            "problem",
            "A part of Redis has lost writes. Group totals and whole dispatches may miss, or count twice, "
            f"the readings that came {since}until {doubt.end:%Y-%m-%d %H:%M:%S} UTC.",
            "Once ingest has caught up, stop the workers, run `metercast rebuild-groups`, and start them.",
        )
    if (share := overview.redis.fullest_share) and share > _FULL_SHARE:
        yield Finding(
            "problem" if share >= 1 else "warning",
            f"Redis has used {share:.0%} of its maxmemory.",
            "Raise it, or add cluster nodes. Workers wait while it is full.",
        )
    if not overview.redis.used_bytes:
        yield Finding(
            "note",
            "Redis forbids INFO, so its memory and persistence are not checked.",
            "Grant `+info`, or watch them where Redis is managed.",
        )
    for warning in overview.redis.warnings:
        cause, _, fix = warning.rpartition(": ")
        yield Finding("note", f"Redis {cause}.", f"{fix[0].upper()}{fix[1:]}.")


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
