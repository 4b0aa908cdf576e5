"""The `security` block of an OPC UA device. It names files, and never holds a secret."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

PolicyName = Literal["Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256"]  # strongest first


class Security(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, hide_input_in_errors=True, defer_build=True
    )

    certificate: Path | None = Field(None, description="Ours, from `mgcc certificate`. Turns encryption on.")
    private_key: Path | None = Field(
        None, description="Its key. A systemd credential of the same file name is used first."
    )
    server_certificate: Path | None = Field(None, description="The only certificate that the server may present.")
    policy: PolicyName | None = Field(None, description="Defaults to the strongest that the server offers.")
    mode: Literal["sign_and_encrypt", "sign"] = Field("sign_and_encrypt", description="`sign` leaves data readable.")
    application_uri: str | None = Field(None, description="Defaults to the URI in `certificate`, and must equal it.")
    user: str | None = Field(None, min_length=1, description="Left out, the session is anonymous.")
    password_file: Path | None = Field(None, description="A file that holds the user's password and nothing else.")
    password_credential: str | None = Field(
        None, pattern=r"^[^/\x00]+$", description="Or the name of a systemd credential (`LoadCredential=`) that does."
    )
    allow_plain_password: bool = Field(
        False, description="Send the password even where others could read it: unencrypted, or to an unpinned server."
    )

    @field_validator("certificate", "private_key", "server_certificate", "password_file")
    @classmethod
    def _beside_the_site_file(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        if path and "\0" in str(path):
            raise ValueError("this is not a path; remove the NUL character")
        return path and Path((info.context or {}).get("folder") or "", path).absolute()

    @model_validator(mode="before")
    @classmethod
    def _no_inline_password(cls, given: object) -> object:
        if isinstance(given, dict) and "password" in given:
            raise ValueError("a site file holds no password; put it in a file, and name that with password_file")
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise ValueError("certificate and private_key go together; make both with `mgcc certificate`")
        if self.certificate and not self.server_certificate:
            raise ValueError(
                "encryption needs the server's certificate; export it from the server, or save it with "
                "`mgcc certificate --server URL`, and name it with server_certificate"
            )
        if not self.certificate and (self.policy or self.mode == "sign"):
            raise ValueError("policy and mode do nothing without a certificate; make one with `mgcc certificate`")
        passwords = (self.password_file is not None) + (self.password_credential is not None)
        if passwords != (self.user is not None):
            raise ValueError("a user needs one password; give user, and password_file or password_credential")
        if self.user and not (self.server_certificate or self.allow_plain_password):
            raise ValueError(
                "the password would go to whoever answers at this address; "
                "give server_certificate, or allow_plain_password: true"
            )
        if self.server_certificate and not (self.certificate or self.user):
            raise ValueError(
                "server_certificate alone secures nothing; add certificate and private_key from `mgcc certificate`"
            )
        return self
