"""The secrets of docker-compose.yml: `python -m gridlane.provision DIR` fills one folder a party.

Secrets that exist are kept, so a restart locks nobody out.
"""

import secrets
import sys
from pathlib import Path

from gridlane.addresses import USUAL_PORTS, Services, save_services, write_private

STORE_SETTINGS = "appendonly yes\nappendfsync always\nmaxmemory-policy noeviction\n"


def provision(root: Path) -> None:
    for party in (*USUAL_PORTS, "client"):
        (root / party).mkdir(mode=0o700, parents=True, exist_ok=True)
    for party in USUAL_PORTS:
        password = _secret(root / party / "redis_password")
        write_private(root / party / "redis.conf", f"requirepass {password}\n{STORE_SETTINGS}")
    for operator in ("tso", "dso"):
        write_private(
            root / "coordinator" / f"{operator}_token", _secret(root / operator / "coordinator_token")
        )
    services = Services(
        **{f"{party}_url": f"http://127.0.0.1:{port}" for party, port in USUAL_PORTS.items()},
        coordinator_token=_secret(root / "coordinator" / "user_token"),
        tso_token=_secret(root / "tso" / "owner_token"),
        dso_token=_secret(root / "dso" / "owner_token"),
    )
    save_services(services, root / "client" / "services.json")


def _secret(path: Path) -> str:
    if not path.exists():
        write_private(path, secrets.token_hex())
    return path.read_text(encoding="utf-8").strip()


if __name__ == "__main__":
    provision(Path(sys.argv[1]))
