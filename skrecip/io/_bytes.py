"""Load a path or a stream: decompress it within limits, detect its format, and decode text."""

import bz2
import codecs
import errno
import gzip
import io
import json
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from skrecip._runtime import require_memory
from skrecip.io._formats import BINARY_TABLES, DELIMITERS
from skrecip.io._parsing import ParseError, translate_library_errors
from skrecip.io._read_options import ReadOptions

type Source = str | os.PathLike[str] | IO[Any]

_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_NOT_A_FILE = re.compile(r"/$|(?:^|/)\.(?:DS_Store|_)[^/]*$")  # a directory, or macOS metadata
_CODECS: dict[tuple[bytes, ...], Any] = {
    (b"\x1f\x8b",): gzip,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2,
    (b"\xfd7zXZ",): lzma,
}

# Text expands 5 to 50 times. Data that exceeds both limits is treated as a decompression bomb.
_MAX_UNCHECKED_BYTES = 2**27
_MAX_EXPANSION_RATIO = 200
_CHUNK_BYTES = 2**24
_HEAD_BYTES = 2**20
_WORKING_COPIES = 4
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_CODE_FENCE = re.compile(rb"\A\s*```\w*(\n.*\n)```\s*\Z", re.DOTALL)
_ENCODING_ADVICE = "Specify its encoding, such as `encoding='cp1252'` or `encoding='utf-16'`."

_BINARY_FORMATS = (*BINARY_TABLES, "npy", "npz", "zip")
_BINARY_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1.{0,250}?\0",
    "xls": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "sqlite": rb"SQLite format 3\0",
    "spss": rb"\$FL[23]@\(#\)",
    "r": rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_COMMENTS = rb"(?:\s*+[#%][^\n]*+\n)*+\s*+"
_C_COMMENTS = rb"(?:\s*+(?:(?://|#)[^\n]*+\n|/\*.*?\*/))*+\s*+"
_TEXT_SIGNATURES = {
    "mtx": rb"\s*%%?MatrixMarket",
    "graphml": rb"\s*(?=<).*?<(?:\w+:)?graphml[\s>]",
    "gexf": rb"\s*(?=<).*?<(?:\w+:)?gexf[\s>]",
    "pajek": _COMMENTS + rb"\*\s*(?:network|vertices|arcs|edges|partition|description)",
    "dl": _COMMENTS + rb"dl(?:[\s,:]+(?:n[rcm]?\s*[=\s]\s*\d|format|title)|\s*\n.*?data\s*:)",
    "gml": _COMMENTS + rb'(?:\w++\s++(?:"[^"]*+"|[^\s\["]++)' + _COMMENTS + rb")*?graph\s*\[",
    "json": _C_COMMENTS + rb'(?:\{\s*"|\[\s*[\[{])',
}
_UNSUPPORTED_SIGNATURES = {
    "a Graphviz DOT file": _C_COMMENTS
    + rb'(?i:(?:strict\s+)?(?:di)?graph)(?:\s+(?:"[^"]*"|[\w.]+))?\s*\{',
    "a GUESS GDF file": rb"\s*(?i:nodedef)>",
    "a NetDraw VNA file": rb"\s*(?i:\*(?:node|tie) (?:data|properties))",
    "a Tulip TLP file": rb"\s*\(tlp\s",
    "a LEDA file": _COMMENTS + rb"LEDA\.GRAPH",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a SAS file": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1.{0,60}\0",
    "a Python pickle, which is never loaded": rb"\x80[\x02-\x05]",
    "a PDF document": rb"%PDF-\d",
    "a Zstandard, 7-Zip or RAR archive": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
    "compressed twice, or compressed inside a zip of tables": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ",
    "a truncated or encrypted Office file": rb"\xd0\xcf\x11\xe0",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a Git LFS pointer": rb"version https://git-lfs",
    "a web page, or XML that is neither GraphML nor GEXF": rb"\s*(?:<[?!]|(?i:<html))",
}
_JSON_LINES = re.compile(rb"\s*\{[^\n]*\}[ \t]*\n\s*\{")
_JSON_LINKS = re.compile(rb'"(?:links|edges)"\s*:')
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding\s*=\s*["'](?!(?i:utf))([\w.-]+)""")
_SIGNATURE_BYTES = 2**16


class FileHead(NamedTuple):
    """The first complete lines of a file, decompressed, with ratios per stored byte."""

    lines: bytes
    lines_per_byte: float
    expansion_ratio: float
    is_splittable: bool  # whether a line can be located and decoded from any byte offset


class Archive:
    """A zip archive within the expansion limit. `stored_size` is its size on disk."""

    def __init__(self, data: bytes, stored_size: int | None = None) -> None:
        with translate_library_errors("zip"):
            self.file = zipfile.ZipFile(io.BytesIO(data))
        members = self.file.infolist()
        _check_expansion(sum(member.file_size for member in members), stored_size or len(data))
        self.names = [name for name in self.file.namelist() if not _NOT_A_FILE.search(name)]

    def read(self, name: str) -> bytes:
        """Extract one member."""
        with translate_library_errors("zip"), self.file.open(name) as member:
            return _read_stream(member)

    def detect_format(self) -> str:
        """Return the zip-based format that has these members, or "zip" for a plain archive."""
        names = self.names
        if "[Content_Types].xml" in names:
            return "xlsb" if "xl/workbook.bin" in names else "xlsx"
        if "mimetype" in names and "content.xml" in names:
            return "ods"
        if any(name.endswith("/data.pkl") for name in names):
            raise ParseError("a PyTorch file is a pickle, which is never loaded. Use numpy.save.")
        return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def load_bytes(source: Source | bytes) -> bytes:
    """Return the decompressed content of `source`, or of the only member of a zip archive."""
    stored = source if isinstance(source, bytes) else _read_source(source)
    data = _decompress(stored, len(stored))
    if data.startswith(_ZIP_SIGNATURES):
        if not (archive := Archive(data, len(stored))).names:
            raise ParseError("the archive contains no file. Create it again.")
        if len(archive.names) == 1 and archive.detect_format() == "zip":
            data = _decompress(archive.read(archive.names[0]), len(stored))
    if not data or data.isspace():
        raise ParseError("the file is empty. Save or export the network again.")
    return data


def read_head(source: str | bytes) -> FileHead:
    """Read the first MiB of a path or a buffer. A zip archive is read entirely."""
    with (
        translate_os_errors(),
        io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as stream,
    ):
        codec = _find_codec(signature := stream.read(8))
        stream.seek(0)
        if is_zip := signature.startswith(_ZIP_SIGNATURES):
            head, stored_size = load_bytes(source), stream.seek(0, os.SEEK_END)
        else:
            with translate_library_errors(codec.__name__ if codec else "text"):
                head = (codec.open(stream) if codec else stream).read(_HEAD_BYTES)
            stored_size = max(stream.tell(), 1)
    has_lines = b"\n" in head and b"\0" not in head  # neither UTF-16 nor binary
    lines = head[: head.rindex(b"\n") + 1] if has_lines and len(head) == _HEAD_BYTES else head
    ratios = head.count(b"\n") / stored_size, max(len(head), 1) / stored_size
    return FileHead(lines, *ratios, is_splittable=has_lines and not (codec or is_zip))


def read_line_range(path: str, span: range) -> bytes:
    """Read the lines of an uncompressed file that start within the byte range `span`."""
    with translate_os_errors(), open(path, "rb") as stream:
        if span.start:
            stream.seek(span.start - 1)
            stream.readline()
        n_bytes = span.stop - 1 - stream.tell()
        return stream.read(n_bytes) + stream.readline() if n_bytes >= 0 else b""


def decode_text(data: bytes, encoding: str | None) -> bytes:
    """Transcode text from `encoding` (UTF-8 by default) to UTF-8 with LF line endings."""
    data, codec = data.removeprefix(codecs.BOM_UTF8), encoding or "utf-8"
    try:
        if encoding or b"\r" in data or not data.isascii():  # otherwise it needs no copy
            text = data.decode(codec).removeprefix("\ufeff")
            data = io.IncrementalNewlineDecoder(None, translate=True).decode(text, True).encode()
    except LookupError:
        raise ParseError(f"the encoding {encoding!r} is unknown. {_ENCODING_ADVICE}") from None
    except UnicodeError as error:
        valid = data[: getattr(error, "start", 0)].decode(codec, "ignore").encode(errors="ignore")
        line = len((valid + b".").splitlines())
        raise ParseError(f"the text is not valid {codec}. {_ENCODING_ADVICE}", line) from None
    control = _CONTROL_CHARACTER.search(data, 0, 8192)
    if (offset := control.start() if control else data.find(b"\0")) >= 0:
        problem = f"the file is binary, or is not {codec} text (byte {data[offset]:#04x})"
        raise ParseError(f"{problem}. {_ENCODING_ADVICE}", data.count(b"\n", 0, offset) + 1)
    if fenced := _CODE_FENCE.match(data):
        data = fenced[1]
    return data.removesuffix(b"\x1a")  # the DOS end-of-file marker


def iterate_lines(text: bytes) -> Iterator[str]:
    """Iterate over the lines of UTF-8 text, with their line endings."""
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="\n")


def parse_json(text: bytes, first_line: int = 1) -> Any:
    """Parse JSON text that starts on line `first_line` of its file."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        problem = f"the JSON is invalid ({error.msg}); it may be truncated, or have comments"
        raise ParseError(f"{problem}. Export it again.", first_line - 1 + error.lineno) from None
    except RecursionError:
        raise ParseError("the JSON exceeds the nesting limit. Export it again.") from None


@contextmanager
def translate_os_errors() -> Iterator[None]:
    """Convert an `OSError` to a `ParseError`, or to a `MemoryError`."""
    try:
        yield
    except FileNotFoundError:
        raise ParseError("there is no such file. Check the path.") from None
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from error
        raise ParseError(f"cannot be opened ({error.strerror}). Check the path.") from None


def _read_source(source: Source) -> bytes:
    with translate_os_errors():
        if not isinstance(source, str | os.PathLike):
            if not hasattr(source, "read"):
                raise ParseError(f"{type(source).__name__} is not a path or table. Use as_network.")
            return _read_stream(source)
        if source == "-":
            return _read_stream(sys.stdin.buffer)
        with open(os.path.expanduser(source), "rb") as stream:
            if (size := os.fstat(stream.fileno()).st_size) <= _CHUNK_BYTES:  # 0 for a pipe
                return _read_stream(stream)
            _check_content(stream.peek(), size)
            return stream.read(size)  # a single read avoids a copy


def _find_codec(data: bytes) -> Any:
    return next((codec for prefixes, codec in _CODECS.items() if data.startswith(prefixes)), None)


def _decompress(data: bytes, stored_size: int) -> bytes:
    if codec := _find_codec(data):
        with translate_library_errors(codec.__name__):
            return _read_stream(codec.open(buffer := io.BytesIO(data)), buffer, stored_size)
    return data


def _read_stream(stream: IO[Any], compressed: IO[bytes] | None = None, stored: int = 0) -> bytes:
    """Read `stream` in chunks, so that an endless stream or a bomb stops at the limits."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        first_chunk = b"" if content.tell() else chunk
        content.write(chunk.encode() if isinstance(chunk, str) else chunk)
        if compressed is not None:
            _check_expansion(content.tell(), min(compressed.tell(), stored))
        _check_content(first_chunk, content.tell())
    return content.getvalue()


def _check_content(head: bytes, size: int) -> None:
    if head[:4096] == bytes(4096):
        raise ParseError("the file starts with only zero bytes. Save it again.")
    require_memory(_WORKING_COPIES * size, "reading it", "Use a larger machine.")


def _check_expansion(expanded_size: int, stored_size: int) -> None:
    if expanded_size > max(_MAX_UNCHECKED_BYTES, _MAX_EXPANSION_RATIO * stored_size):
        limit = f"{_MAX_UNCHECKED_BYTES // 2**20} MiB and {_MAX_EXPANSION_RATIO} times its size"
        raise ParseError(f"the file expands past the limit of {limit}. Decompress it first.")


def detect_format(data: bytes, options: ReadOptions) -> tuple[str, bytes]:
    """Return the format of decompressed `data`, and the data, as UTF-8 if it is text."""
    kind = options.format if options.format in (*_BINARY_FORMATS, *_TEXT_SIGNATURES) else None
    if not kind and data.startswith(_ZIP_SIGNATURES):
        return Archive(data).detect_format(), data
    if (kind := kind or _match_signature(_BINARY_SIGNATURES, data)) in _BINARY_FORMATS:
        return str(kind), data
    declared = _XML_ENCODING.match(data)  # a field of the format, not a guess
    try:
        data = decode_text(data, options.encoding or (declared and declared[1].decode()))
    except ParseError:
        _check_supported(data)
        raise
    detected = kind or _match_signature(_TEXT_SIGNATURES, data, re.IGNORECASE)
    if detected == "json" and options.format not in DELIMITERS:
        return _detect_json_layout(data), data
    if options.format:
        return kind or "text", data
    if not detected:
        _check_supported(data)
    return detected or "text", data


def _detect_json_layout(text: bytes) -> str:
    """Return "json" for a node-link graph, and "records" or "json lines" for a table."""
    if _JSON_LINES.match(text):
        return "json lines"
    is_array = text[:_SIGNATURE_BYTES].lstrip().startswith(b"[")
    is_graph = b'"undirected":' in text if is_array else _JSON_LINKS.search(text)
    return "json" if is_graph else "records"


def _match_signature(signatures: dict[str, bytes], data: bytes, flags: int = 0) -> str | None:
    head, flags = data[:_SIGNATURE_BYTES], flags | re.DOTALL
    return next((name for name, regex in signatures.items() if re.match(regex, head, flags)), None)


def _check_supported(data: bytes) -> None:
    if name := _match_signature(_UNSUPPORTED_SIGNATURES, data):
        raise ParseError(f"unsupported format: the file is {name}. Export CSV or GraphML.", 1)
