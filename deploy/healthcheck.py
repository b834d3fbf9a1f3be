"""The image's health check: exits with 0 if the agent at HOST:PORT is healthy, with or without TLS."""

import http.client
import ssl
import sys

# The certificate does not name loopback, and nothing secret is sent or read.
unverified = ssl.create_default_context()
unverified.check_hostname, unverified.verify_mode = False, ssl.CERT_NONE

for connection in (
    http.client.HTTPConnection(sys.argv[1], timeout=4),
    http.client.HTTPSConnection(sys.argv[1], timeout=4, context=unverified),
):
    try:
        connection.request("GET", "/-/healthy")
        sys.exit(connection.getresponse().status != 200)
    except (OSError, http.client.HTTPException) as error:
        fault = error
sys.exit(f"the agent does not answer: {fault}")
