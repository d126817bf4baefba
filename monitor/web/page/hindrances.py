"""Whatever keeps the daemon from seeing, each with its mend."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitor.explain.account import listed, subject
from monitor.explain.links import link
from monitor.explain.mends import mend_for
from monitor.explain.wording import counted, span
from monitor.telemetry.health import Health
from monitor.web.holding import Holding
from monitor.web.page import streams
from monitor.web.page.glance import Family
from monitor.web.refusals import HOURS, Refusals

_FAR_BEHIND_SECONDS = 10.0
_FEW = 5
_FOR_LAG = {
    "route": "Add instances and source partitions, or send packs.",
    "decide": "One instance decides each family. Split a large one, or give it a faster machine.",
}


class Hindrance(NamedTuple):
    word: str
    title: str
    detail: str = ""
    mend: str = ""
    example: str = ""
    """Of a record."""
    link: str | None = None


def of_refusals(refusals: Sequence[Refusals], topics: Sequence[str]) -> Iterator[Hindrance]:
    for each in (each for each in refusals if each.topic in topics):
        count = "At least " * each.is_a_floor + counted(each.observations, "observation")
        yield Hindrance(
            "refused",
            f'{count} from "{each.topic}" refused as {each.cause} in the last {HOURS} hours',
            f"The latest, {span(time.time() - each.latest)} ago: {each.detail}",
            mend_for(each.cause),
            each.record,
        )


def of_the_daemon(health: Health) -> Iterator[Hindrance]:
    for stage in (each for each in health.stages if each.stage in _FOR_LAG):
        if (seconds := stage.backlog.seconds) >= _FAR_BEHIND_SECONDS:
            waiting = counted(stage.backlog.records, "message")
            title = f"The {stage.stage} stage is {span(seconds)} behind, so alarms come late"
            yield Hindrance("lag", title, f"It has {waiting} to read.", _FOR_LAG[stage.stage])
    if cause := health.refused_reload:
        title = "The last reload was refused, so the old configuration still runs"
        yield Hindrance("reload", title, cause, "Mend the file, and send SIGHUP again.")


def of_a_family(family: Family, held: Holding) -> Iterator[Hindrance]:
    name, view, machine = family.design.name, family.view, held.machine
    assert view
    if family.silence is None:
        title = f"{name} has had no observation yet"
        mend = f'Send records to "{family.topics[0]}", and check "where" and "value".'
        yield Hindrance("no data", title, mend=mend, link=link(family=name))
        return
    if count := len(held.silent_rows):
        names = [subject(*machine.catalog.names_of(row)) for row in held.silent_rows[:_FEW]]
        mend = 'Check their source. Retire one that has ended, or set "expire_after" under "watch".'
        title = f"{counted(count, 'stream')} of {name} stopped sending"
        detail = listed(names) + f" and {count - _FEW:,} more" * (count > _FEW) + "."
        yield Hindrance("silent", title, detail, mend, link=link(family=name, state="silent"))
    if view.stalled:
        names = [subject(*each[:3]) for each in streams.awaited(machine, _FEW)]
        title = f"{name} waits in lockstep for {counted(view.status.holding_back, 'stream')}"
        mend = "Send their data, or use `monitor retire`."
        yield Hindrance("stalled", title, listed(names), mend, link=link(family=name))
    for (hypothesis, assumption), count in view.broken.items():
        if count and (found := held.findings.get((hypothesis, assumption))):
            place = {"hypothesis": hypothesis, "stream": found.stream, "instance": found.instance}
            yield Hindrance(
                "assumption",
                f"In {name}, the assumption of {assumption} fails for {counted(count, 'stream')}",
                f"For example, {subject(hypothesis, found.stream, found.instance)}: {found.detail}",
                link=link(family=name, **place),
            )
    if family.budget and family.budget.is_overspent:
        mend = 'Set a stricter "budget". If they keep to a cycle, set "season".'
        title = f"{name} has had more false alarms than its budget allows"
        yield Hindrance("over budget", title, family.budget.account, mend, link=link(family=name))
    if count := view.status.warming_up:
        title = f"{counted(count, 'stream')} of {name} cannot raise an alarm yet"
        mend = 'A baseline is still being learned. To start sooner, give past data in "history".'
        yield Hindrance("warming up", title, mend=mend, link=link(family=name, state="warming up"))
