"""Text and YAML as editors save them, and the limits."""

import pytest

from ekf_slam_ros.core.errors import SlamError
from ekf_slam_ros.files import text
from ekf_slam_ros.files.text import read_text, read_yaml


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "file.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(saved, encoding, end):
    assert read_yaml(saved(f"a: dör{end}b: 2{end}", encoding)) == {"a": "dör", "b": 2}


def test_an_unknown_code_page_may_be_in_a_comment_but_not_in_a_value(saved):
    assert read_yaml(saved("# карта\na: 1", "cp1251")) == {"a": 1}
    assert read_yaml(saved(b"# \xe9\na: d\xc3\xb6r")) == {"a": "dör"}
    with pytest.raises(SlamError, match=r"line 2: .*UTF-8"):
        read_yaml(saved("a: 1\nb: карта", "cp1251"))


def test_numbers_are_read_as_people_mean_them(saved):
    document = read_yaml(saved("a: 1e-3\nb: 007\nc: no\nd: 0,25\ne: 1,250\nf: '5'\ng: −2"))
    assert list(document.values()) == [0.001, "007", "no", 0.25, "1,250", "5", -2]


def test_tabs_indent_where_their_meaning_is_plain(saved):
    assert read_yaml(saved("a:\n\t- b: 1\n\t\tc: 2")) == {"a": [{"b": 1, "c": 2}]}
    assert read_yaml(saved("a:\n    b: 1\n\tc: 2")) == {"a": {"b": 1, "c": 2}}
    with pytest.raises(SlamError, match="line 4: a tab"):
        read_yaml(saved("a:\n  b:\n    c: 1\n\td: 2"))


def test_anchors_and_merges(saved):
    assert read_yaml(saved("a: &x {b: 1, c: 2}\nd: {<<: *x, c: 3}"))["d"] == {"b": 1, "c": 3}


def chain(width, levels):
    rows = (f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * width)}]" for n in range(1, levels))
    return "\n".join(["k0: &k0 [1]", *rows])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a: 1\nb: [1, 2\nc: 3", "line 3"),
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is also on line 1"),
        ("a: 1\n---\na: 2", "second YAML document"),
        ("a: &a [*a]", "not defined"),
        ("[" * 100_000, "nesting"),
        (chain(1, 100), "nesting"),
        (chain(10, 12), "1,000,000 values"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
    ],
    ids=range(8),
)
def test_refusals_name_the_file_and_the_fault(saved, content, words):
    with pytest.raises(SlamError, match=f"file.yaml.*{words}"):
        read_yaml(saved(content))


def test_a_tag_never_runs_code(saved):
    assert read_yaml(saved("a: !!python/object/apply:os.getcwd []")) == {"a": []}


def test_size_and_absence(saved):
    with pytest.raises(SlamError, match="limit of 1 MB"):
        read_text(saved("x" * (text.MEGABYTE + 1)), text.MEGABYTE)
    with pytest.raises(SlamError, match="No such file"):
        read_yaml("~no_such_user/file.yaml")


@pytest.mark.parametrize("name", ["Größe", "estação", "café", "porte à gauche", "Öl", "5° – l’est"])
def test_western_accents_are_read(saved, name):
    assert read_yaml(saved(f"a: {name}", "cp1252")) == {"a": name}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *((name, "gbk") for name in ("门", "A区", "tag门1", "柱子", "园1门")),
        *(("門", "big5"), ("一", "big5"), ("ア", "shift_jis"), ("北", "shift_jis")),
        *(("문", "euc_kr"), ("б1", "cp1251"), ("да", "cp1251")),
    ],
)
def test_a_short_name_in_another_script_is_not_garbled(saved, name, encoding):
    with pytest.raises(SlamError, match=r"line 1: .*encoding.*UTF-8"):
        read_yaml(saved(f"a: {name}\n", encoding))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_zeros_after_a_power_cut_may_follow_only_a_whole_line(saved, encoding):
    assert read_yaml(saved("a: 1\nb: 25\n".encode(encoding) + bytes(101))) == {"a": 1, "b": 25}
    with pytest.raises(SlamError, match="power cut"):
        read_yaml(saved("a: 1\nb: 2".encode(encoding) + bytes(101)))
