"""The CRC-32C with which every chunk in the store ends, as Zarr's codec `crc32c` has it."""

import google_crc32c

SIZE = 4  # bytes


def of(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(SIZE, "little")


def is_sound(chunk: bytes) -> bool:
    """Whether it ends with the checksum of the rest."""
    return len(chunk) > SIZE and of(chunk[:-SIZE]) == chunk[-SIZE:]


def checked(chunk: bytes | memoryview) -> bytes:
    """The chunk without its checksum. ValueError means damage."""
    content = bytes(chunk[:-SIZE])
    if not content or of(content) != chunk[-SIZE:]:
        raise ValueError("a checksum does not match")
    return content
