"""The daemon: one thread that moves EEG, commands and results along, a step at a time."""

import contextlib
import logging
import secrets
from collections.abc import Callable

from eegd.daemon.bedside.impedance import ImpedanceCheck
from eegd.daemon.bedside.monitor import BedsideMonitor
from eegd.daemon.config.schema import Config
from eegd.daemon.control.admission import CommandGate, Refusal
from eegd.daemon.control.configuring import Configurer
from eegd.daemon.control.diagnosing import Diagnoser
from eegd.daemon.control.fetching import Fetcher
from eegd.daemon.control.local_socket import STATUS_REQUEST, Client
from eegd.daemon.control.resending import Resender
from eegd.daemon.erasing.eraser import Eraser
from eegd.daemon.exam.examiner import Examiner
from eegd.daemon.exam.steering import Steering
from eegd.daemon.hardware.opening import Hardware
from eegd.daemon.hardware.panel import PanelController
from eegd.daemon.hardware.rig import Listening, Rig
from eegd.daemon.health import HealthReporter, offline_status
from eegd.daemon.part import Context, Part
from eegd.daemon.power import PowerWatch
from eegd.daemon.publisher import Publisher
from eegd.daemon.setup.daily_check import DailyChecks
from eegd.daemon.storage.recorder import Recorder
from eegd.daemon.storage.saved_settings import SavedSettings
from eegd.daemon.storage.store import Store
from eegd.daemon.updating.orders import UpdateOrders
from eegd.daemon.wall_clock import WallClock
from eegd.devices import host
from eegd.disk import Disk
from eegd.errors import EegdError
from eegd.hearing.trials import Draw
from eegd.signal.blocks import Block
from eegd.telemetry.commands import Reply

PARTS: list[Callable[[Context], Part]] = [
    Resender,  # First, so that it sees every message that the others publish.
    PanelController,
    PowerWatch,
    BedsideMonitor,
    ImpedanceCheck,
    Examiner,
    Steering,
    DailyChecks,
    Fetcher,
    Configurer,
    Diagnoser,
    UpdateOrders,
    Eraser,
]
"""They are made and stepped in this order, and closed in reverse."""

_TIDY_EVERY_S = 600
_MOST_SPARE_S = 0.2

_log = logging.getLogger(__name__)


class Daemon:
    """Owns the devices, the publisher and the parts. Call `step` often, then `close`."""

    def __init__(self, config: Config, hardware: Hardware, draw: Draw = secrets.randbelow) -> None:
        """`draw` picks each onset's slot, from the system's entropy.

        Only a simulation may replace it, since the false-pass bound rests on it.
        """
        self._wall = wall = WallClock(hardware.clock)
        self._monitored: Listening | None = None
        with contextlib.ExitStack() as opened:
            store = Store(config.data_dir)
            opened.enter_context(store.lock())
            settings = SavedSettings(store, config)
            settings.count_start()
            config = settings.config
            self.disk = disk = opened.enter_context(contextlib.closing(Disk()))
            self.rig = rig = opened.enter_context(contextlib.closing(Rig(hardware)))
            self.publisher = Publisher(config, store, disk, wall, offline_status(config))
            opened.callback(self.publisher.close)
            recorder = opened.enter_context(contextlib.closing(Recorder(config, store, disk, wall)))
            context = Context(
                config,
                hardware,
                store,
                disk,
                rig,
                self.publisher,
                recorder,
                draw,
                settings=settings,
            )
            self.context, self._parts = context, context.parts
            for make in PARTS:
                self._parts.append(opened.enter_context(contextlib.closing(make(context))))
            commands = [command for part in self._parts for command in part.commands]
            self._gate = CommandGate(store, hardware.clock, commands)
            self.reporter = HealthReporter(context, wall)
            store.disk = disk
            self._opened = opened.pop_all()
        self._next_second_s = context.now_s
        self._tidy_in_s = _TIDY_EVERY_S

    @property
    def finished(self) -> bool:
        """Whether a replayed recording has ended, or a part has stopped the daemon."""
        has_ended = self.rig.replay is not None and self.rig.replay.ended
        return has_ended or any(part.has_finished for part in self._parts)

    @property
    def wants_restart(self) -> bool:
        """Whether its owner should close it and make another, as new settings need."""
        return any(part.wants_restart for part in self._parts)

    @property
    def is_busy(self) -> bool:
        """Whether a test or a check is running."""
        return any(part.busy for part in self._parts)

    @property
    def spare_s(self) -> float:
        """How long the next step can wait. Waking costs more than the work itself."""
        catching_up = self.publisher.link.connected and self.publisher.outbox.is_catching_up
        if catching_up or self.rig.replay:
            return 0.0
        return min(_MOST_SPARE_S, *(part.spare_s for part in self._parts))

    def step(self) -> None:
        """Read the EEG that has come, obey commands, move each part on, and publish."""
        if jump_s := self._wall.check():
            _log.warning("the wall clock jumped by %+.0f s", jump_s, extra={"event": "clock"})
            self.context.recorder.note("clock", jump_s=round(jump_s, 3))
            for part in self._parts:
                part.clock_jumped(jump_s)
        if block := self.rig.poll():
            self._feed(block)
        self._take_commands()
        for part in self._parts:
            part.step()
        self.publisher.release_results()
        self.publisher.keep_status(self.reporter.status())
        if self.context.now_s >= self._next_second_s:
            self._each_second()
        self.publisher.pump(self.context.now_s)

    def close(self) -> None:
        self._opened.close()

    def _feed(self, block: Block) -> None:
        listening, recorder = self.rig.eeg.device, self.context.recorder
        assert listening is not None
        info = listening.headset.info
        if self._monitored is not listening:
            channels, extra = len(info.eeg_rows), {"event": "device"}
            _log.info("reading %d channels at %g Hz", channels, info.rate_hz, extra=extra)
            self._monitored = listening
            for part in self._parts:
                part.begin(info)
            recorder.close()
        recorder.write(info, block.uv)
        for part in self._parts:
            part.feed(block)

    def _take_commands(self) -> None:
        for client, line in self.publisher.local.poll():
            if line == STATUS_REQUEST:
                client.send("status", self.reporter.whole_status())
            else:
                self.answer(line, client)
        remote = self.publisher.link.commands
        for _ in range(len(remote)):
            received = remote.popleft()
            # An empty message is how a retained one is cleared.
            if received.payload and self._is_heeded(received.payload):
                self.answer(received.payload, None, received.retained)

    def _is_heeded(self, payload: bytes) -> bool:
        """Whether a command from the broker gets an answer, which may be a refusal."""
        may_be_obeyed = self.context.config.mqtt.version == "5" or self._gate.is_harmless(payload)
        return may_be_obeyed and not self._gate.is_flooded(payload)

    def answer(self, payload: bytes, client: Client | None, retained: bool = False) -> None:
        """Obey or refuse a command, and reply to its local `client` or else to the broker."""
        allowed = client is not None or self.context.config.mqtt.allow_remote_commands
        try:
            command = self._gate.admit(payload, retained, allowed)
            reply = Reply(id=command.id, ok=True, test_id=self.context.obey(command, client))
            if command.is_answered_later:
                return
        except EegdError as error:
            command_id = error.command_id if isinstance(error, Refusal) else command.id
            reply = Reply(id=command_id, ok=False, error=str(error))
            # The reason may quote the command, and so a patient's id.
            _log.warning("refused a command; its reply says why", extra={"event": "command"})
        self.publisher.reply(reply, client)

    def _each_second(self) -> None:
        self._next_second_s = max(self._next_second_s + 1, self.context.now_s)
        self.context.recorder.each_second()
        if self.rig.eeg.device is None:
            self.context.recorder.close()
        for part in self._parts:
            part.each_second()
        self.reporter.each_second()
        self._tidy_in_s = 2 if self.is_busy else self._tidy_in_s - 1
        if self._tidy_in_s <= 0:
            self._tidy_in_s = _TIDY_EVERY_S
            host.release_memory()
