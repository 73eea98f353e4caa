"""The Prometheus metrics. None holds a patient's id."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector as Source
from sqlalchemy.exc import SQLAlchemyError

from eegd.console.bedside import seizures
from eegd.console.collector.collector import Collector
from eegd.console.exchange.feed import inbox
from eegd.console.exchange.results import backlog
from eegd.console.fleet import Device, Fleet
from eegd.console.operation.keeper import Keeper
from eegd.console.operation.roster import roster
from eegd.console.programme import lists
from eegd.console.programme.pathway import STEPS
from eegd.console.settings import Settings
from eegd.console.storage import results
from eegd.console.storage.database import Database
from eegd.console.storage.sites import SiteNames, Sites
from eegd.console.storage.snapshots import BANDS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NEEDS = {state: "follow-up" if state == "audiologist" else state for state in STEPS}
"""The label `need` for each state in which a step is owed."""

_DEVICE_METRICS = {
    "device_info": ("Always 1.", "state", "version", "simulated"),
    "device_up": ("Whether the device is connected and was heard in the last 25 s.",),
    "device_last_heard_timestamp_seconds": ("When its last message was sent.",),
    "device_calibrated": ("Whether a device with a sound card has a valid calibration.",),
    "device_channels": ("Its channels, by whether their signal is good.", "quality"),
    "device_alarms": ("Its active alarms.", "name", "kind", "acknowledged"),
    "device_band_power_uv2": ("Band power in µV², averaged over the good channels.", "band"),
    "device_aeeg_uv": ("The margins of its lowest aEEG trace, in µV.", "margin", "scale"),
    "device_aeeg_rhythm": ("1 while a rhythm hides a background, and lifts its margins.", "rhythm"),
    "device_seizure_burden_seconds": ("Time flagged as suspected seizure in the last hour.",),
    "device_seizure_searched_seconds": ("How much of the last hour could be searched.",),
    "device_battery_ratio": ("How full its battery is, from 0 to 1.",),
    "device_battery_left_seconds": ("How long its battery is expected to last.",),
    "device_queued_messages": ("Messages that wait in its outbox.",),
    "device_disk_free_bytes": ("Free space beside its data.",),
    "device_temperature_celsius": ("Its board's temperature.",),
    "device_lost_samples_total": ("Samples lost since its daemon started.",),
    "device_dropped_messages_total": ("Messages that its outbox has dropped since then.",),
    "device_under_voltage": ("Whether its supply has been too low in the last minute.",),
    "device_under_voltages_total": ("How often its supply has dipped since its daemon started.",),
    "device_clock_synced": ("Whether its clock is synchronised.",),
    "device_clock_jumps_total": ("How often its clock has jumped since its daemon started.",),
}


class Metrics(Source):
    """Gathers the metrics of the devices, the results and the console itself, at each scrape."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        fleet: Fleet,
        collector: Collector,
        keeper: Keeper,
    ) -> None:
        self._settings = settings
        self._keeper = keeper
        self._database = database
        self._fleet = fleet
        self._collector = collector
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self, sites: Sites = None) -> bytes:
        if sites is None:
            return generate_latest(self._registry)
        devices = {each.name for each in self._fleet.devices() if each.site in sites}
        return generate_latest(_OfSites(self, sites, devices))

    def collect(self) -> Iterator[Metric]:
        """All metrics. If the database is down, the console's own still come, and say so."""
        collector, stats = self._collector, self._collector.stats
        try:
            devices = self._fleet.devices()
            stored = [*_device_metrics(devices), *_outstanding(devices), *self._result_metrics()]
            stored += [*self._site_metrics(devices), *self._outgoing_metrics()]
            stored += self._feed_metrics()
            is_up = True
        except SQLAlchemyError:
            stored, is_up = [], False
        yield from stored
        ends = [((name,), end.timestamp()) for name, end in self._keeper.expiries.items()]
        meaning = "When each certificate in use expires."
        yield _family("certificate_expiry_timestamp_seconds", meaning, ["certificate"], ends)
        heard, skipped = stats.counts()
        yield _family("console_messages_total", "Messages heard.", ["topic"], _by_label(heard))
        yield _family(
            "console_skipped_messages_total", "Messages skipped.", ["reason"], _by_label(skipped)
        )
        own = {
            "database_errors_total": ("Writes that failed.", stats.database_errors),
            "database_up": ("Whether it can read and write.", is_up and collector.is_storing),
            "broker_up": ("Whether it is subscribed.", collector.broker_problem is None),
            "warnings": (
                "Warnings of certificates, logins and settings.",
                len(self._keeper.warnings),
            ),
            "lag_seconds": ("The median age of the last band power at its commit.", stats.lag_s),
        }
        for name, (meaning, value) in own.items():
            yield _family(f"console_{name}", meaning, [], [((), value)])

    def _result_metrics(self) -> Iterator[Metric]:
        ears = [
            ((device, outcome), counts[outcome])
            for device, counts in results.screens_by_device(self._database).items()
            for outcome in ("pass", "refer", "incomplete")
        ]
        meaning = "Ears of newborn screens, simulated ones left out."
        yield _family("screened_ears_total", meaning, ["device", "outcome"], ears)
        owed = lists.owed_by_state(self._database, simulated=False)
        for name, which in (("due", 0), ("overdue", 1)):
            counts = {need: owed.get(state, (0, 0))[which] for state, need in _NEEDS.items()}
            meaning = f"Babies {name} for a step, simulated ones left out."
            yield _family(f"babies_{name}", meaning, ["need"], _by_label(counts))
        unread = [((), results.unread(self._database, 0)[0])]
        yield _family("unread_results", "Results that could not be read.", [], unread)
        flagged = seizures.counts_by_device(self._database)
        meaning = "Suspected seizures, by what a clinician made of them."
        yield _family("suspected_seizures", meaning, ["device", "review"], flagged)
        members = roster(self._database, self._fleet)
        drift = [((each.name,), len(each.drift)) for each in members if each.heard]
        meaning = "Settings for which it reports another value than the one that is set for it."
        yield _family("device_drifted_settings", meaning, ["device"], drift)

    def _outgoing_metrics(self) -> Iterator[Metric]:
        """For each destination that this console sends to."""
        given = {"hl7": self._settings.hl7.to, "fhir": self._settings.fhir.to}
        with self._database.read() as connection:
            backlogs = [backlog.backlog_of(connection, name) for name in given if given[name]]
        counts = [
            ((own.name, state), getattr(own, state))
            for own in backlogs
            for state in ("waiting", "refused", "held", "without_id")
        ]
        meaning = "Results that a hospital's system has not accepted, by why."
        yield _family("outgoing_results", meaning, ["destination", "state"], counts)
        now_s = time.time()
        ages = [((own.name,), max(0, now_s - (own.oldest_s or now_s))) for own in backlogs]
        meaning = "For how long the oldest waiting result has waited."
        yield _family("outgoing_oldest_seconds", meaning, ["destination"], ages)

    def _feed_metrics(self) -> Iterator[Metric]:
        """The gauges have no sample on a console that takes no feed."""
        config, status = self._settings.hl7, inbox.status(self._database)
        heard = [((name,), row.messages) for name, row in status.outcomes.items()]
        meaning = "Messages of the hospital's feed, by what became of them."
        yield _family("feed_messages_total", meaning, ["outcome"], heard)
        own = {
            "waiting": (
                "Its messages that could not be taken, and await an admin.",
                status.waiting,
            ),
            "last_heard_timestamp_seconds": ("When its last message came.", status.last_heard_s),
            "longest_silence_seconds": ("How long it may be silent.", 3600 * config.silent_hours),
        }
        for name, (meaning, value) in own.items():
            has_sample = config.port is not None and value is not None
            yield _family(f"feed_{name}", meaning, [], [((), value or 0)] * has_sample)

    def _site_metrics(self, devices: list[Device]) -> Iterator[Metric]:
        """What is at no site has an empty label. A console without sites has none of these."""
        with self._database.read() as connection:
            names = SiteNames(connection)
        if not names.all:
            return
        placed = [((each.name, each.site), 1) for each in devices if each.site]
        yield _family("device_site_info", "Always 1.", ["device", "site"], placed)
        states = Counter((each.site or "", each.condition) for each in devices)
        yield _family("site_devices", "Devices in each state.", ["site", "state"], states.items())
        ears = [
            ((site, outcome), counts[outcome])
            for site, counts in results.screens_by_device(self._database, by="site").items()
            for outcome in ("pass", "refer", "incomplete")
        ]
        meaning = "Ears of newborn screens, simulated ones left out."
        yield _family("site_screened_ears_total", meaning, ["site", "outcome"], ears)
        rows = lists.states_by_site(self._database, lists.Selection(simulated=False, owed=True))
        for name in ("due", "overdue"):
            babies = {(site, need): 0 for site in ["", *names.all] for need in _NEEDS.values()}
            for row in rows:
                babies[names.find(row.site), _NEEDS[row.state]] += getattr(row, name)
            meaning = f"Babies {name} for a step, simulated ones left out."
            yield _family(f"site_babies_{name}", meaning, ["site", "need"], babies.items())


class _OfSites(Source):
    """Only those samples that are labelled with one of some sites, or with a device there."""

    def __init__(self, source: Source, sites: frozenset[str], devices: set[str]) -> None:
        self._source, self._sites, self._devices = source, sites, devices

    def collect(self) -> Iterator[Metric]:
        for family in self._source.collect():
            family.samples = [
                each
                for each in family.samples
                if each.labels.get("site") in self._sites
                or each.labels.get("device") in self._devices
            ]
            yield family


def _outstanding(devices: list[Device]) -> Iterator[Metric]:
    """What devices hold and the console lacks. A device that owes nothing has no sample."""
    meanings = {
        "results": "Results that it holds and the console lacks.",
        "messages": "Bedside messages that it holds and the console lacks.",
        "seconds": "For how long something has been outstanding.",
    }
    values = {
        (device.name,): (own.results, own.messages, max(0, device.now_s - own.since_s))
        for device in devices
        if (own := device.outstanding)
    }
    for column, (name, meaning) in enumerate(meanings.items()):
        samples = [(device, own[column]) for device, own in values.items()]
        yield _family(f"device_outstanding_{name}", meaning, ["device"], samples)


def _device_metrics(devices: list[Device]) -> Iterable[Metric]:
    samples: dict[str, list[tuple[tuple[str, ...], float]]] = {name: [] for name in _DEVICE_METRICS}
    for device in devices:
        for name, labels, value in _samples(device):
            if value is not None:
                samples[f"device_{name}"].append(((device.name, *labels), value))
    for name, (meaning, *names) in _DEVICE_METRICS.items():
        yield _family(name, meaning, ["device", *names], samples[name])


def _samples(device: Device) -> Iterator[tuple[str, tuple[str, ...], float | None]]:
    """One device's metrics as name, labels and value. A stale measurement is left out."""
    status, health = device.status, device.health
    version = status.software_version if status else ""
    yield "info", (device.condition, version, str(device.simulated).lower()), 1
    yield "up", (), device.is_live
    yield "last_heard_timestamp_seconds", (), device.last_s
    alarms = [(alarm.name, alarm.kind, str(alarm.acknowledged).lower()) for alarm in device.alarms]
    for labels in sorted(set(alarms)):
        yield "alarms", labels, alarms.count(labels)
    if status and status.sound_card:
        yield "calibrated", (), status.calibration is not None
    if signal := device.signal:
        yield "channels", ("good",), device.good_channels
        yield "channels", ("bad",), len(signal.qualities) - device.good_channels
        for band, power_uv2 in zip(BANDS, signal.powers_uv2, strict=True):
            yield "band_power_uv2", (band,), power_uv2
    if margins := device.margins:
        yield "aeeg_uv", ("lower", margins.scale), margins.lower_uv
        yield "aeeg_uv", ("upper", margins.scale), margins.upper_uv
        if margins.rhythm:
            yield "aeeg_rhythm", (margins.rhythm,), 1
        yield "seizure_burden_seconds", (), _times(margins.seizure_minutes_per_hour, 60)
        yield "seizure_searched_seconds", (), _times(margins.searched_minutes, 60)
    if health and device.is_live:
        yield "queued_messages", (), health.queued_messages
        yield "disk_free_bytes", (), _times(health.disk_free_mb, 1e6)
        yield "battery_ratio", (), _times(health.battery_percent, 0.01)
        yield "battery_left_seconds", (), _times(health.battery_minutes, 60)
        yield "temperature_celsius", (), health.temperature_c
        yield "lost_samples_total", (), health.lost_samples
        yield "dropped_messages_total", (), health.dropped_messages
        yield "under_voltage", (), health.under_voltage
        yield "under_voltages_total", (), health.under_voltages
        yield "clock_synced", (), device.is_clock_synced
        yield "clock_jumps_total", (), health.clock_jumps


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _by_label(values: dict[str, int]) -> list[tuple[tuple[str, ...], float]]:
    return [((label,), value) for label, value in values.items()]


def _family(
    name: str, meaning: str, labels: list[str], samples: Iterable[tuple[tuple[str, ...], float]]
) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"eegd_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family
