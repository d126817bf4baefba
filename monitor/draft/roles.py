"""Sorts columns into those that could be watched, those that could name streams, and the rest."""

import re
from dataclasses import dataclass, field

from monitor.draft import names
from monitor.draft.profiles import Profile
from monitor.ingest.times import month_named

AN_ID, AN_AGE, CALENDAR = "an id or a code", "an age", "part of the date"
ANOTHER_TIME = "a time"
_FEWEST_PADDED = 0.05
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?", re.IGNORECASE)


@dataclass
class Roles:
    numbers: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    """The likeliest to be a stream's name come first."""
    codes: list[str] = field(default_factory=list)
    """Keys that are used only if the others do not suffice."""
    order: str | None = None
    """A column that counts the steps of a table that has no times."""
    reasons: dict[str, str] = field(default_factory=dict)
    """Why each column is left out, unless a use is found for it."""


def roles_of(profiles: list[Profile]) -> Roles:
    roles = Roles()
    coordinates = [
        [each.name for each in profiles if is_named(each.name) and each.lies_within(-180, 360)]
        for is_named in (names.of_a_latitude, names.of_a_longitude)
    ]
    for profile in profiles:
        name, is_numeric = profile.name, profile.content == "numbers"
        if profile.content == "nothing":
            roles.reasons[name] = "no values"
        elif names.of_the_calendar(name) or _names_days_or_months(profile):
            roles.reasons[name] = CALENDAR
            is_finer = not roles.order or names.of_a_year(roles.order)
            roles.order = name if is_numeric and is_finer else roles.order
        elif profile.content == "times":
            roles.reasons[name] = ANOTHER_TIME
        elif all(coordinates) and any(name in each for each in coordinates):
            roles.reasons[name] = "a coordinate"
        elif names.of_an_age(name):
            roles.reasons[name] = AN_AGE
            (roles.codes if is_numeric else roles.keys).append(name)
        elif _is_an_identifier(profile):
            roles.reasons[name] = AN_ID
            roles.codes.append(name)
        elif is_numeric and "`" in name:
            roles.reasons[name] = "an expression cannot name it, so rename it"
        elif is_numeric:
            roles.numbers.append(name)
        else:
            strange = profile.strange_number
            roles.reasons[name] = f"{strange!r} has an unknown unit" if strange else "text"
            (roles.codes if strange or names.of_a_remark(name) else roles.keys).append(name)
    return roles


def _names_days_or_months(profile: Profile) -> bool:
    return len(profile.cells) >= 5 and profile.mostly(
        lambda cell: month_named(cell) or _WEEKDAY.fullmatch(cell)
    )


def _is_an_identifier(profile: Profile) -> bool:
    if profile.content != "numbers":
        return names.of_an_identifier(profile.name)
    if not profile.is_whole:
        return False
    is_padded = profile.share(lambda cell: cell[0] == "0" and cell[1:].isdigit()) > _FEWEST_PADDED
    is_a_place = names.of_a_place(profile.name) and len(names.words(profile.name).split()) == 1
    return is_padded or is_a_place or names.of_an_identifier(profile.name)
