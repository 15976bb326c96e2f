"""Tells the Unicode encoding of a user's file. The core and the kit share this; it is internal."""

import codecs

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 200


def sniff_encoding(data: bytes) -> str | None:
    """Return the codec that the first bytes call for. It also removes the byte-order mark.

    None means that they do not tell, so the file is in UTF-8 or in a code page.
    """
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    sample = data[:_SAMPLE_BYTES]
    for codec, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > len(sample) / 4:
            return codec
    return None
