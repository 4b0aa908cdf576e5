"""What went wrong with an OPC UA server, in words that lead to the fix."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from asyncua import ua

UNTRUSTED = "the server does not trust our certificate; add it to the server's trust list"
LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_LOGIN = "the server refused the user or password; check both, and that the user may log in"
_BUSY = "the server has no free session; close another client, or wait for old sessions to lapse"
_EXPLAINED = {
    "BadCertificateUntrusted": UNTRUSTED,
    "BadSecurityChecksFailed": UNTRUSTED,
    "BadCertificateInvalid": UNTRUSTED,
    "BadCertificateUriInvalid": "the server says that our application URI does not match our certificate; "
    "remove application_uri, or make a new certificate with `mgcc certificate`",
    "BadCertificateTimeInvalid": "by the server's clock our certificate has expired or is not yet valid; "
    "set the server's clock, or make a new certificate with `mgcc certificate`",
    **dict.fromkeys(LOGIN_REFUSALS, _LOGIN),
    "BadTooManySessions": _BUSY,
    "BadMaxConnectionsReached": _BUSY,
    "BadTcpEndpointUrlInvalid": "the server does not know this URL; check its path and host name",
}


class OpcUaError(ConnectionError):
    """The session is of no further use. Worded "what is wrong; how to fix it" where the fix is known."""

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status  # the server's own name for it, if it gave one


@contextmanager
def explained() -> Iterator[None]:
    """Turn whatever asyncua raises into an `OpcUaError`: on a malformed reply that may be any exception at all."""
    try:
        yield
    except OpcUaError:
        raise
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(error.code).name
        what, _, fix = _EXPLAINED.get(status, "the server refused the request").partition("; ")
        raise OpcUaError(f"{what} ({status})" + (f"; {fix}" if fix else ""), status) from error
    except TimeoutError as error:
        raise OpcUaError("no reply") from error
    except socket.gaierror as error:
        raise OpcUaError("the host name is not known; check the URL") from error
    except OSError as error:
        reason = os.strerror(error.errno).lower() if error.errno else "the connection was closed"
        raise OpcUaError(reason) from error
    except Exception as error:
        # Only the kind of error is quoted, since its text may hold the request, and so a password.
        raise OpcUaError(f"the server's reply makes no sense ({type(error).__name__})") from error
