#!/bin/sh
# numba reads no cache that it cannot write to, and the image may be read-only. So the code that was
# compiled for the image is copied to a writable place. If there is none, the agent compiles it anew.
cp -R /opt/mg1-agent/compiled/. "$NUMBA_CACHE_DIR" 2>/dev/null || true
exec mg1-agent "$@"
