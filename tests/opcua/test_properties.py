import asyncio
import math
import random
import struct
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from drivers.driver import NoReplyError, RefusedError
from drivers.opcua.values import INTEGER_RANGES, NUMERIC_TYPES, number_in, variant_of
from drivers.readings import Quality
from tests.opcua.rig import Unit, device_for, driving, serving

Type = ua.VariantType


def over_the_wire(answer):
    return struct_from_binary(ua.DataValue, Buffer(struct_to_binary(answer)))


@pytest.mark.parametrize("kind", sorted(NUMERIC_TYPES, key=str), ids=lambda kind: kind.name)
@given(data=st.data())
def test_every_type_round_trips(kind, data):
    if kind in INTEGER_RANGES:
        number = data.draw(st.integers(*INTEGER_RANGES[kind]))
    else:
        number = data.draw(st.floats(allow_nan=False, allow_infinity=False, width=32 if kind == Type.Float else 64))
    answer = over_the_wire(ua.DataValue(variant_of(number, kind)))
    assert answer.Value.VariantType == kind
    assert number_in(answer) == (number, Quality.GOOD, "")


@given(st.floats(), st.sampled_from(sorted(NUMERIC_TYPES, key=str)))
def test_a_number_is_sent_nearly_as_it_is_or_not_at_all(number, kind):
    try:
        variant = variant_of(number, kind)
    except ValueError:
        assert kind == Type.Boolean or not 0 <= number <= 127
    else:
        assert over_the_wire(ua.DataValue(variant)).Value.Value == pytest.approx(number, rel=1e-7, abs=0.5)


ODD_VARIANTS = st.one_of(
    st.text().map(ua.Variant),
    st.binary().map(ua.Variant),
    st.lists(st.floats(), max_size=3).map(lambda numbers: ua.Variant(numbers, Type.Double)),
    st.sampled_from([None, math.nan, -math.inf, datetime(2020, 1, 1, tzinfo=UTC), ua.NodeId(1)]).map(ua.Variant),
    st.sampled_from([ua.StatusCode(), ua.LocalizedText("1"), ua.Range(0, 1), [[1.0], [2.0]]]).map(ua.Variant),
)


@given(ODD_VARIANTS, st.integers(0, 2**32 - 1))
def test_no_odd_value_is_a_number(variant, status):
    number, quality, problem = number_in(over_the_wire(ua.DataValue(variant, ua.StatusCode(status))))
    assert number is None
    assert quality is not Quality.GOOD
    assert problem


def test_a_few_bytes_cannot_ask_for_millions_of_nulls():
    with pytest.raises(ua.UaError, match="longer than its message"):
        struct_from_binary(ua.DataValue, Buffer(b"\x01\x80" + struct.pack("<i", 5_000_000)))


async def test_no_mangled_reply_crashes_the_driver(monkeypatch):
    rng = random.Random(0)

    def mangling(self, handle, sequence, response, msgtype=ua.MessageType.SecureMessage):
        body = bytearray(struct_to_binary(response))
        if rng.random() < 0.15:
            at = rng.randrange(len(body))
            huge = struct.pack("<i", 2**31 - 1)
            body[at : at + rng.choice([1, 1, 4, 999])] = rng.choice([b"", rng.randbytes(1), rng.randbytes(4), huge])
        self._transport.write(self._connection.message_to_binary(bytes(body), msgtype, sequence.RequestId))

    monkeypatch.setattr(UaProcessor, "send_response", mangling)
    crashes = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: crashes.append(context))
    unit, failures = Unit(power_kw=1.0, running=1, power_ref_kw=0.0), 0
    async with serving((device_for(unit, timeout_s=0.2), unit)) as (_, device), driving(device) as (driver,):
        for _ in range(250):
            try:
                raw = await driver.read()
                assert all(isinstance(value, Quality) or math.isfinite(value) for value in raw.values())
                await driver.write("power_ref_kw", 1)
            except (NoReplyError, RefusedError):
                failures += 1
    assert failures > 20
    assert not crashes
