"""Reading users' text files in any encoding, and refusing files that are not text."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safeskip.errors import InputError
from safeskip.scenarios import loader
from safeskip.text import decode, read_text

UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "données.txt"


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_reads_the_same_in_every_form(path, encoding, mark, end):
    text = "# 速度 für 🚗\nspeed: 12\n"
    path.write_bytes((mark + text.replace("\n", end)).encode(encoding))
    assert read_text(path, 1000) == text


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "Durée;Vitesse à l'arrêt;Größe (m/s²)\n0;1\n"),
        ("cp1251", "Время в секундах;Скорость автомобиля\n0;1\n"),
        ("cp932", "これは先行車の速度の記録です\n時間,速度\n0,1\n"),
    ],
)
def test_legacy_code_pages_are_guessed_with_a_warning(path, encoding, text):
    path.write_bytes(text.encode(encoding))
    with pytest.warns(UserWarning, match=f"was read as {encoding}"):
        assert read_text(path, 1000) == text


def test_a_stray_byte_spoils_only_itself(path):
    assert decode("Größe über Straße ".encode() + b"\xe9", path) == "Größe über Straße \ufffd"


def test_a_markdown_fence_copied_with_yaml_is_reported():
    with pytest.raises(InputError, match=r"line 1: ``` belongs to the page"):
        loader.parse("```yaml\ncases: 5\n```\n", "mine.yaml")


def test_the_limit_is_inclusive(path):
    path.write_text("x" * 10)
    assert read_text(path, 10) == "x" * 10
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(path, 9)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "folder"),
        (os.mkfifo, "not a regular file"),
        (lambda path: path.symlink_to(path), "cannot be read"),
        (lambda path: path.write_bytes(b"PK\x03\x04sheet"), "save as CSV"),
        (lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "binary"),
        (lambda path: path.write_bytes(bytes(64)), "binary"),
        (lambda path: path.write_bytes(b"\xef\xbb\xbfa\nb\xff"), "line 2.*UTF-8"),
    ],
)
def test_refusals_name_the_file_and_the_cause(path, make, cause):
    make(path)
    with pytest.raises(InputError, match=f"données.txt.*{cause}"):
        read_text(path, 1000)


@settings(derandomize=True, database=None, deadline=None)
@given(st.binary(max_size=60))
def test_any_bytes_give_text_or_an_input_error(data):
    try:
        text = decode(data, "file")
    except InputError:
        return
    assert not {"\r", "\0", "\ufeff"} & set(text)
