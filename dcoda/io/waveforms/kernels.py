"""The headers of miniSEED records, as SEED 2.4 and miniSEED 3 define them. Times are nanoseconds since 1970."""

import numpy as np

from dcoda.compiled import kernel

# The columns of an index, which has a row for each record.
OFFSET = 0  # in the file
LENGTH = 1  # bytes
START = 2  # a little before the first sample
END = 3  # a little after the last
TIME = 4  # of the first sample, with every correction that the header states
COUNT = 5  # of samples; 0 for text
RATE = 6  # the bits of a float64: see `rates_of`
SOURCE = 7  # a hash of the codes and the version
VERSION = 8  # rises as a data centre revises the record
STEIM = 9  # 1 or 2 for a big-endian miniSEED 2 record in that encoding, with nothing unusual in its header; or 0
_COLUMN_COUNT = 10

TICK = 100_000  # ns; the unit of time in a miniSEED 2 header
HEADER_SIZE_3 = 40  # bytes

_HEADER_SIZE_2 = 48
_BLOCKETTE_SIZE = 8  # the least
_RATE_BLOCKETTE_SIZE = 12
_SECOND = 1_000_000_000
_MARGIN = 1_000_000  # ns
_LONGEST = 1e8  # s
_TEXT = 0  # as an encoding
_STEIM_1 = 10
_STEIM_2 = 11
_BIG_ENDIAN = 1  # in blockette 1000
_MAGIC_3 = tuple(b"MS\x03")
_SPACE = ord(" ")
_SEQUENCE_SIZE = 6
_CODES_SIZE = 12
_USUAL_LENGTH = 512
_TIME_IS_CORRECTED = 2  # among the activity flags
_LEAP_DAYS_BEFORE_1970 = 477
_HASH_FACTOR = 1_099_511_628_211

# By the value of a byte.
_VERSIONS = np.array([b"RDQM".find(byte) + 1 for byte in range(256)])  # of a quality code
_IS_IN_SEQUENCE = np.array([byte in b"0123456789 \0" for byte in range(256)])

_MAX_DRIFT = 1e-3  # of the rate
_WHOLE = 0.02  # samples; a step this near to a whole number of them is a gap or an overlap
_MAX_PARALLEL_RUNS = 16


def rates_of(records: np.ndarray) -> np.ndarray:
    return records[:, RATE].view(np.float64)


def index(data: np.ndarray) -> np.ndarray:
    """A row for each record in these bytes, in file order."""
    data = read_only(data)
    records = np.empty((len(data) // _USUAL_LENGTH + 1, _COLUMN_COUNT), np.int64)
    count = 0
    at = 0
    while at + HEADER_SIZE_3 <= len(data):
        if count == len(records):
            records = np.concatenate((records, records))
        add_rows = _add_rows_3 if tuple(data[at : at + 3].tolist()) == _MAGIC_3 else _add_rows_2
        count, at = add_rows(data, at, records, count)
    return records[:count]


def read_only(data: np.ndarray) -> np.ndarray:
    """A kernel would be compiled once more for bytes that can be written to."""
    data = np.ascontiguousarray(data).view()
    data.flags.writeable = False
    return data


def link(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each record's run, and by how many samples it is later than the run's first record and rate predict.

    The records are in order of source, and within that of time.
    """
    runs = np.empty(len(records), np.int64)
    lateness = np.zeros(len(records))
    tails = np.empty(_MAX_PARALLEL_RUNS, np.int64)
    _link(records, records.view(np.float64), runs, lateness, tails)
    return runs, lateness


@kernel
def _link(records: np.ndarray, floats: np.ndarray, runs: np.ndarray, lateness: np.ndarray, tails: np.ndarray) -> None:
    """A record follows another if a tear, drift or the rounding of their times can account for the step between them.

    `tails` holds the last records of the latest runs, since duplicates run side by side.
    """
    run_count = 0
    for row in range(len(records)):
        run = run_count
        rate = floats[row, RATE]
        time = records[row, TIME]
        oldest = run_count - _MAX_PARALLEL_RUNS if run_count > _MAX_PARALLEL_RUNS else 0
        for candidate in range(oldest, run_count):
            tail = tails[candidate % _MAX_PARALLEL_RUNS]
            if records[tail, SOURCE] != records[row, SOURCE] or records[tail, RATE] != records[row, RATE]:
                continue
            step = (time - records[tail, TIME]) * rate / _SECOND - records[tail, COUNT]  # samples
            size = abs(step)
            if (
                size < 1 - _WHOLE  # a tear
                or (size < _MAX_DRIFT * records[tail, COUNT] and abs(size - np.rint(size)) > _WHOLE)
                or (size < rate * TICK / _SECOND - _WHOLE and records[tail, TIME] % TICK == 0 and time % TICK == 0)
            ):
                run = candidate
                lateness[row] = lateness[tail] + step
                break
        runs[row] = run
        tails[run % _MAX_PARALLEL_RUNS] = row
        run_count += run == run_count


@kernel
def _add_rows_2(data: np.ndarray, at: int, records: np.ndarray, count: int) -> tuple[int, int]:
    """Index miniSEED 2 until the table is full or miniSEED 3 begins. Gives the rows filled, and the place reached."""
    while at + HEADER_SIZE_3 <= len(data) and count < len(records):
        header = data[at:]
        if (header[0], header[1], header[2]) == _MAGIC_3:
            break
        length = _read_header_2(header, records[count])
        if length == 0:
            at += 1  # not a record: look for the next one
        else:
            records[count, OFFSET] = at
            count += 1
            at += length
    return count, at


@kernel
def _read_header_2(header: np.ndarray, row: np.ndarray) -> int:
    """Fill the row and give the record's length, or 0 if these bytes do not begin with a whole record."""
    version = _VERSIONS[header[6]]
    if version == 0 or (header[7] != 0 and header[7] != _SPACE) or len(header) < _HEADER_SIZE_2:
        return 0
    big = _is_date(256 * header[20] + header[21], 256 * header[22] + header[23])
    year = _uint16(header[20], header[21], big)
    day = _uint16(header[22], header[23], big)
    if not (_is_date(year, day) and header[24] < 24 and header[25] < 60):
        return 0
    length, encoding, microseconds, rate, is_plain = _blockettes(header, big)
    if length == 0 or length > len(header):
        return 0

    ticks = _uint16(header[28], header[29], big)
    is_leap_year = (year % 4 == 0) & (1900 < year < 2100)
    is_plain &= big & (day <= 365 + is_leap_year) & (header[26] < 60) & (ticks < _SECOND // TICK)
    for i in range(_SEQUENCE_SIZE):
        is_plain &= _IS_IN_SEQUENCE[header[i]]
    if not header[36] & _TIME_IS_CORRECTED:
        ticks += np.int32(_uint32(header[40], header[41], header[42], header[43], big))
    time = _time(year, day, header[24], header[25], header[26]) + TICK * ticks + 1000 * microseconds
    if not rate > 0:  # a negative factor or multiplier stands for its reciprocal
        factor = np.int16(_uint16(header[32], header[33], big))
        multiplier = np.int16(_uint16(header[34], header[35], big))
        rate = np.float64(factor) if factor >= 0 else -1 / factor
        if multiplier != 0:
            rate = rate * multiplier if multiplier > 0 else rate / -multiplier
    source = np.int64(0)  # a literal would have `_fill` compiled twice
    for i in range(_CODES_SIZE):
        source = (source ^ header[8 + i]) * _HASH_FACTOR

    sample_count = _uint16(header[30], header[31], big) * (encoding != _TEXT)
    _fill(row, length, time, sample_count, rate, source, version)
    if is_plain and _STEIM_1 <= encoding <= _STEIM_2:
        row[STEIM] = 1 + encoding - _STEIM_1
    return length


@kernel
def _blockettes(header: np.ndarray, big: bool) -> tuple[int, int, int, float, bool]:
    """The length and encoding from blockette 1000, microseconds from 1001 and the rate from 100, or zeros.

    Last comes whether there are only those, in good order, and before big-endian data.
    """
    length = 0
    encoding = 0
    microseconds = 0
    rate = 0.0
    is_plain = True
    data_offset = _uint16(header[44], header[45], big)
    offset = _uint16(header[46], header[47], big)
    while _HEADER_SIZE_2 <= offset <= len(header) - _BLOCKETTE_SIZE and (length == 0 or offset < length):
        blockette = header[offset:]
        kind = _uint16(blockette[0], blockette[1], big)
        following = _uint16(blockette[2], blockette[3], big)
        end = offset + _BLOCKETTE_SIZE
        if kind == 1000 and 6 <= blockette[6] <= 20:
            is_plain &= (length == 0) & (blockette[5] == _BIG_ENDIAN)
            encoding = np.int64(blockette[4])
            length = 1 << np.int64(blockette[6])
        elif kind == 1001:
            microseconds = np.int64(np.int8(blockette[5]))
        elif kind == 100:
            bits = _uint32(blockette[4], blockette[5], blockette[6], blockette[7], big)
            rate = np.float64(np.uint32(bits).view(np.float32))
            end = offset + _RATE_BLOCKETTE_SIZE
        else:
            is_plain = False
        is_plain &= (end <= data_offset) & ((following == 0) | (end <= following < data_offset))
        offset = following if following > offset else 0
    return length, encoding, microseconds, rate, is_plain & (data_offset < length)


@kernel
def _add_rows_3(data: np.ndarray, at: int, records: np.ndarray, count: int) -> tuple[int, int]:
    """As `_add_rows_2`, for as long as there is miniSEED 3."""
    while at + HEADER_SIZE_3 <= len(data) and count < len(records):
        header = data[at:]
        if (header[0], header[1], header[2]) != _MAGIC_3:
            break
        year = _little_endian(header[8:10])
        day = _little_endian(header[10:12])
        name_size = np.int64(header[33])
        length = HEADER_SIZE_3 + name_size + _little_endian(header[34:36]) + _little_endian(header[36:40])
        if not _is_date(year, day) or length > len(header):
            return count, at + 1

        time = _time(year, day, header[12], header[13], header[14]) + _little_endian(header[4:8])
        sample_count = 0 if header[15] == _TEXT else _little_endian(header[24:28])
        rate = np.int64(_little_endian(header[16:24])).view(np.float64)
        if rate < 0:  # a period
            rate = -1 / rate
        source = 0
        for i in range(name_size):
            source = (source ^ header[HEADER_SIZE_3 + i]) * _HASH_FACTOR
        _fill(records[count], length, time, sample_count, rate, source, np.int64(header[32]))
        records[count, OFFSET] = at
        count += 1
        at += length
    return count, at


@kernel
def _fill(row: np.ndarray, length: int, time: int, count: int, rate: float, source: int, version: int) -> None:
    duration = (1 + _MAX_DRIFT) * count / rate if rate > 0 else 0.0
    if duration > _LONGEST:
        duration = _LONGEST
    row[LENGTH] = length
    row[START] = time - _MARGIN
    row[END] = time + np.int64(duration * _SECOND) + _MARGIN
    row[TIME] = time
    row[COUNT] = count
    row[RATE] = np.float64(rate).view(np.int64)
    row[SOURCE] = source * _HASH_FACTOR + version
    row[VERSION] = version
    row[STEIM] = 0


@kernel
def _is_date(year: int, day: int) -> bool:
    return 1900 <= year <= 2100 and 1 <= day <= 366


@kernel
def _time(year: int, day: int, hour: int, minute: int, second: int) -> int:
    before = year - 1
    leap_days = before // 4 - before // 100 + before // 400 - _LEAP_DAYS_BEFORE_1970
    days = 365 * (year - 1970) + leap_days + day - 1
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * _SECOND


@kernel
def _uint16(first: int, second: int, big_endian: bool) -> int:
    return 256 * first + second if big_endian else 256 * second + first


@kernel
def _uint32(first: int, second: int, third: int, fourth: int, big_endian: bool) -> int:
    if big_endian:
        return 256 * (256 * (256 * first + second) + third) + fourth
    return 256 * (256 * (256 * fourth + third) + second) + first


@kernel
def _little_endian(content: np.ndarray) -> int:
    value = 0
    for i in range(len(content)):
        value |= np.int64(content[i]) << (8 * i)
    return value
