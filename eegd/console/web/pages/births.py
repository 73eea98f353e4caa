"""Importing births: a person uploads a file and checks its preview, or a program posts it."""

import hashlib

import msgspec
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from eegd.console.births import importing, table, words
from eegd.console.births.dates import ORDERS
from eegd.console.births.headings import FIELDS
from eegd.console.births.reading import Answers, Reading, read_births
from eegd.console.births.siting import keep_within
from eegd.console.births.table import ENCODINGS, Table, read_table
from eegd.console.web.request import FORM_BYTES, MOST_ID, Page, PageRequest
from eegd.errors import EegdError
from eegd.patients import LONGEST_ID

_MOST_WORDS = 40
"""The unclear words that one preview asks about. Its form must fit in an address."""
_MOST_PROBLEMS = 500
_LEFT_OUT, _UNSURE = "none", "unsure"


def choose_file(request: PageRequest, problem: str | None = None) -> Response:
    return request.page(
        "programme/upload",
        400 if problem else 200,
        problem=problem,
        imports=importing.summaries(request.services.database, actor=_only_of(request)),
        most_mb=table.MOST_BYTES >> 20,
        most_rows=table.MOST_ROWS,
    )


def upload(request: PageRequest) -> Response:
    """Keep the file and go to its preview. No baby is stored yet."""
    try:
        if request.upload is None:
            raise EegdError("choose a file")
        name, content = request.upload
        read_table(content)
    except EegdError as error:
        return choose_file(request, str(error))
    database, simulated = request.services.database, bool(request.text("simulated"))
    kept = importing.keep_upload(database, request.actor, name, content, simulated)
    return request.redirect("/births/import", id=kept)


def preview_or_progress(request: PageRequest) -> Response:
    """An import's page. Posting it stores the births as it showed them."""
    database = request.services.database
    if not (
        found := importing.summaries(
            database, request.number("id", MOST_ID), actor=_only_of(request)
        )
    ):
        raise HTTPException(404, "no such import is known; a preview is kept for a day")
    job, is_post = found[0], request.http.method == "POST"
    if (content := importing.uploaded(database, job.id)) is None:
        if is_post:
            return request.redirect("/births/import", id=job.id)
        return request.page("programme/progress", job=job)
    cells = read_table(content, request.choice("encoding", ENCODINGS))
    answers, reading = _read(request, cells, job.simulated)
    problem = _why_not(request, reading) if is_post else None
    if is_post and not problem:
        _audit(request, reading)
        if reading.words:
            words.remember(database, reading.words)
        request.services.importer.begin(job.id, reading.births, bool(request.text("replace")))
        return request.redirect("/births/import", id=job.id)
    asked = sorted(reading.words.items(), key=lambda each: not _is_open(request, *each))
    return request.page(
        "programme/preview",
        400 if problem else 200,
        problem=problem,
        job=job,
        table=cells,
        answers=answers,
        reading=reading,
        comparison=importing.compare(database, reading.births, job.simulated, request.sites),
        fields=FIELDS,
        orders=ORDERS,
        encodings=ENCODINGS,
        encoding=request.choice("encoding", ENCODINGS),
        unclear=asked[:_MOST_WORDS],
        meanings=words.MEANINGS,
        shown=_digest(reading),
    )


def post_births(request: PageRequest) -> Response:
    """Store a program's file and say what was stored, or store nothing and say what is unclear."""
    if request.upload is None:
        raise HTTPException(415, "send the file as the body, with Content-Type: text/csv")
    database = request.services.database
    simulated, skips, replaces = (_is_set(request, n) for n in ("simulated", "skip", "replace"))
    cells = read_table(request.upload[1], request.choice("encoding", ENCODINGS))
    answers, reading = _read(request, cells, simulated)
    comparison = importing.compare(database, reading.births, simulated, request.sites)
    told = _account(cells, answers, reading, comparison)
    if refusal := _why_refused(answers, reading, comparison, skips):
        return JSONResponse({"error": f"Nothing was stored. {refusal}", "stored": 0} | told, 422)
    _audit(request, reading)
    kept = importing.keep_upload(database, request.actor, "Sent by a program", b"", simulated)
    request.services.importer.store(kept, reading.births, replaces)
    (job,) = importing.summaries(database, kept)
    counts = {"added": job.added, "changed": job.changed, "unchanged": job.unchanged}
    counts |= {"stored": sum(counts.values()), "left_out": len(reading.problems)}
    return JSONResponse(counts | told, 200 if job.state == "done" else 202)


def _only_of(request: PageRequest) -> str | None:
    """A file may hold any site's babies, so someone with only some sites sees only their own."""
    return None if request.sites is None else request.actor


def _read(request: PageRequest, cells: Table, simulated: bool) -> tuple[Answers, Reading]:
    """The answers in the request, and the file as they read it."""
    database, named = request.services.database, cells.guessed_fields()
    for at in range(len(named)):
        if request.text("answered") or request.text(f"c{at}"):
            named[at] = request.choice(f"c{at}", ("", _LEFT_OUT, *FIELDS)).removeprefix(_LEFT_OUT)
    meanings = words.remembered(database)
    for key in filter(words.KEY.fullmatch, request.fields):
        meanings[key] = request.choice(key, (_UNSURE, *words.MEANINGS)).removeprefix(_UNSURE)
    order = request.choice("order", ("", *ORDERS)) or None
    answers = Answers(named, order, request.number("digits", LONGEST_ID), meanings, simulated)
    reading = read_births(cells, answers)
    importing.leave_out_erased(database, reading, simulated)
    keep_within(database, reading, request.sites, simulated)
    return answers, reading


def _is_open(request: PageRequest, key: str, word: words.Word) -> bool:
    """Whether a word has no meaning yet, or has only the one that this form is carrying."""
    return word.meaning is None or key in request.fields


def _is_set(request: PageRequest, name: str) -> bool:
    return request.choice(name, ("no", "yes", "false", "true")) in ("yes", "true")


def _digest(reading: Reading) -> str:
    """A mark of what a preview shows, by which to tell that Import would store something else."""
    return hashlib.sha256(msgspec.json.encode([reading.births, reading.problems])).hexdigest()[:16]


def _audit(request: PageRequest, reading: Reading) -> None:
    request.audit("import", f"{len(reading.births)} births, {len(reading.problems)} lines left out")


def _why_not(request: PageRequest, reading: Reading) -> str | None:
    if reading.question or not reading.births:
        return reading.question or "no row of this file can be imported"
    if request.text("shown") not in ("", _digest(reading)):
        return "your changes alter the preview; nothing is stored yet, so check it and import again"
    if reading.problems and not request.text("skip"):
        return "some lines cannot be read; mend the file, or agree to leave them out"
    return None


def _why_refused(
    answers: Answers, reading: Reading, comparison: importing.Comparison, skips: bool
) -> str | None:
    """What a person would have been asked, and how a program can answer it."""
    if reading.question and (unsure := reading.ambiguity):
        ways = " or ".join(f"{day} (order={order})" for order, day in unsure.readings.items())
        return f"The date {unsure.cell!r} may be {ways}. Add one of those to the address."
    if reading.question:
        return (
            f"{reading.question} Add c0=patient to the address if the first column is the id, "
            f"c1={_LEFT_OUT} to leave out the second, and so on."
        )
    if reading.problems and not (skips and reading.births):
        line, why = reading.problems[0]
        advice = ", or add skip=yes to the address to store the rest" if reading.births else ""
        return f"Line {line} cannot be read: {why}. Mend each line in problems{advice}."
    if reading.undecided and not skips:
        return (
            f"The file has both day first and month first, so {reading.undecided[0]!r} is unclear. "
            "Write the dates as YYYY-MM-DD, or add skip=yes to the address to leave those empty."
        )
    if not reading.births:
        return "No row of this file is a birth."
    for birth, other in comparison.alike:
        if not answers.id_digits and other.isdecimal() and birth.patient.zfill(len(other)) == other:
            return (
                f"Line {birth.line} has the id {birth.patient}, and {other} is on record. Add "
                f"digits={len(other)} to the address if zeros were lost, and else digits=1."
            )
    return None


def _account(
    cells: Table, answers: Answers, reading: Reading, comparison: importing.Comparison
) -> dict[str, object]:
    """What the preview would show, for a program."""
    columns = zip(cells.headings, answers.fields, strict=True)
    alike, differing = comparison.alike[:_MOST_PROBLEMS], comparison.differing[:_MOST_PROBLEMS]
    return {
        "columns": [{"heading": heading, "field": own or None} for heading, own in columns],
        "problems": [{"line": n, "problem": why} for n, why in reading.problems[:_MOST_PROBLEMS]],
        "warnings": reading.warnings,
        "alike": [{"line": birth.line, "like": other} for birth, other in alike],
        "differing": [{"line": birth.line, "fields": names} for birth, names in differing],
    }


PAGES = [
    Page("GET", "/births", "screener", choose_file),
    Page("POST", "/births", "screener", upload, table.MOST_BYTES + FORM_BYTES),
    Page("GET", "/births/import", "screener", preview_or_progress),
    Page("POST", "/births/import", "screener", preview_or_progress),
    Page("POST", "/api/births", "api:births", post_births, table.MOST_BYTES),
]
