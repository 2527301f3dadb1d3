"""A gateway's settings."""

from dataclasses import dataclass, field
from pathlib import Path

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_DATA_DIR = Path("posfee-data")
DEFAULT_LEDGER = "default"


@dataclass(frozen=True)
class Settings:
    listen: str = DEFAULT_ADDRESS
    data_dir: Path = DEFAULT_DATA_DIR
    # Empty runs the embedded server in `data_dir`. It may hold a password.
    redis_url: str = field(default="", repr=False)
    ledger: str = DEFAULT_LEDGER
    min_replicas: int = 0
