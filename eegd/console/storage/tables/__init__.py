"""The tables as the last migration leaves them."""

# ruff: noqa: F403
from eegd.console.storage.tables.bedside import *
from eegd.console.storage.tables.devices import *
from eegd.console.storage.tables.erasures import *
from eegd.console.storage.tables.feed import *
from eegd.console.storage.tables.metadata import METADATA as METADATA
from eegd.console.storage.tables.operation import *
from eegd.console.storage.tables.outgoing import *
from eegd.console.storage.tables.people import *
from eegd.console.storage.tables.records import *
