"""Settings, read from `OBLIGOR_*` environment variables."""

import os
from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.errors import TooLarge

MEGABYTE = 2**20


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OBLIGOR_", frozen=True, env_ignore_empty=True)

    database_url: str = "sqlite:///obligor.db"
    first_key: SecretStr | None = Field(None, min_length=24)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    worker_slots: PositiveInt = min(4, max(1, (os.cpu_count() or 1) - 1))
    worker_timeout_seconds: PositiveFloat = 15

    max_body_mb: PositiveFloat = 256
    max_workbook_mb: PositiveFloat = 512
    max_rows: PositiveInt = 3_000_000
    max_items: PositiveInt = 100_000
    max_nesting: PositiveInt = 32
    max_maturity_years: PositiveFloat = 150
    max_model_dimension: PositiveInt = 48
    max_work: PositiveFloat = 4e9
    max_job_seconds: PositiveFloat = 3600
    max_queue_depth: PositiveInt = 20_000
    max_wait_seconds: PositiveFloat = 30
    max_requests_per_second: PositiveFloat = 5000

    def beyond(self, limit: str, what: str) -> tuple[str, str]:
        """The detail of a refusal, and the variable that sets the limit."""
        variable = f"OBLIGOR_{limit.upper()}"
        return f"{what} is past the limit of {getattr(self, limit):,.10g} ({variable})", variable

    def too_large(self, limit: str, what: str) -> TooLarge:
        detail, variable = self.beyond(limit, what)
        return TooLarge("limit_exceeded", detail, limit=variable)

    def require_within(self, limit: str, amount: float, what: str) -> None:
        if amount > getattr(self, limit):
            raise self.too_large(limit, f"{what}, {amount:,.10g},")
