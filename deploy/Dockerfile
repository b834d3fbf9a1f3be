# From the root of the checkout: docker build --file deploy/Dockerfile --tag mg1-agent:0.3.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY agent agent
# pyproject.toml bounds the versions. PostgreSQL's driver is among its plain dependencies.
# hadolint ignore=DL3013
RUN python -m venv --without-pip /opt/mg1-agent \
    && pip --python /opt/mg1-agent/bin/python install --no-cache-dir ".[rabbitmq]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/mg1-agent /opt/mg1-agent
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init --shell /usr/sbin/nologin mg1 \
    && install --directory --owner mg1 --group mg1 /var/lib/mg1-agent
# Code compiled for the builder's own CPU would be of no use on another.
ENV PATH=/opt/mg1-agent/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/tmp/numba
# Some releases of numba know a source file by its time, of which an image keeps only whole seconds.
RUN find /opt/mg1-agent -path '*/mg1_agent/*.py' -exec touch --date=@1000000000 {} + \
    && NUMBA_CACHE_DIR=/opt/mg1-agent/compiled mg1-agent compile \
    && python -m compileall -q /opt/mg1-agent/lib/python3.11/site-packages/mg1_agent \
    && chmod -R a+rX /opt/mg1-agent/compiled
COPY deploy/entrypoint.sh deploy/healthcheck.py /opt/mg1-agent/
USER 10001:10001
EXPOSE 29464
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "/opt/mg1-agent/healthcheck.py", "127.0.0.1:29464"]
ENTRYPOINT ["sh", "/opt/mg1-agent/entrypoint.sh"]
CMD ["run", "--listen", "0.0.0.0:29464"]
