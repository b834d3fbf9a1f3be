# From the root of the checkout: docker build --file deploy/Dockerfile --tag mg1-agent:0.1.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY agent agent
RUN python -m venv --without-pip /opt/mg1-agent \
    && pip --python /opt/mg1-agent/bin/python install --no-cache-dir .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/mg1-agent /opt/mg1-agent
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init --shell /usr/sbin/nologin mg1 \
    && install --directory --owner mg1 --group mg1 /var/lib/mg1-agent
ENV PATH=/opt/mg1-agent/bin:$PATH
USER 10001:10001
EXPOSE 29464
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:29464', timeout=5); c.request('GET', '/-/healthy'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["mg1-agent"]
CMD ["run", "--listen", "0.0.0.0:29464"]
