"""Reads a configuration file."""

import json
import sys
import tomllib
from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import Any

from monitor.boundaries.calibrator import Calibrator
from monitor.config.alerts import read_alerts
from monitor.config.families import read_family
from monitor.config.formats import polls_in, read_formats
from monitor.config.polls import fitted_to_polls
from monitor.config.schema import Config, Kafka, Service
from monitor.engine.plans import plan_for
from monitor.errors import ConfigError, located
from monitor.family.fields import converted, types_of
from monitor.family.plan import Plan
from monitor.ingest.source import fields_by_topic

_CODE_KEYS = ("test", "procedure")
_TABLES = {
    "service": dict[str, Any],
    "kafka": dict[str, Any],
    "alerts": dict[str, Any],
    "topic": dict[str, dict[str, Any]],
    "family": list[dict[str, Any]],
}


def load(path: Path) -> Config:
    """Check the file's form. `plan` then checks that its designs can keep their promises."""
    with located(str(path)):
        document = _parse(path)
        if isinstance(document.get("family"), dict):
            raise ConfigError("write [[family]] with two pairs of brackets.")
        tables = converted(document, _TABLES)
        with located("[service]"):
            service = Service(**converted(tables.get("service", {}), types_of(Service)))
        with located("[kafka]"):
            kafka = None
            if "kafka" in tables:
                kafka = Kafka(**converted(tables["kafka"], types_of(Kafka)))
        families = []
        for number, table in enumerate(tables.get("family", []), start=1):
            with located(f'family "{table["name"]}"' if "name" in table else f"family {number}"):
                _import_own_code(table, path.resolve().parent)
                families.append(read_family(table, path.parent))
        if not families:
            raise ConfigError("it has no [[family]] table, so there is nothing to test. Add one.")
        for name, count in Counter(family.design.name for family in families).items():
            if count > 1:
                raise ConfigError(f'{count} families are named "{name}". Give each its own name.')
        with located("[alerts]"):
            alerts = read_alerts(tables.get("alerts", {}))
        formats = read_formats(tables.get("topic", {}), fields_by_topic(families))
        return Config(
            path=path,
            service=service,
            kafka=kafka,
            families=[fitted_to_polls(family, polls_in(formats)) for family in families],
            alerts=alerts,
            formats=formats,
        )


def plan(config: Config, calibrator: Calibrator) -> dict[str, Plan]:
    with located(str(config.path)):
        return {
            family.design.name: plan_for(family.design, calibrator) for family in config.families
        }


def _import_own_code(family: dict[str, Any], directory: Path) -> None:
    """Import what "module:attribute" names. A module may sit beside the configuration."""
    hypotheses = family.get("hypothesis")
    tables = [family, *(hypotheses if isinstance(hypotheses, list) else ())]
    named = (table.get(key) for table in tables if isinstance(table, dict) for key in _CODE_KEYS)
    for module in {
        name.partition(":")[0] for name in named if isinstance(name, str) and ":" in name
    }:
        if str(directory) not in sys.path:
            sys.path.append(str(directory))
        try:
            import_module(module)
        except Exception as error:
            raise ConfigError(
                f'the module "{module}" cannot be imported: {error!r}. '
                "Install it, or put it beside the configuration."
            ) from None


def _parse(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # JSON's rules for telling UTF-8 from UTF-16, with a byte-order mark or not, suit TOML too.
        text = data.decode(json.detect_encoding(data))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise ConfigError(f"it cannot be read: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ConfigError(f"line {line} is not UTF-8. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"it is not valid TOML: {error}.") from None
