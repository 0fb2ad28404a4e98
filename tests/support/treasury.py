"""A local stand-in for the Treasury's and the New York Fed's sites, with made-up rates."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

_ADDRESS = (
    "/resource-center/data-chart-center/interest-rates/daily-treasury-rates.csv/{0}/all"
    "?type=daily_treasury_yield_curve&field_tdr_date_value={0}&page=&_format=csv"
)
_FILES = {
    2021: "",
    2024: (
        'Date,"3 Mo","1 Yr","2 Yr","5 Yr","7 Yr","10 Yr","30 Yr"\n'
        "12/31/2024,4.4,4.2,4.3,4.4,4.5,4.6,4.8\n01/02/2024,5.5,4.8,4.3,3.9,3.9,4.0,\n"
    ),
    2025: (
        'Date,"1.5 Month","3 Mo","1 Yr","2 Yr","5 Yr","7 Yr","10 Yr","30 Yr"\n'
        "12/31/2025,3.2,3.1,3.1,3.3,3.9,4.2,4.6,5.5\n"
    ),
}
_SOFR = {
    "/api/rates/secured/sofr/search.json?startDate=2024-03-14&endDate=2024-03-15": (
        '{"refRates": [{"effectiveDate": "2024-03-15", "type": "SOFR", "percentRate": 0.05},'
        '{"effectiveDate": "2024-03-14", "type": "SOFR", "percentRate": 0.01}]}'
    )
}


@contextmanager
def treasury_site():
    """Its address. The first request gets a 503, and an unknown year a 404."""
    pages, busy = {_ADDRESS.format(year): text for year, text in _FILES.items()} | _SOFR, [True]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(503 if busy and busy.pop() else 200 if self.path in pages else 404)
            self.end_headers()
            self.wfile.write(pages.get(self.path, "").encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
