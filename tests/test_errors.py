import pytest

from clic.errors import ClicError, ClicWarning, import_extra, warn
from clic.limits import explaining_memory


def test_a_name_stays_text_in_a_terminal():
    name, shown = "\x1b]0;größe\x07\r\x9b\u202e", r"\x1b]0;größe\x07\r\x9b\u202e"
    with pytest.warns(ClicWarning) as said:
        warn(name)
    assert str(said[0].message) == str(ClicError(name)) == shown


@pytest.mark.parametrize("code", ["raise TypeError('a clash')", "import a_clash"])
def test_an_extra_that_is_installed_but_fails_to_import_is_explained(code, tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ClicError, match=r"installed but cannot be imported .*a.clash"):
        import_extra("broken_extra", "omics", "Reading")


def test_no_room_for_a_thread_is_explained():
    with pytest.raises(ClicError, match="ulimit"), explaining_memory("The run", ""):
        raise RuntimeError("can't start new thread")
