# From the repository's root: docker build -f docker/Dockerfile -t fwer-monitor .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY monitor monitor
RUN python -m venv --without-pip /opt/monitor \
    && python -m pip --python /opt/monitor/bin/python install --no-cache-dir -c constraints.txt ".[avro]" \
    && find /opt/monitor/lib/*/site-packages/scipy /opt/monitor/lib/*/site-packages/numba \
        -type d -name tests -prune -exec rm -r {} +
# For any processor of this architecture, since numba would otherwise compile again on another model.
ENV NUMBA_CACHE_DIR=/opt/monitor/compiled NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES=""
WORKDIR /
RUN /opt/monitor/bin/monitor compile && chmod -R a+rX /opt/monitor/compiled

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin monitor \
    && install -d -o monitor -g monitor /var/lib/monitor /var/cache/monitor
COPY --from=build /opt/monitor /opt/monitor
# Calibrated boundaries go to the cache, so the rest can be read-only.
ENV PATH=/opt/monitor/bin:$PATH \
    MONITOR_CACHE_DIR=/var/cache/monitor/calibration \
    NUMBA_CACHE_DIR=/opt/monitor/compiled \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES=""
USER 10001:10001
WORKDIR /var/lib/monitor
EXPOSE 9464
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/-/healthy', timeout=5)"]
ENTRYPOINT ["monitor"]
CMD ["run", "/etc/monitor/monitor.toml"]
