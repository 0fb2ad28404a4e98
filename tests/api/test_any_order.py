"""Whatever is stored later, and in whatever order, an earlier reply can be had again."""

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from tests.support.resources import delete_all

DATES = ("2025-06-02", "2025-06-03", "2025-06-04")
IDS = ("A", "B", "C")
ALIAS_OF = {"A": "a", "B": "b", "C": "c"}
NAMES = (*IDS, *ALIAS_OF.values())
PINS = ("revision", "positions_revision", "bonds_revision", "fixings_revisions", "models")
FLAT = {"kind": "zero_curve", "tenors": [1], "zero_rates": [0.04]}

dates, ids, names = map(st.sampled_from, (DATES, IDS, NAMES))
prices, faces = st.integers(90, 105), st.sampled_from([0, 1e6, 2e6, -5e5])


def terms(bond, coupon=0.05, aliases=None):
    aliases = [ALIAS_OF[bond]] if aliases is None else aliases
    return {
        "id": bond,
        "issuer": bond,
        "coupon": coupon,
        "maturity": "2035-03-15",
        "aliases": aliases,
    }


def figures(reply):
    """The wording of an error may tell of what is stored now."""
    results = [
        one | {"error": one["error"]["type"]} if "error" in one else one for one in reply["results"]
    ]
    return results, reply.get("totals")


class Desk(RuleBasedStateMachine):
    api = None

    def __init__(self):
        super().__init__()
        self.replies, self.runs, self.models = [], [], []
        self.api.post("/v1/bonds", [terms("A")])
        self.fit("govt", DATES[0], 0.04)
        for date in DATES:
            self.quote(date, "b", 97)
        self.hold(DATES[0], {"a": 1e6, "b": 2e6}, False)

    @rule(bond=ids, coupon=st.sampled_from([0.04, 0.05]), aliases=st.lists(names, max_size=2))
    def store_terms(self, bond, coupon, aliases):
        self.api.post("/v1/bonds", [terms(bond, coupon, aliases)])

    @rule(bond=ids, action=st.sampled_from(["retire", "restore"]))
    def retire_a_bond(self, bond, action):
        assert self.api.send(f"/v1/bonds/{bond}/{action}").status_code in (200, 404)

    @rule(date=dates, name=names, price=prices)
    def quote(self, date, name, price):
        self.api.post("/v1/quotes/q", [{"date": date, "id": name, "clean_price": price}])

    @rule(
        date=dates,
        book=st.dictionaries(names, faces, min_size=1, max_size=2),
        replace=st.booleans(),
    )
    def hold(self, date, book, replace):
        rows = [{"date": date, "id": name, "notional": face} for name, face in book.items()]
        assert self.api.send("/v1/positions/p", rows, replace=replace).status_code in (200, 422)

    @rule(history=st.sampled_from(["quotes/q", "positions/p"]), date=dates, name=names)
    def remove(self, history, date, name):
        self.api.delete(f"/v1/{history}", start=date, end=date, id=name)

    @rule(
        name=st.sampled_from(["govt", "corp.A", "corp.B"]),
        date=dates,
        rate=st.sampled_from([0.03, 0.05]),
    )
    def fit(self, name, date, rate):
        model = {"name": name, "as_of": date, "parameters": FLAT | {"zero_rates": [rate]}}
        self.models.append(self.api.post("/v1/models", model)["id"])

    @rule(choice=st.integers(0, 9), action=st.sampled_from(["retire", "restore"]))
    def retire_a_model(self, choice, action):
        self.api.post(f"/v1/models/{self.models[choice % len(self.models)]}/{action}")

    @rule(
        date=dates,
        book=st.sampled_from(
            [{"positions": "p"}, {"bonds": {}}, {"items": [{"bond": "a"}, {"bond": "B"}]}]
        ),
    )
    def price(self, date, book):
        request = {"date": date, "quotes": "q", "model_by": ["corp.{issuer}", "govt"], **book}
        self.ask("prices", request)

    @rule()
    def attribute(self):
        request = {"start": DATES[0], "end": DATES[-1], "positions": "p", "quotes": "q"}
        self.ask("attribution", request | {"benchmark": "govt", "model_by": ["corp.{issuer}"]})

    @rule(date=dates)
    def close(self, date):
        request = {
            "date": date,
            "positions": "p",
            "quotes": "q",
            "model_by": ["corp.{issuer}", "govt"],
        }
        accepted = self.api.send("/v1/runs", {"name": "close", "date": date, "prices": request})
        if accepted.status_code == 202:
            live = self.api.post("/v1/prices", request)
            self.quote(date, "A", 50)
            self.store_terms("A", 0.06, ["b"])
            run = self.api.finished(accepted.json()["id"])
            stored = self.api.get(f"/v1/runs/{run['id']}/results")
            assert figures(stored)[0] == figures(live)[0]
            self.runs.append((run["id"], stored))

    def ask(self, route, request):
        response = self.api.send(f"/v1/{route}", request)
        assert response.status_code in (200, 404, 422), response.text
        if response.is_success:
            reply = response.json()
            pinned = request | {pin: reply[pin] for pin in PINS if reply.get(pin) is not None}
            self.replies.append((route, pinned, reply))

    def teardown(self):
        try:
            for route, pinned, reply in self.replies:
                assert figures(self.api.post(f"/v1/{route}", pinned)) == figures(reply)
            for run, stored in self.runs:
                assert self.api.get(f"/v1/runs/{run}/results") == stored
        finally:
            delete_all(self.api.context.database)


def test_every_reply_can_be_reproduced_from_what_it_stated(api):
    Desk.api = api
    run_state_machine_as_test(Desk, settings=settings(max_examples=25, stateful_step_count=25))


uploads = st.lists(
    st.tuples(st.sampled_from(["quotes/q", "positions/p"]), dates, names), max_size=10
)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(uploads=uploads, places=st.lists(st.integers(0, 10), min_size=3, max_size=3))
def test_the_order_of_terms_and_data_does_not_change_a_book(api, uploads, places):
    """Each upload corrects those before it, under either of the bond's ids."""
    data = [
        (
            history,
            [
                {
                    "date": date,
                    "id": name,
                    "clean_price" if "quotes" in history else "notional": 90 + n,
                }
            ],
        )
        for n, (history, date, name) in enumerate(
            [("quotes/q", DATES[0], "A"), ("positions/p", DATES[0], "a"), *uploads]
        )
    ]
    books = []
    for order in ([0, 0, 0], places):
        steps = list(data)
        for bond, place in zip(IDS, order, strict=True):
            steps.insert(place, ("bonds", [terms(bond)]))
        for route, rows in steps:
            api.post(f"/v1/{route}", rows)
        request = {"positions": "p", "quotes": "q", "model": FLAT}
        replies = [api.post("/v1/prices", request | {"date": date}) for date in DATES]
        books.append(
            [
                {r["id"]: (r["notional"], r["clean_price"]) for r in reply["results"]}
                for reply in replies
            ]
        )
        delete_all(api.context.database)
    assert books[0] == books[1]
