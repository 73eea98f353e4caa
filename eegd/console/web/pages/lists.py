"""The programme's lists: who is due, all babies, ids to check, and rates. Each is also a CSV."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, fields, replace
from datetime import date
from typing import Any

from starlette.responses import Response

from eegd.console.erasure import progress
from eegd.console.programme import changes, lists, register
from eegd.console.programme.lists import GROUPS, MILESTONES, Selection
from eegd.console.programme.pathway import STATES, STEPS
from eegd.console.programme.rates import Rates, has_only_simulated, rates_of
from eegd.console.programme.record import EARS
from eegd.console.storage import results
from eegd.console.web import privacy, reach
from eegd.console.web.request import MOST_ID, ROWS, Page, PageRequest
from eegd.console.web.wording import gestation
from eegd.errors import EegdError
from eegd.spreadsheet import BYTE_ORDER_MARK, csv_lines

KINDS = {"": None, "real": False, "simulated": True}
MOST_DAYS = 36_500

_MOST_NAMELESS = 200
_MAY_LACK_TRIES = ("waiting", "audiologist", "intervention")
_SHEETS_SHOWN = 5
_LONGEST_SEARCH = 128
_MOST_GROUPS = 100_000
_COLUMNS = """
patient simulated state next_step due overdue left right tries site screener device
name birth_date gestation intensive_care risks contact wrong_sheet
"""


def due(request: PageRequest) -> Response:
    """The babies who are owed a step, by deadline, and those whose parents hold a wrong sheet."""
    database, wanted = request.services.database, _selection(request, owed=True)
    owed = lists.owed_by_state(database, wanted.simulated, wanted.sites)
    sheets = Selection(wanted.sites, simulated=wanted.simulated, wrong_sheet=True)
    has_sheets = request.may("screener") and not wanted.wrong_sheet
    return _list_page(
        request,
        "programme/due",
        wanted,
        milestones={
            name: [sum(owed.get(state, (0, 0))[which] for state in states) for which in (0, 1)]
            for name, states in _milestones(request).items()
        },
        nameless=len(lists.tests_without_id(database, _MOST_NAMELESS, wanted.sites)),
        siteless=_siteless(request),
        kept_out=_kept_out(request),
        sheets=lists.find(database, sheets, _SHEETS_SHOWN) if has_sheets else [],
        sheet_count=lists.count(database, sheets) if has_sheets else 0,
    )


def babies(request: PageRequest) -> Response:
    """All babies, or those that a search finds."""
    problem = None
    if key := request.text("search"):
        text = request.services.searches.text_of(request.actor, key)
        problem = None if text else "that search is no longer kept; type it again"
        request = replace(request, fields={**request.fields, "q": text or ""})
    wanted = _selection(request, owed=False)
    wanted = replace(wanted, found=reach.find(request, wanted.text))
    more = {"states": _states(request), "search": wanted.text, "problem": problem}
    return _list_page(request, "programme/babies", wanted, **more)


def search(request: PageRequest) -> Response:
    """A search is posted, so that no name is ever in an address."""
    text = request.text("q")[:_LONGEST_SEARCH]
    key = text and request.services.searches.keep(request.actor, text)
    return request.redirect("/babies", search=key)


def export_babies(request: PageRequest) -> Response:
    """Either list as CSV, with personal details, however long it is."""
    wanted = _selection(request, owed=bool(request.text("owed")))
    count = lists.count(request.services.database, wanted)
    request.audit("export", f"CSV, {count} babies")
    batches = lists.batches(request.services.database, wanted)
    headings = _COLUMNS.split() + [f"{ear}_{own}" for ear in EARS for own in ("degree", "kind")]
    headings.append("left_unscreened")
    return _csv(request, "babies", headings, (_with_diagnoses(request, rows) for rows in batches))


def ids(request: PageRequest) -> Response:
    """The ids that might be one baby's, and the screens that have no id."""
    database = request.services.database
    found, groups = lists.lookalike_groups(database, ROWS, request.sites)
    nameless = lists.tests_without_id(database, _MOST_NAMELESS, request.sites)
    return request.page("programme/ids", found=found, groups=groups, nameless=nameless)


def tell_apart(request: PageRequest) -> Response:
    """Note that the babies whom the page showed are different ones."""
    named = request.text("babies").split(",")
    if not all(each.isdecimal() and len(each) < len(str(MOST_ID)) for each in named):
        raise EegdError("babies is a list of numbers")
    reach.require(request, list(map(int, named)))
    found = register.babies(request.services.database, list(map(int, named)))
    patients = ", ".join(each.patient for each in found.values())
    effect = "They leave this list for good. Each record still shows the others."
    request.ask_first(f"Are {patients} different babies?", effect, "They are different babies")
    request.audit("record", f"told apart {patients}"[:300])
    changes.tell_apart(request.services.database, list(found))
    return request.redirect("/ids")


def export_ids(request: PageRequest) -> Response:
    _, groups = lists.lookalike_groups(request.services.database, _MOST_GROUPS, request.sites)
    request.audit("export", f"CSV, {len(groups)} groups of alike ids")
    rows = ([[at, *_csv_row(row)] for row in own] for at, own in enumerate(groups, start=1))
    return _csv(request, "alike-ids", ["group", *_COLUMNS.split()], rows)


def rates(request: PageRequest) -> Response:
    """Coverage, refer rate and loss to follow-up by baby, and each device's outcomes by ear."""
    wanted, by, found = _rates(request)
    ears = results.screens_by_device(
        request.services.database, wanted.days, bool(wanted.simulated), wanted.sites
    )
    sums = [sum(astuple(each)[at] for each in found) for at in range(1, len(fields(Rates)))]
    return request.page(
        "programme/rates",
        by=by,
        groupings=_groups(request),
        kind="simulated" if wanted.simulated else "real",
        groups=found[request.offset :][:ROWS],
        found=len(found),
        offset=request.offset,
        total=Rates("All", *sums),
        devices=sorted(ears.items(), key=lambda kv: (kv[1]["pass"] / kv[1].total(), kv[0]))[:ROWS],
        all_ears=sum(ears.values(), Counter[str]()),
    )


def export_rates(request: PageRequest) -> Response:
    wanted, by, found = _rates(request)
    request.audit("export", f"CSV, rates by {by}")
    headings = [by, *(each.name for each in fields(Rates)[1:-1])]
    headings += ["coverage", "refer_rate", "loss_rate", "simulated", "waiting"]
    rows = [
        [
            *astuple(each)[:-1],
            _share(each.screened, each.babies),
            _share(each.referred, each.screened),
            _share(each.lost, each.followed),
            wanted.simulated,
            each.waiting,
        ]
        for each in found
    ]
    return _csv(request, f"rates-by-{by}", headings, [rows])


def _kept_out(request: PageRequest) -> list[str]:
    """The devices from which a result under an erased id has come, that nobody has looked at."""
    with request.services.database.read() as connection:
        return sorted({row.device for row in progress.kept_out(connection, request.sites)})[:5]


def _siteless(request: PageRequest) -> int:
    """How many babies are due and on no site's list, if anyone is limited to a site."""
    names, services = request.site_names, request.services
    if request.sites is not None or not (names.all and request.may("screener")):
        return 0
    if all(person.sites is None for person in services.accounts.everyone()):
        return 0
    rows = lists.states_by_site(services.database, Selection(owed=True))
    return sum(row.due for row in rows if not names.find(row.site))


def _milestones(request: PageRequest) -> Mapping[str, tuple[str, ...]]:
    return MILESTONES if request.may("screener") else privacy.VIEWERS_MILESTONES


def _states(request: PageRequest) -> Mapping[str, tuple[str, ...]]:
    return {s: (s,) for s in STATES} if request.may("screener") else privacy.VIEWERS_STATES


def _groups(request: PageRequest) -> tuple[str, ...]:
    return GROUPS if request.may("screener") else privacy.VIEWERS_GROUPS


def _selection(request: PageRequest, owed: bool) -> Selection:
    steps = {"": (), **_milestones(request), "result": ("waiting",)}
    steps |= {"sheet": ()} if request.may("screener") else {}
    step, states = request.choice("step", steps), {"": (), **_states(request)}
    by = request.choice("by", ("", *_groups(request)))
    wanted = Selection(
        sites=reach.shown_sites(request) if request.may("screener") else request.sites,
        simulated=KINDS[request.choice("kind", KINDS)],
        owed=owed and step != "sheet",
        overdue=bool(request.text("overdue")),
        states=steps[step] or states[request.choice("state", states)],
        days=request.number("days", MOST_DAYS),
        group=(by, request.text("group")) if by else None,
        text=request.text("q"),
        name=request.text("q"),
        wrong_sheet=step == "sheet",
    )
    return wanted if request.may("screener") else privacy.viewers_selection(wanted)


def _list_page(request: PageRequest, template: str, wanted: Selection, **more: Any) -> Response:
    database = request.services.database
    rows = lists.find(database, wanted, ROWS, request.offset)
    may_lack_tries = [row.id for row in rows if row.state in _MAY_LACK_TRIES]
    return request.page(
        template,
        babies=rows,
        records=register.babies(database, may_lack_tries),
        found=lists.count(database, wanted),
        offset=request.offset,
        group=wanted.group,
        **more,
    )


def _rates(request: PageRequest) -> tuple[Selection, str, list[Rates]]:
    """Real and simulated babies are never added up. Real ones are shown, if there are any."""
    database, by = request.services.database, request.choice("by", _groups(request))
    wanted = replace(_selection(request, owed=False), group=None)
    if wanted.simulated is None:
        wanted = replace(wanted, simulated=has_only_simulated(database))
    return wanted, by, rates_of(database, wanted, by)


def _share(part: int, whole: int) -> float | None:
    return round(part / whole, 4) if whole else None


def _with_diagnoses(request: PageRequest, rows: list[Any]) -> Iterator[list[object]]:
    diagnoses = register.diagnoses(request.services.database, [row.id for row in rows])
    for row in rows:
        own = diagnoses.get(row.id)
        ears = [own.left.degree, own.left.kind, own.right.degree, own.right.kind] if own else []
        yield [*_csv_row(row), *(ears or (None,) * 4), row.left_unscreened]


def _csv_row(row: Any) -> list[object]:
    details, is_late = register.details_of(row.details), row.due and row.due < str(date.today())
    return [
        *(row.patient, row.simulated, row.state, STEPS.get(row.state), row.due, bool(is_late)),
        *(row.left_ear, row.right_ear, row.tries, row.site, row.screener, row.device),
        *(details.name, details.birth_date, gestation(details.gestation_days)),
        *(details.intensive_care, "; ".join(details.risks), details.contact),
        lists.has_wrong_sheet(row.state, row.sheet_state),
    ]


def _csv(
    request: PageRequest, name: str, headings: list[str], batches: Iterable[Iterable[list[Any]]]
) -> Response:
    def lines() -> Iterator[str]:
        yield BYTE_ORDER_MARK + csv_lines([headings])
        yield from map(csv_lines, batches)

    return request.download(f"eegd-{name}.csv", lines(), "text/csv")


PAGES = [
    Page("GET", "/due", "viewer", due),
    Page("GET", "/babies", "viewer", babies),
    Page("POST", "/babies", "viewer", babies),
    Page("POST", "/babies/search", "viewer", search),
    Page("POST", "/babies/export", "screener", export_babies),
    Page("GET", "/ids", "viewer", ids),
    Page("POST", "/ids", "screener", tell_apart),
    Page("POST", "/ids/export", "screener", export_ids),
    Page("GET", "/rates", "viewer", rates),
    Page("POST", "/rates/export", "screener", export_rates),
]
