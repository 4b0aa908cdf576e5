import asyncio
import logging
import stat
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from cryptography.hazmat.primitives import serialization
from pydantic import ValidationError

from drivers.driver import NoReplyError
from drivers.opcua.certificates import CredentialError, advice_on, der, load_credentials, thumbprint
from drivers.opcua.failures import OpcUaError
from drivers.opcua.lockout import LoginAttempts
from drivers.opcua.scan import scan_opcua
from drivers.opcua.security import Security
from sim_devices.opcua.listener import Access
from tests.opcua.rig import Unit, device_for, driving, identity, key_pair, serving

PASSWORD = "correct hørse"
LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    server = identity(tmp_path, "server")["certificate"]
    login = {"user": "mgcc", "password_file": tmp_path / "password"}
    return identity(tmp_path, "client") | {"server_certificate": server} | login


def served(security, secure=True):
    unit = Unit(power_kw=4.0)
    access = Access(*(key_pair("server") if secure else ()), passwords={"mgcc": PASSWORD})
    return serving((device_for(unit, security=security), unit), access=access)


async def read_with(security, secure=True):
    async with served(security, secure) as (_, device), driving(device) as (driver,):
        return await driver.read()


async def test_an_encrypted_login_logs_no_secret(keys, caplog):
    caplog.set_level(logging.DEBUG)
    assert await read_with(keys) == {"power_kw": 4}
    assert "correct" not in caplog.text + repr(load_credentials(Security(**keys)))


async def test_secrets_come_from_systemd_credentials(keys, tmp_path, monkeypatch):
    keys |= {"password_file": None, "password_credential": "password", "private_key": "/absent/client-key.pem"}
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert await read_with(keys) == {"power_kw": 4}
    monkeypatch.delenv("CREDENTIALS_DIRECTORY")
    with pytest.raises(NoReplyError, match="LoadCredential=password"):
        await read_with(keys | {"private_key": tmp_path / "client-key.pem"})


async def test_each_mistake_has_its_own_message(keys, tmp_path):
    other, old = identity(tmp_path, "other"), identity(tmp_path, "old", LONG_AGO)
    (tmp_path / "wrong").write_text("a wrong secret")
    for change, words in [
        ({"server_certificate": other["certificate"]}, "is not the pinned one"),
        ({"server_certificate": old["certificate"]}, "server_certificate .* expired on 2020-01-31"),
        (old, "^certificate .* expired on 2020-01-31"),
        ({"private_key": other["private_key"]}, "does not belong to the certificate"),
        ({"private_key": other["certificate"]}, "is not a private key"),
        ({"certificate": tmp_path / "wrong"}, "is not a certificate"),
        ({"certificate": tmp_path / "absent"}, "cannot be read"),
        ({"password_file": tmp_path}, "is not a file"),
        ({"password_file": tmp_path / "wrong"}, "refused the user or password"),
        ({"user": None, "password_file": None}, "wants a login"),
        (dict.fromkeys(keys), "wants encryption"),
    ]:
        with pytest.raises(NoReplyError, match=words) as failure:
            await read_with(keys | change)
        assert "secret" not in str(failure.value)


async def test_a_refused_password_is_not_offered_again_until_it_changes(keys, monkeypatch):
    offered, activate = [], Client.activate_session
    monkeypatch.setattr(Client, "activate_session", lambda *given: offered.append(given[2]) or activate(*given))
    keys["password_file"].write_text("wrong")
    async with served(keys) as (_, device), driving(device) as (driver,):
        for _ in range(4):
            with pytest.raises(NoReplyError, match="refused the user or password"):
                await driver.read()
        keys["password_file"].write_text(PASSWORD, encoding="utf-8")
        assert await driver.read() == {"power_kw": 4}
    assert offered == ["wrong", PASSWORD]


def test_a_refused_password_is_tried_again_ever_more_seldom():
    now_s, tried_s = 0, []
    logins = LoginAttempts(lambda: now_s)
    for now_s in range(0, 4000, 30):
        with suppress(OpcUaError), logins.attempt("wrong"):
            tried_s.append(now_s)
            raise OpcUaError("refused", "BadUserAccessDenied")
    assert tried_s == [0, 60, 360, 2160, 3960]


async def test_neither_the_channel_nor_the_password_falls_back_to_plain_text(keys):
    with pytest.raises(NoReplyError, match="offers no security, and not"):
        await read_with(keys, secure=False)
    open_channel = keys | {"certificate": None, "private_key": None}
    with pytest.raises(NoReplyError, match="would cross the network unencrypted"):
        await read_with(open_channel, secure=False)
    assert await read_with(open_channel | {"allow_plain_password": True}, secure=False) == {"power_kw": 4}


async def test_report_21_the_application_uri_is_the_certificates_and_is_checked_before_connecting(keys):
    async with served(keys) as (_, device):
        naive = Client(device.url)
        files = (keys[key] for key in ("certificate", "private_key", "server_certificate"))
        await naive.set_security_string("Basic256Sha256,SignAndEncrypt," + ",".join(map(str, files)))
        with pytest.raises(ua.uaerrors.BadCertificateUriInvalid):
            await naive.connect()
    assert await read_with(keys) == {"power_kw": 4}
    with pytest.raises(CredentialError, match=r"application_uri is urn:else, but .* is for urn:test:client"):
        load_credentials(Security(**keys, application_uri="urn:else"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(keys, encoding):
    certificate, _ = key_pair("client")
    texts = {"certificate": certificate.public_bytes(serialization.Encoding.PEM).decode()}
    texts |= {"private_key": keys["private_key"].read_text(), "password_file": PASSWORD + "\n"}
    for key, text in texts.items():
        keys[key].write_text(text, encoding=encoding, newline="\r\n")
    credentials = load_credentials(Security(**keys))
    assert (credentials.certificate, credentials.password) == (certificate, PASSWORD)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"user": "a", "password": "hunter2"}, "holds no password"),
        ({"certificate": "a"}, "go together"),
        ({"certificate": "a", "private_key": "b"}, "needs the server's certificate"),
        ({"user": "a"}, "needs one password"),
        ({"user": "a", "password_file": "b"}, "whoever answers"),
        ({"server_certificate": "a"}, "secures nothing"),
        ({"mode": "sign"}, "do nothing without a certificate"),
    ],
)
def test_a_block_that_only_looks_secure_is_refused(given, words):
    with pytest.raises(ValidationError, match=words) as failure:
        Security.model_validate(given)
    assert "hunter2" not in str(failure.value)


def test_advice_names_a_readable_secret_and_a_coming_expiry(keys):
    keys["private_key"].chmod(0o600)
    keys["password_file"].chmod(0o644)
    advice = [message.split()[0] for message, _ in advice_on(Security(**keys))]
    assert advice == ["every", "certificate", "server_certificate"]


async def test_the_certificate_command_makes_all_that_a_connection_needs(cli, tmp_path, keys):
    made = cli("certificate", tmp_path / "pki", "--host", "controller-1", "--json").json
    assert stat.S_IMODE((tmp_path / "pki" / "client-key.pem").stat().st_mode) == 0o600
    assert datetime.fromisoformat(made["expires"]) > datetime.now(UTC) + timedelta(days=1800)
    async with served(None) as (_, device):
        pinned = (await asyncio.to_thread(cli, "certificate", tmp_path / "pki", "--server", device.url, "--json")).json
    assert pinned["thumbprint"] == thumbprint(key_pair("server")[0])
    assert (tmp_path / "pki" / "server.der").read_bytes() == der(key_pair("server")[0])
    files = {key: (made | pinned)[key] for key in ("certificate", "private_key", "server_certificate")}
    assert await read_with(keys | files) == {"power_kw": 4}


def test_the_certificate_command_overwrites_only_when_forced(cli, tmp_path):
    key = tmp_path / "client-key.pem"
    key.write_text("precious")
    refused = cli("certificate", tmp_path, "--host", "a")
    assert (refused.status, "--force" in refused.err) == (2, True)
    assert ([*tmp_path.iterdir()], key.read_text()) == ([key], "precious")
    assert cli("certificate", tmp_path, "--host", "a", "--force").status == 0
    assert key.read_text() != "precious"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    "option", [("--uri", "no scheme"), ("--host", "bø rg"), ("--server", "http://x"), ("--days", 0)]
)
def test_the_certificate_command_refuses_bad_options(cli, tmp_path, option):
    assert cli("certificate", tmp_path, *option).status == 2
    assert not [*tmp_path.iterdir()]


async def test_a_scan_of_a_locked_server_says_what_it_needs_and_then_browses(keys):
    async with served(None) as (server, device):
        locked = await scan_opcua(device.url, timeout_s=20)
        assert thumbprint(key_pair("server")[0]) in locked.as_text()
        assert "server_certificate:" in locked.block()
        assert "--security" in locked.warnings()[0]
        assert (await scan_opcua(device.url, Security(**keys), 20)).as_json()["power_kw"] == 4
        assert server.write_requests == 0
