"""Which hosts are this machine."""

import ipaddress


def is_loopback(host: str) -> bool:
    """By its spelling alone: a name is never looked up, since its answer can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
