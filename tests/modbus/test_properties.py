"""Every point type round-trips, and nothing that a device sends crashes a driver."""

import asyncio
import logging
import math
import random
import struct
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.framer import FramerRTU

from drivers.driver import Duty, NoReplyError, RefusedError
from drivers.meaning import Meaning
from drivers.modbus.reader import plan_reads
from drivers.modbus.registers import Codec, Register
from drivers.point import Point, RegisterType
from drivers.readings import Quality
from drivers.sunspec.driver import SunSpecDriver
from sim_devices.modbus.server import ModbusServer
from tests.modbus.rig import battery, device, generator, scripted, single

TYPES = get_args(RegisterType)
ORDERS = ("high_first", "low_first")
points = st.builds(
    Point,
    holding=st.just(0),
    type=st.sampled_from(TYPES),
    word_order=st.sampled_from(ORDERS),
    byte_order=st.sampled_from(ORDERS),
)


def numbers_of(kind):
    bits = int(kind[-2:])
    if kind.startswith("float"):
        return st.floats(width=bits, allow_nan=False, allow_infinity=False)
    return st.integers(0, 2**bits - 1) if kind.startswith("u") else st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


@pytest.mark.parametrize("kind", TYPES)
@given(word_order=st.sampled_from(ORDERS), byte_order=st.sampled_from(ORDERS), data=st.data())
def test_every_type_round_trips_and_has_the_words_that_pymodbus_gives(kind, word_order, byte_order, data):
    raw = data.draw(numbers_of(kind))
    codec = Codec(Point(type=kind, word_order=word_order, byte_order=byte_order))
    order = "big" if word_order == "high_first" else "little"
    words = ModbusClientMixin.convert_to_registers(raw, ModbusClientMixin.DATATYPE[kind.upper()], word_order=order)
    assert codec.encode(raw) == struct.pack(f"{'>' if byte_order == 'high_first' else '<'}{len(words)}H", *words)
    assert codec.decode(codec.encode(raw)) == raw


@pytest.mark.parametrize("kind", TYPES)
async def test_every_type_round_trips_through_a_socket_with_scale_offset_and_sign(kind):
    keys = {"holding": 7, "type": kind, "word_order": "low_first", "scale": 0.01, "offset": -100, "sign": -1}
    unit, chance = generator(), random.Random(kind)
    async with single(device(points={"power_ref_kw": keys}), unit) as rig:
        for power_kw in (chance.uniform(-100, 100) for _ in range(5)):
            await rig.cycle(power_ref_kw=power_kw)
            assert unit.points["power_ref_kw"] == pytest.approx(power_kw, abs=0.0051)
            assert (await rig.values())["power_ref_kw"] == pytest.approx(power_kw, abs=0.0051)


@given(
    points, st.binary(min_size=10, max_size=10), st.sampled_from([None, 4]), st.sampled_from(["power_kw", "running"])
)
def test_any_bytes_decode_to_a_finite_number_or_a_reason(point, data, factor_address, name):
    (span,) = plan_reads([Register(name, "holding", 0, Codec(point), (), factor_address)])
    values = {}
    span.decode(b"\3\x0a" + data, values)
    value = values[name] if isinstance(values[name], Quality) else Meaning(name, point).value(values[name])
    assert isinstance(value, Quality) or math.isfinite(value)


@given(st.lists(st.tuples(st.integers(0, 300), points), min_size=1), st.integers(4, 125), st.integers(0, 5))
def test_a_plan_reads_each_value_whole_and_crosses_no_wider_gap_than_allowed(placed, max_read, max_gap):
    registers = [Register(str(index), "holding", at, Codec(point)) for index, (at, point) in enumerate(placed)]
    spans = plan_reads(registers, max_read, max_gap)
    assert sorted(each.name for span in spans for each in span.registers) == sorted(each.name for each in registers)
    for span in spans:
        wanted = {address for each in span.registers for address in range(*each.span)}
        marks = "".join("x" if address in wanted else " " for address in range(span.start, span.start + span.count))
        assert marks.count("x") == len(wanted)
        assert span.count <= max_read
        assert " " * (max_gap + 1) not in marks


def garbled(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 1, 300])] = chance.randbytes(chance.choice([0, 1, 1, 1, 5, 300]))
    return bytes(data)


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])
async def test_no_reply_however_malformed_crashes_the_driver(scheme, caplog):
    box = ModbusServer([(device(), generator())]).boxes[1]

    async def suffer(seed):
        chance, left = random.Random(seed), [8]

        def answer(frame):
            pdu = box.answer(frame[7:] if scheme == "modbus" else frame[1:-2])
            left[0] -= 1
            inside = chance.random() < 0.5  # a sound frame around a bad body, or a bad frame
            body = b"\1" + (garbled(pdu, chance) if left[0] > 0 and inside else pdu)
            reply = (
                frame[:4] + len(body).to_bytes(2) + body
                if scheme == "modbus"
                else body + FramerRTU.compute_CRC(body).to_bytes(2)
            )
            return garbled(reply, chance) if left[0] > 0 and not inside else reply

        async with scripted(answer, scheme=scheme, timeout_s=0.1) as rig, asyncio.timeout(40):
            while left[0] > 0:
                rig.wait(30)
                await rig.cycle(power_ref_kw=chance.random())
                await asyncio.sleep(0.01)
            while (await rig.values()).get("power_kw") != 40:
                rig.wait(30)
                await asyncio.sleep(0.01)

    await asyncio.gather(*map(suffer, range(30)))
    assert [
        each.message for each in caplog.records if each.levelno >= logging.ERROR and "pymodbus" not in each.name
    ] == []


class Memory:
    """In place of a link: answers at once from a list of words at 40000."""

    def __init__(self, words):
        self._data = struct.pack(f">{len(words)}H", *words)

    async def ask(self, unit_id, request, timeout_s):
        function, address, count = struct.unpack_from(">BHH", request.pdu)
        if request.writes:
            return request.reply_start
        data = self._data[2 * (address - 40000) :][: 2 * count] if address >= 40000 else b""
        return request.reply_start + data if len(data) == 2 * count else bytes((function | 0x80, 2))


async def test_no_chain_however_corrupt_crashes_the_walk_or_a_control():
    unit = battery(droop_kw_per_hz=50.0, run_command=1.0, reactive_ref_kvar=0.0, charge_limit_kw=9.0)
    box = ModbusServer([(device(profile="sunspec"), unit)]).boxes[1]
    sound, chance, outcomes = [], random.Random(0), set()
    while len(reply := box.answer(struct.pack(">BHH", 3, 40000 + len(sound), 1))) == 4:
        sound.append(int.from_bytes(reply[2:]))
    for _ in range(150):
        words = sound[: chance.choice([len(sound), len(sound), chance.randrange(len(sound))])]
        for _ in range(chance.choice([3, 30, 100]) * bool(words)):
            words[chance.randrange(len(words))] = chance.choice(
                [0, 1, 0x8000, 0xFFFF, 0xFFF6, 113, chance.getrandbits(16)]
            )
        duty = Duty(chance.choice([None, "battery", "renewable", "generator", "meter"]))
        driver = SunSpecDriver(device(profile="sunspec"), Memory(words), duty)
        try:
            values = await driver.read()
            assert all(isinstance(each, Quality) or math.isfinite(each) for each in values.values())
            outcomes.add("read")
            for name in driver.layout().written:
                await driver.write(name, 1)
                outcomes.add("written")
            await driver.read()
        except (NoReplyError, RefusedError):
            outcomes.add("error")
    assert outcomes == {"read", "written", "error"}


@given(st.binary(min_size=1, max_size=20), st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 43]))
def test_no_request_crashes_the_simulator(body, function):
    box = ModbusServer([(device(), generator())]).boxes[1]
    for pdu in (bytes([function]) + body, bytes([function, 0, 2, 0]) + body):
        assert box.answer(pdu)[0] & 0x7F == function
