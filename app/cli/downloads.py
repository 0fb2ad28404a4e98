"""Get a page from a public site, patiently."""

import time

from app.cli.common import UNREACHABLE, Failure

_PAUSES = (0.5, 2.0, 8.0)


def page(site: str, path: str, query: dict[str, str], what: str) -> str:
    import httpx

    timeout = httpx.Timeout(60, connect=10)
    with httpx.Client(base_url=site, timeout=timeout, follow_redirects=True) as http:
        for pause in (*_PAUSES, None):
            try:
                response = http.get(path, params=query)
            except httpx.RequestError as error:
                fault = str(error) or type(error).__name__
            else:
                if response.is_success:
                    return response.text.lstrip("\ufeff")
                fault = f"status {response.status_code}"
                if (
                    response.is_client_error
                    and response.status_code != httpx.codes.TOO_MANY_REQUESTS
                ):
                    break
            if pause:
                time.sleep(pause)
    raise Failure(f"{what} could not be downloaded ({fault}); nothing was stored", UNREACHABLE)
