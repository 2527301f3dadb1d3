"""deploy/, as a container would see it. Only addresses and mounted folders are changed."""

import re
import shutil

import yaml

from tests.support.processes import RedisProcess
from tests.support.rig import ANY_PORT, PATH, ROOT, program, run

DEPLOY = ROOT / "deploy"


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


def manifest(name):
    return documents(name)[0]


def pod(name):
    return manifest(f"kubernetes/{name}.yaml")["spec"]["template"]["spec"]


def launch_of(platform, service):
    """The arguments and the environment that a platform gives a service's container."""
    if platform == "compose":
        found = manifest("compose.yaml")["services"][service]
        return found["command"], found["environment"]
    (found,) = pod(service)["containers"]
    return found["args"], {each["name"]: each["value"] for each in found["env"]}


def make_secrets(folder):
    program("openssl")
    shutil.copytree(DEPLOY, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("secrets"))
    made = run(folder / "make-secrets.sh", PATH=PATH)
    assert made.returncode == 0, made.stderr
    return folder / "secrets"


class Site:
    """One installation, on Debian's Redis: like the image's, it is a Redis 7 and not a Valkey."""

    def __init__(self, folder, secrets):
        self.folder, self.secrets = folder, secrets
        users = (secrets / "redis/users.acl").read_text()
        self.redis = RedisProcess(folder / "redis", program("redis-server"), users)

    def variables(self, platform, service):
        def moved(text):
            text = text.replace("/etc/posfee", f"{self.secrets}/{service}")
            text = text.replace("/var/lib/posfee", str(self.folder))
            return re.sub(r"^[0-9.]+:\d+$", ANY_PORT, text).replace(
                "redis:6379", self.redis.address
            )

        return {name: moved(value) for name, value in launch_of(platform, service)[1].items()}

    def login(self, holder, target):
        return {
            "POSFEE_TARGET": target,
            "POSFEE_TLS_CA": str(self.secrets / "clients/ca.crt"),
            "POSFEE_TOKEN_FILE": str(self.secrets / f"clients/{holder}.token"),
        }
