"""The ways in which a simulated Modbus device can misbehave. Each has been reported of real equipment."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from drivers.point import Block


class Faults(Block):
    image: Path | None = Field(None, description="Serve this register image in place of the simulated unit.")

    silent: bool = Field(False, description="It never answers.")
    hangs_up: bool = Field(False, description="It closes the connection at each request.")
    one_client: bool = Field(False, description="Its server refuses a second connection.")
    deaf_after_connect_s: float = Field(0, ge=0, description="It drops requests for this long after a connection.")
    quiet_gap_s: float = Field(0, ge=0, description="It drops a request that comes this soon after a reply.")
    reply_delay_s: float = Field(0, ge=0, le=3600, description="It answers this late.")
    delayed_replies: int | None = Field(None, ge=0, description="Only so many replies are late. Left out, all are.")
    zero_transaction_id: bool = Field(False, description="Its replies all carry transaction id 0.")
    short_replies: bool = Field(False, description="It sends one register fewer than was asked for.")
    wrong_echo: bool = Field(False, description="It acknowledges a write with another address.")
    exception: int | None = Field(None, ge=1, le=255, description="It answers everything with this exception code.")

    holes: tuple[int, ...] = Field((), description="Addresses that it refuses, besides those outside its map.")
    max_read: int = Field(125, ge=1, le=125, description="It refuses to read more registers at once.")
    whole_values_only: bool = Field(False, description="It refuses a read that starts or ends inside a value.")
    address_shift: int = Field(0, description="Its map lies this far from the site file's, as with a 1-based list.")
    refused_functions: tuple[int, ...] = Field((), description="Function codes that it lacks, such as 6.")
    refuses_single_16: bool = Field(False, description="It refuses function 16 for one register.")

    swapped_words: bool = Field(False, description="Its numbers come in the other word order.")
    reversed_sign: bool = Field(False, description="Its measured power has the other sign.")
    asleep: bool = Field(False, description="Its measurements are all 'no value', as on an inverter at night.")
    frozen: bool = Field(False, description="It goes on answering with the same measurements.")
    moving_scale_factors: bool = Field(False, description="SunSpec: a scale factor follows the size of its value.")

    drops_writes: bool = Field(False, description="It acknowledges writes and ignores them.")
    lapse_s: float | None = Field(None, gt=0, description="A power reference lapses unless written again within this.")
    flash_endurance: int | None = Field(None, ge=0, description="After so many writes it refuses all others.")
    leftover_timer_s: int | None = Field(
        None, gt=0, description="SunSpec: another tool left the revert timers at this."
    )
    needs_enable_edge: bool = Field(
        False, description="SunSpec: a new limit acts only when its enable goes from 0 to 1."
    )
    refuses_crossed_rates: bool = Field(False, description="SunSpec: model 124's two rates may never cross.")

    @field_validator("image")
    @classmethod
    def _readable_image(cls, image: Path | None, info: ValidationInfo) -> Path | None:
        if image is None:
            return None
        from sim_devices.modbus.image import read_image

        path = Path((info.context or {}).get("folder", "")) / image
        read_image(path)
        return path.absolute()
