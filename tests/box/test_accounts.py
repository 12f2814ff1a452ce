from tests.support.alarms import fault, reported
from vidwatch.box.accounts import Accounts


def booked_s(accounts):
    return sum(each.end_s - each.start_s for each in accounts.take())


def test_faults_that_are_stated_again_and_again_are_booked_once():
    accounts = Accounts()
    script = fault("no_signal", "link", 2, 5), fault("no_signal", "link", 6, 7)
    for now_s in range(12):
        accounts.book("link", "main", reported(script, now_s), now_s)
    assert booked_s(accounts) == 4
    assert accounts.take() == []


def test_faults_of_one_type_that_overlap_are_booked_once():
    accounts = Accounts()
    legs = fault("leg_failure", "link", 4, 9), fault("leg_failure", "link", 2, 6)
    accounts.book("pair", "feed", legs, 10)
    assert booked_s(accounts) == 7


def test_a_link_and_an_input_of_one_name_have_an_account_each():
    accounts = Accounts()
    for kind in ("link", "input"):
        accounts.book(kind, "main", [fault("no_signal", "link", 2, 5)], 5)
    assert [each.kind for each in accounts.take()] == ["link", "input"]


def test_an_excused_fault_is_booked_only_from_when_the_excuse_ends():
    accounts, black = Accounts(), [fault("picture_loss", "unknown", 0)]
    for now_s in range(30):
        if now_s <= 20:
            accounts.excuse("input", "program", black, now_s)
        accounts.book("input", "program", black, now_s)
    assert booked_s(accounts) == 9


def test_a_settled_outage_is_booked_once_with_its_origin():
    accounts = Accounts()
    outage = fault("freeze", "source", 10, 20, id=1), fault("freeze", "link", 20, 70, id=1)
    for now_s in range(80, 200):
        accounts.settle("main", outage, now_s)
    booked = [(each.settled, each.start_s, each.end_s) for each in accounts.take()]
    assert booked == [("source", 10, 20), ("link", 20, 70)]
