"""From a text file's bytes to UTF-8, whatever its own encoding."""

import codecs
import re
from collections import Counter

from survest._core.words import argument
from survest.exceptions import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Western European text holds beyond ASCII. Other alphabets, read in its code page, come out as long runs of it.
_WESTERN = re.compile("[À-ÖØ-öø-ÿœŒ°µ±²³×÷€£§©®«»‰–—‘’“”„…ºª¿¡·´¹¼½¾•†‡™šŠžŽ\u00a0]{1,3}")
_EAST_ASIAN = re.findall(
    r"\w+",
    "big5 big5hkscs cp932 cp949 cp950 euc_jis_2004 euc_jisx0213 euc_jp euc_kr gb18030 gb2312 gbk johab shift_jis "
    "shift_jis_2004 shift_jisx0213",
)
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
_WORD_BEYOND_ASCII = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_CONTROL = [*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20)]
_ALL_BUT_CONTROL = bytes(each for each in range(256) if each not in _CONTROL)
_BLOCK = 2**18
_NOT_TEXT = "The file is neither text nor a workbook that can be read. Save it as CSV, xlsx, xls or ods."


def _marked(raw: bytes) -> str | None:
    """The encoding that the bytes themselves declare, by a mark or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def _code_page(raw: bytes) -> str:
    """A table has too few words for statistics alone, so the commonest code page is taken wherever it makes sense."""
    from charset_normalizer import from_bytes

    if all(_WESTERN.fullmatch(run) for run in set(_BEYOND_ASCII.findall(raw.decode("cp1252", "replace")))):
        return "cp1252"
    words = dict.fromkeys(word for word in re.split(rb"[\r\n,;\t]", raw) if not word.isascii())
    # In Chinese, Japanese and Korean, most bytes beyond ASCII have another beside them.
    runs = Counter(len(run) > 1 for run in re.findall(rb"[\x80-\xff]+", b" ".join(words)))
    excluded = ["utf_16", "utf_16_be", "utf_16_le", *_EAST_ASIAN * (runs[False] > 2 * runs[True])]
    best = from_bytes(b" ".join(words), cp_exclusion=excluded).best()
    return "latin-1" if best is None else best.encoding


def _decoded(raw: bytes, encoding: str | None, assumed: list[str]) -> str:
    chosen = encoding or _marked(raw)
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(
            f"{argument('encoding', encoding)} is not the name of an encoding, such as 'cp1252'."
        ) from None
    except UnicodeError as error:
        if chosen is not None:
            raise DataError(
                f"The file is not in {chosen} throughout ({error}). Name its own with {argument('encoding')}."
            ) from None
        if re.search("[À-ÿ]", raw.decode("utf-8", "ignore")) and raw.decode("utf-8", "replace").count(
            "\ufffd"
        ) < raw.count(0xC3):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"The file is UTF-8, but line {line} is in another encoding. "
                f"Type it again, or set {argument('encoding')}."
            ) from None
        chosen = _code_page(raw)
        text = raw.decode(chosen, "replace")
        example = _WORD_BEYOND_ASCII.search(text)
        reading = f", so that it holds {example[0]!r}" if example else ""
        assumed.append(f"its encoding is {chosen}{reading} (if not, set {argument('encoding')})")
    return text


def as_utf8(raw: bytes, encoding: str | None, assumed: list[str]) -> bytes:
    """The text, in UTF-8. A code page that had to be guessed is added to `assumed`."""
    if encoding is not None or _marked(raw) or not raw.isascii():
        raw = _decoded(raw, encoding, assumed).removeprefix("\ufeff").encode(errors="replace")
    if any(raw[k : k + _BLOCK].translate(None, _ALL_BUT_CONTROL) for k in range(0, len(raw), _BLOCK)):
        raise DataError(_NOT_TEXT)
    if re.match(rb"\s*(<(!doctype|html|table|\?xml)|%PDF|\{\\rtf)", raw, re.IGNORECASE):
        raise DataError("The file is a web page or a document, whatever its name. Save its table as CSV or xlsx.")
    return raw.rstrip(b"\x1a")
