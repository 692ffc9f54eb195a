import pytest

from homog import fingerprint

compute = fingerprint.method_fingerprint.__wrapped__


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_PACKAGE", tmp_path)
    (tmp_path / "model.py").write_bytes(b"a = 1\n")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "content", "counts"),
    [
        ("model.py", b"a = 2\n", True),
        ("sources/dialects.toml", b"", True),
        ("network/report/new.py", b"", True),
        ("model.py", b"a = 1\r\n", False),
        ("cli/main.py", b"", False),
        ("report/assets/page.css", b"", False),
        ("review/server.py", b"", False),
        ("network/__pycache__/kernel.nbi.tmp.1", b"", False),
        (".DS_Store", b"", False),
    ],
)
def test_only_what_can_change_a_result_counts(package, name, content, counts):
    before = compute()
    (package / name).parent.mkdir(parents=True, exist_ok=True)
    (package / name).write_bytes(content)
    assert (compute() != before) == counts


def test_a_library_counts_and_the_place_of_installation_does_not(package, tmp_path_factory, monkeypatch):
    before = compute()
    monkeypatch.setattr(fingerprint, "_PACKAGE", package.rename(tmp_path_factory.mktemp("other") / "homog"))
    assert compute() == before
    monkeypatch.setattr(fingerprint, "version", lambda library: "99")
    assert compute() != before
