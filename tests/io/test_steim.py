import io

import numpy as np
import obspy
import pytest
from hypothesis import given, strategies as st

from dcoda.io.waveforms import kernels, mseed, steim

ENCODINGS = st.sampled_from(["STEIM1", "STEIM2"])


def counts_of_every_size(seed, bits=28):
    """Their differences need each kind of word that the encodings have."""
    rng = np.random.default_rng(seed)
    limits = np.repeat(2 ** rng.integers(0, bits + 1, 100), 30)
    return rng.integers(-limits, limits).astype(np.int32)


def written(samples, encoding, **options):
    buffer = io.BytesIO()
    header = {"station": "A", "sampling_rate": 100, "starttime": obspy.UTCDateTime("2021-12-31T01:02:03.456789")}
    obspy.Trace(samples, header).write(buffer, "MSEED", encoding=encoding, **options)
    return np.frombuffer(buffer.getvalue(), np.uint8)


@given(st.integers(0, 1000), ENCODINGS, st.sampled_from([256, 512, 4096]), st.integers(1, 3000))
def test_the_kernel_gives_back_what_obspy_wrote(seed, encoding, length, count):
    expected = counts_of_every_size(seed, 30 if encoding == "STEIM1" else 28)[:count]
    data = written(expected, encoding, reclen=length)
    samples, edges, is_decoded = steim.decode(data, kernels.index(data))
    assert is_decoded.all()
    np.testing.assert_array_equal(samples[: edges[-1]], expected)


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2"])
def test_a_damaged_record_is_decoded_only_if_libmseed_agrees(encoding):
    sound = written(counts_of_every_size(0), encoding, reclen=256)[:256]
    accepted = 0
    for position in range(len(sound)):
        for bit in range(8) if position < 80 else [position % 8]:
            data = sound.copy()
            data[position] ^= 1 << bit
            records = kernels.index(data)
            samples, edges, is_decoded = steim.decode(data, records)
            if is_decoded.any() and edges[-1]:
                (expected,) = mseed._unpack(data, records)
                np.testing.assert_array_equal(samples[: edges[-1]], expected)
                accepted += 1
    assert accepted > 100  # a changed code or time does no harm to the samples


def test_records_of_both_decoders_make_one_segment():
    expected = counts_of_every_size(1)
    pieces = []
    for number, (encoding, order) in enumerate([("STEIM2", ">"), ("STEIM1", "<"), ("INT32", ">"), ("STEIM1", ">")]):
        buffer = io.BytesIO()
        trace = obspy.Trace(expected[750 * number :][:750], {"starttime": obspy.UTCDateTime(2021, 3, 1) + 750 * number})
        trace.write(buffer, "MSEED", encoding=encoding, byteorder=order, reclen=256)
        pieces.append(buffer.getvalue())
    data = np.frombuffer(b"".join(pieces), np.uint8)
    (segment,) = mseed.decode(data, kernels.index(data)).segments
    np.testing.assert_array_equal(segment.samples, expected)
