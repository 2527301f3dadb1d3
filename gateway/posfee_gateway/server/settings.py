"""A gateway's settings. Making them checks them, and opens no file and no socket."""

from dataclasses import dataclass, field
from pathlib import Path

from posfee_engine.ledger.errors import BadSetup, Invalid
from posfee_engine.maintenance.policy import Retention, parse_duration
from posfee_gateway.server.access.secret_files import check_login
from posfee_gateway.server.addresses import Address

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_DATA_DIR = Path("posfee-data")
ARCHIVE_SUBDIR = "archive"
DEFAULT_LEDGER = "default"

_RANGES = {
    "min_replicas": (0, 100),
    "retain_records": (0, 10**15),
    "max_reads": (1, 2_000),
    "max_writes": (1, 2_000),
    "max_streams": (1, 2_000),
    "max_state_streams": (1, 2_000),
    "keepalive": (1, 86_400),
    "shutdown_grace": (0, 3_600),
}


@dataclass(frozen=True)
class Settings:
    listen: str = DEFAULT_ADDRESS
    data_dir: Path = DEFAULT_DATA_DIR
    # Empty runs the embedded server in `data_dir`. It may hold a password.
    redis_url: str = field(default="", repr=False)
    ledger: str = DEFAULT_LEDGER
    min_replicas: int = 0
    redis_password_file: Path | None = None
    witness_file: Path | None = None

    # With the embedded server, None is a folder in `data_dir`.
    archive_dir: Path | None = None
    # Empty and 0 set no limit.
    retain_for: str = ""
    retain_records: int = 0

    server_cert: Path | None = None
    server_key: Path | None = None
    client_ca: Path | None = None
    access_file: Path | None = None
    allow_insecure: bool = False

    # Empty opens no port.
    metrics_listen: str = ""
    health_listen: str = ""

    max_reads: int = 64
    max_writes: int = 128
    max_streams: int = 128
    max_state_streams: int = 8
    # In seconds.
    keepalive: int = 30
    shutdown_grace: int = 30

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if not least <= getattr(self, name) <= most:
                raise _invalid(name, f"must be from {least} to {most}")
        for name, needed in (
            ("server_cert", "server_key"),
            ("server_key", "server_cert"),
            ("client_ca", "server_cert"),
            ("redis_password_file", "redis_url"),
            ("min_replicas", "redis_url"),
        ):
            if getattr(self, name) and not getattr(self, needed):
                raise _invalid(name, f"needs {flag_of(needed)}")
        check_login(self.redis_url)
        if not self.retention().directory and (self.retain_for or self.retain_records):
            limit = "retain_for" if self.retain_for else "retain_records"
            raise _invalid(limit, "needs --archive-dir when --redis-url is given")
        fixed = [address for address in self.addresses().values() if address.port]
        if len(set(fixed)) < len(fixed):
            raise _invalid(
                "listen", "the API, metrics and health each need an address of their own"
            )
        if self.missing_protection and not self.allow_insecure:
            raise BadSetup(
                "INSECURE_ADDRESS",
                f"{self.listen} is open to other machines, so it needs {self.missing_protection}; "
                "pass --allow-insecure only if something else protects it",
            )

    def addresses(self) -> dict[str, Address]:
        """Every address to listen on, by the name of its setting."""
        names = (
            "listen",
            *(each for each in ("metrics_listen", "health_listen") if vars(self)[each]),
        )
        return {name: Address.parse(getattr(self, name), flag_of(name)) for name in names}

    def retention(self) -> Retention:
        return Retention(
            self.archive_dir or (None if self.redis_url else self.data_dir / ARCHIVE_SUBDIR),
            parse_duration(self.retain_for, flag_of("retain_for")) if self.retain_for else None,
            self.retain_records or None,
        )

    @property
    def missing_protection(self) -> str:
        """What the API's address calls for and does not have, or ""."""
        if self.addresses()["listen"].is_loopback:
            return ""
        protections = {
            "TLS (--server-cert, --server-key)": self.server_cert,
            "tokens (--access-file)": self.access_file,
        }
        return " and ".join(name for name, present in protections.items() if not present)


def flag_of(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def _invalid(setting: str, problem: str) -> Invalid:
    return Invalid(flag_of(setting), problem, "INVALID_SETTING")
