"""From terms to cash flows and yields."""
