"""A merge keeps every refer, risk, missing try and owed step, and clears no baby falsely."""

import contextlib
import random

import pytest

from eegd.console.backup import back_up, restore
from eegd.console.programme import changes, lists, merging, register
from eegd.console.programme.record import Details
from eegd.console.storage.database import Database
from eegd.errors import EegdError
from tests.console.exchange.feeding import answers, baby, details, due, take
from tests.console.exchange.hospital import adt, born, code_of, merge
from tests.console.stored import enter, place, screen, set_details, start, states

SCREENS = {
    "pass": ("pass", "pass"),
    "refer": ("refer", "pass"),
    "left": ("pass", "incomplete"),
    "right": ("incomplete", "pass"),
}


def live(database, patient, history, days_ago=3):
    """Each word of `history` is a screen, an entry or another event in the baby's record."""
    for at, word in enumerate(history.split()):
        if word in SCREENS:
            screen(database, patient, *SCREENS[word], days_ago=days_ago - at / 10)
        elif word == "lost":
            start(database, patient, f"lost-{patient}-{days_ago}-{at}")
        elif word in ("cmv", "nicu"):
            own = Details(risks=("cmv",)) if word == "cmv" else Details(intensive_care=True)
            set_details(database, patient, own)
        else:
            changes.open_record(database, patient, simulated=False)
            enter(database, patient, word)


def row_of(database, patient):
    (row,) = (e for e in lists.find(database, lists.Selection(), 1000) if e.patient == patient)
    return row


@pytest.mark.parametrize(
    ("earlier", "later", "state"),
    [
        ("refer", "pass", "rescreen"),
        ("pass", "refer", "rescreen"),
        ("refer", "refer", "audiologist"),
        ("refer pass", "comment", "cleared"),
        ("left", "right", "rescreen"),
        ("left", "pass", "cleared"),
        ("refer", "nicu", "audiologist"),
        ("cmv", "pass", "review"),
        ("lost", "pass", "waiting"),
        ("refer", "declined", "rescreen"),
        ("comment", "closed", "screen"),
        ("refer", "no-baby", "rescreen"),
        ("referred", "pass", "audiologist"),
        ("refer refer", "normal-hearing", "audiologist"),
        ("hearing-loss", "normal-hearing", "audiologist"),
        ("hearing-loss", "pass", "intervention"),
        ("died", "refer", "died"),
    ],
)
def test_two_histories_give_one_state_whichever_id_survives(sqlite, earlier, later, state):
    for first, second, gone, survivor in "ABAB", "CDDC":
        live(sqlite, first, earlier, days_ago=3)
        live(sqlite, second, later, days_ago=2)
        take(sqlite, merge(gone, survivor))
        assert (states(sqlite)[gone], states(sqlite)[survivor]) == ("no-baby", state)


def test_a_change_of_id_changes_no_state(sqlite):
    histories = ["refer pass", "refer refer normal-hearing", "refer declined", "lost", "died"]
    histories += ["hearing-loss intervention", "cmv pass normal-hearing", "refer refer", "closed"]
    for number, history in enumerate(histories):
        live(sqlite, f"old{number}", history)
        before = baby(sqlite, f"old{number}").standing
        take(sqlite, merge(f"old{number}", f"new{number}", "A47"))
        after = baby(sqlite, f"new{number}").standing
        assert (after.state, after.why) == (before.state, before.why), history


def test_only_a_pass_made_after_the_merge_settles_the_other_ids_refer(database):
    screen(database, "B", "pass", "pass", days_ago=1)
    take(database, merge("A", "B"))
    assert states(database)["B"] == "cleared"
    screen(database, "A", "refer", "pass", days_ago=2, device="was-offline")
    screen(database, "B", "pass", "pass", days_ago=0.5, header={"clock_synced": False, "time": 1})
    assert states(database) == {"A": "no-baby", "B": "rescreen"}
    screen(database, "A", "pass", "pass")
    take(database, merge("B", "C"))
    assert states(database) == {"A": "no-baby", "B": "no-baby", "C": "cleared"}


def test_a_try_under_the_old_id_is_awaited_by_the_survivor(sqlite):
    screen(sqlite, "B", "pass", "pass")
    take(sqlite, merge("A", "B"))
    start(sqlite, "A", "t")
    assert states(sqlite) == {"A": "no-baby", "B": "waiting"}
    screen(sqlite, "A", "refer", "refer", test_id="t")
    assert states(sqlite) == {"A": "no-baby", "B": "rescreen"}


def test_a_pass_from_another_site_must_be_confirmed_afresh(sqlite):
    screen(sqlite, "A", "pass", "pass")
    place(sqlite, cot="North", other="South")  # That confirms all that the cot has done.
    set_details(sqlite, "B", Details(site="South"))
    take(sqlite, merge("A", "B"))
    assert "has yet to be confirmed" in baby(sqlite, "B").standing.why


def test_one_message_may_merge_several_pairs_and_does_all_or_none(sqlite):
    live(sqlite, "A", "refer")
    live(sqlite, "C", "refer refer")
    assert (
        code_of(*answers(sqlite, adt("A40", "B", "MRG|A", "PID|2||D||||19700101", "MRG|C"))) == "AE"
    )
    assert set(states(sqlite)) == {"A", "C"}
    take(sqlite, adt("A40", "B", "MRG|A", "PID|2||D", "MRG|C"))
    assert due(sqlite) == ["B", "D"]
    take(sqlite, adt("A18", "E", "MRG||||B", msh_12="2.3"), merge("D", "F", "A34"))
    assert due(sqlite) == ["E", "F"]


def test_the_change_of_another_kind_of_id_merges_nobody(sqlite):
    take(sqlite, adt("A01", "7"), adt("A47", "", "MRG|7^^^^NH", pid_3="B^^^^MR~8^^^^NH"))
    assert states(sqlite) == {"7": "screen", "B": "screen"}


def test_a_circle_ends_at_the_id_that_the_hospital_chose_last(sqlite):
    live(sqlite, "A", "refer")
    take(sqlite, merge("A", "B", minutes_ago=9), merge("B", "C", minutes_ago=8), merge("A", "C"))
    take(sqlite, merge("C", "A", minutes_ago=20))
    assert due(sqlite) == ["C"]
    take(sqlite, merge("C", "A"))
    assert states(sqlite) == {"A": "rescreen", "B": "no-baby", "C": "no-baby"}
    assert "MRG-1" in answers(sqlite, merge("B", "stranger"))[0]


def test_a_message_for_the_old_id_reaches_the_survivor_and_renames_nobody(sqlite):
    take(sqlite, adt("A01", "A", pid_5="Girl", pid_30="Y"), merge("A", "B"))
    take(sqlite, adt("A03", "A", pid_5="Girl", pid_30="N"))
    assert (due(sqlite), details(sqlite, "B").name) == (["B"], "Ada Okafor")
    assert baby(sqlite, "B").standing.left_unscreened


def test_another_baby_under_the_old_id_is_not_taken_for_the_survivor(sqlite):
    take(sqlite, merge("A", "B"))
    assert "PID-3: the id is retired" in answers(sqlite, adt("A01", "A", pid_7=born(0)))[0]


def test_the_old_record_takes_no_test_or_detail(sqlite):
    test = screen(sqlite, "C", "refer", "refer")
    take(sqlite, merge("A", "B"))
    with pytest.raises(EegdError, match="merged A into B"):
        changes.move(sqlite, changes.Move([("cot", test)], "A", "slip", "ann"))
    with pytest.raises(EegdError, match="merged A into B"):
        changes.set_details(sqlite, row_of(sqlite, "A").id, Details(risks=("cmv",)), 0, "ann")


def test_a_sheet_that_the_merge_makes_wrong_is_listed_under_the_survivor(sqlite):
    live(sqlite, "A", "pass")
    live(sqlite, "B", "refer")
    changes.note_parents_told(sqlite, baby(sqlite, "A").id, "cleared")
    take(sqlite, merge("A", "B"))
    assert [e.patient for e in lists.find(sqlite, lists.Selection(wrong_sheet=True), 9)] == ["B"]


def test_a_withdrawn_merge_takes_its_pass_back(database):
    live(database, "A", "pass")
    take(database, merge("A", "B"))
    merging.undo(database, row_of(database, "A").id, "ann")
    assert states(database) == {"A": "cleared", "B": "screen"}


def test_a_merge_outlasts_a_restore(database, tmp_path):
    live(database, "A", "refer")
    live(database, "B", "pass", days_ago=2)
    back_up(database, tmp_path / "backup.db")
    take(database, merge("A", "B"))
    restore(database, tmp_path / "backup.db", tmp_path / "undo.db")
    assert states(database) == {"A": "no-baby", "B": "rescreen"}
    screen(database, "A", "refer", "refer")
    assert states(database) == {"A": "no-baby", "B": "audiologist"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_no_history_of_merges_loses_a_refer_a_risk_or_a_missing_try(tmp_path, seed):
    with contextlib.closing(Database(tmp_path)) as database:
        check_history(database, random.Random(seed), tmp_path)


def check_history(database, rng, folder):
    """The model knows only which ids are one baby, and what happened under each.

    Every test was made before any merge, and arrives at any time.
    """
    group = {patient: {patient} for patient in "ABCD"}
    screens, risks, lost = [], set(), set()
    back_up(database, folder / "backup.db")
    for step in range(14):
        patient, other = rng.sample("ABCD", 2)
        deed = rng.choice([*SCREENS, "pass", "merge", "merge", "merge", "cmv", "lost", "closed"])
        if deed == "merge":
            before = [baby(database, each) for each in (patient, other)]
            message = merge(patient, other, minutes_ago=rng.randrange(9))
            if code_of(*answers(database, message)) == "AA":
                joined = group[patient] | group[other]
                group |= dict.fromkeys(joined, joined)
            if any(each and each.standing.state in ("audiologist", "waiting") for each in before):
                assert any(baby(database, each).standing.step for each in (patient, other))
        elif deed in SCREENS:
            screens.append((patient, deed, days_ago := rng.uniform(1, 9)))
            screen(database, patient, *SCREENS[deed], days_ago=days_ago, device=f"cot{step}")
        else:
            with contextlib.suppress(EegdError):  # A start is refused once an audiologist is owed.
                live(database, patient, deed, step)
                {"cmv": risks, "lost": lost}.get(deed, set()).add(patient)
        if step == 10 and rng.random() < 0.3:
            restore(database, folder / "backup.db", folder / "undo.db")
        listed = states(database)
        for ids in {frozenset(each) for each in group.values() if each & listed.keys()}:
            (survivor,) = (each for each in ids if listed[each] != "no-baby")
            own = register.baby(database, row_of(database, survivor).id)
            made = [each for each in screens if each[0] in ids]
            refers, passes = ([e for e in made if e[1] == word] for word in ("refer", "pass"))
            assert len(own.record.attempts) == len(made)
            assert bool(own.record.details.risks) == bool(risks & ids)
            assert bool(own.standing.missing) == bool(lost & ids)
            if own.standing.cleared:
                assert passes
                assert len(refers) < 2
                assert not (risks | lost) & ids
                assert all(any(p[2] < r[2] for p in passes) for r in refers)
