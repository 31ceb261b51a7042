"""A minimal xls writer: BIFF8 text records in a compound document."""

from struct import pack

SECTOR, FREE, END, FAT = 512, -1, -2, -3
NOT_AVAILABLE = object()


def _pack_record(kind, body=b""):
    return pack("<HH", kind, len(body)) + body


def _pack_bof(kind):
    return _pack_record(0x809, pack("<HHHHII", 0x600, kind, 0, 0, 0, 0))


def _pack_directory_entry(name, kind, child, start, size):
    text = (name + "\0").encode("utf-16-le")
    links = pack("<HBBiii", len(text), kind, 1, FREE, FREE, child)
    return text.ljust(64, b"\0") + links + bytes(36) + pack("<iQ", start, size)


def _pack_cell(row, column, text):
    if text is NOT_AVAILABLE:
        return _pack_record(0x205, pack("<HHHBB", row, column, 0, 0x2A, 1))
    return _pack_record(
        0x204, pack("<HHHHB", row, column, 0, len(text), 1) + text.encode("utf-16-le")
    )


def write_xls(rows):
    cells = [(i, j, text) for i, row in enumerate(rows) for j, text in enumerate(row)]
    sheet = _pack_bof(0x10) + b"".join(_pack_cell(*cell) for cell in cells)

    def pack_globals(offset):
        return (
            _pack_bof(5)
            + _pack_record(0x85, pack("<IHBB", offset, 0, 4, 0) + b"ties")
            + _pack_record(0xA)
        )

    stream = pack_globals(len(pack_globals(0))) + sheet + _pack_record(0xA)
    n_sectors = max(9, -(-len(stream) // SECTOR))  # a shorter stream is stored in the mini stream
    chain = [FAT, END, *range(3, n_sectors + 2), END]
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16) + pack("<5H6x", 0x3E, 3, 0xFFFE, 9, 6)
    header += pack("<10i", 0, 1, 1, 0, 4096, END, 0, END, 0, 0)
    directory = _pack_directory_entry("Root Entry", 5, 1, END, 0) + _pack_directory_entry(
        "Workbook", 2, FREE, 2, n_sectors * SECTOR
    )
    return (
        header.ljust(SECTOR, b"\xff")
        + pack(f"<{len(chain)}i", *chain).ljust(SECTOR, b"\xff")
        + directory.ljust(SECTOR, b"\0")
        + stream.ljust(n_sectors * SECTOR, b"\0")
    )
