"""What each tracker and each language calls things. The profiles are the TOML files beside this."""

import tomllib
from importlib.resources import files
from typing import Any

Profile = dict[str, Any]


def _loaded(folder: str) -> dict[str, Profile]:
    paths = sorted((files(__package__) / folder).iterdir(), key=lambda path: path.name)
    return {path.name[:-5]: tomllib.loads(path.read_text("utf-8")) for path in paths}


LANGUAGES, TRACKERS = _loaded("languages"), _loaded("trackers")
# Of two columns in one role, the one that an earlier profile names is used.
_ALL = [LANGUAGES["en"], *TRACKERS.values(), *(p for c, p in LANGUAGES.items() if c != "en")]


def items(text: str) -> list[str]:
    """The names between the commas of an entry."""
    return [" ".join(name.split()) for name in text.split(",") if name.strip()]


def of(profile: Profile, section: str, entry: str) -> list[str]:
    """One profile's names. One with {} stands for a name with each of its words for faults."""
    names = items(profile.get(section, {}).get(entry, ""))
    faults = items(profile.get("words", {}).get("fault", ""))
    return [n.replace("{}", word) for n in names for word in (faults if "{}" in n else [""])]


def pooled(section: str, entry: str) -> list[str]:
    """The names of all profiles, since an export may mix languages."""
    return list(dict.fromkeys(name for profile in _ALL for name in of(profile, section, entry)))
