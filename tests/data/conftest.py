import pytest

from srgm_jax import InputError, read


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def series(saved):
    """Read content or a source: name to (time, faults) rows, to failure times, or to a problem."""

    def describe(source, **options):
        found = read(saved(source) if isinstance(source, str | bytes) else source, **options)
        described = {}
        for i, name in enumerate(found.names):
            rows = slice(found.offsets[i], found.offsets[i + 1])
            time, faults = found.time[rows].tolist(), found.faults[rows].tolist()
            values = time if found.is_times[i] else list(zip(time, faults, strict=True))
            described[name] = found.problem[i] or values
        return described

    return describe


@pytest.fixture
def totals(series):
    """Read counts or a bug list: name to its number of faults."""

    def count(source, **options):
        found = series(source, **options)
        return {name: sum(faults for _, faults in rows) for name, rows in found.items()}

    return count


@pytest.fixture
def refusal(series):
    """The message with which reading stops."""

    def message(source, **options):
        with pytest.raises(InputError) as stopped:
            series(source, **options)
        return str(stopped.value)

    return message
