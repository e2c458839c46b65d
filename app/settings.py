"""The service's settings, read from PRICEBOUND_* environment variables."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from platformdirs import user_data_path
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from engines.limits import DEFAULT_LIMITS, Limits

MEGABYTE = 2**20


class JsonLimits(NamedTuple):
    """Caps on a JSON document that are checked before it is parsed."""

    depth: int = 32
    memory_bytes: int = DEFAULT_LIMITS.memory_bytes


def usable_cpus() -> int:
    """The CPUs this process may use: its affinity, lowered to a container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cpus, round(int(quota) / int(period))))
    except (OSError, ValueError):
        return cpus


class Settings(BaseSettings):
    """Everything an operator can set. docs/operations.md explains each."""

    model_config = SettingsConfigDict(env_prefix="PRICEBOUND_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: PositiveInt = Field(default_factory=usable_cpus)
    api_keys: SecretStr | None = None
    data_dir: Path = Field(default_factory=lambda: user_data_path("pricebound", appauthor=False))
    database_url: SecretStr | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    warm_up: bool = True

    max_body_bytes: PositiveInt = 32 * MEGABYTE
    max_job_body_bytes: PositiveInt = 512 * MEGABYTE
    max_buffered_bytes: PositiveInt = 1024 * MEGABYTE
    max_batch_requests: PositiveInt = 10_000
    # The parser itself stops at 200 levels.
    max_json_depth: Annotated[int, Field(ge=8, le=200)] = JsonLimits().depth
    max_schedule_dates: PositiveInt = DEFAULT_LIMITS.schedule_dates
    max_tree_steps: PositiveInt = DEFAULT_LIMITS.tree_steps
    max_counted_steps: PositiveInt = DEFAULT_LIMITS.counted_steps
    max_time_limit: PositiveFloat = DEFAULT_LIMITS.time_limit
    max_memory_bytes: PositiveInt = DEFAULT_LIMITS.memory_bytes
    max_worker_bytes: PositiveInt = 380 * MEGABYTE
    max_queue: Annotated[int, Field(ge=0)] = 256
    body_timeout: PositiveFloat = 60.0

    max_study_points: PositiveInt = 100_000
    max_job_rows: PositiveInt = 1_000_000
    max_active_jobs: PositiveInt = 1_000
    job_retention_days: PositiveFloat | None = None
    job_takeover_seconds: Annotated[float, Field(ge=1)] = 10.0

    @field_validator("api_keys")
    @classmethod
    def _has_a_key(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None and not keys.get_secret_value().replace(",", "").strip():
            raise ValueError("holds no key; unset it to serve without keys")
        return keys

    @property
    def uploads_dir(self) -> Path:
        """Where a job's body lies while it is checked."""
        return self.data_dir / "uploads"

    @cached_property
    def limits(self) -> Limits:
        """The caps that the engines enforce."""
        return Limits(
            schedule_dates=self.max_schedule_dates,
            tree_steps=self.max_tree_steps,
            counted_steps=self.max_counted_steps,
            time_limit=self.max_time_limit,
            memory_bytes=self.max_memory_bytes,
        )

    @cached_property
    def json_limits(self) -> JsonLimits:
        """The caps on a JSON body."""
        return JsonLimits(self.max_json_depth, self.max_memory_bytes)


def load_settings(**overrides: Any) -> Settings:
    """The environment's settings, then the overrides that are not None. A bad one ends the program with its name."""
    given = {name: value for name, value in overrides.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as invalid:
        # The values are left out, as one may be a secret.
        faults = [(str(error["loc"][0]), error["msg"]) for error in invalid.errors()]
        lines = [f"{f'--{name}' if name in given else f'PRICEBOUND_{name.upper()}'}: {why}" for name, why in faults]
        raise SystemExit("\n".join(f"pricebound: {line}" for line in lines)) from None
