# From the top of the project: docker build -f deploy/Dockerfile -t twin .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY connectors connectors
COPY twin twin
RUN python -m venv /opt/twin \
    && /opt/twin/bin/pip install --no-cache-dir --constraint constraints.txt '.[sparkplug]'

FROM python:3.11-slim
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin twin \
    && install -d -o twin -g twin -m 750 /var/lib/twin /var/cache/twin
COPY --from=build /opt/twin /opt/twin
COPY deploy/healthcheck.py /opt/twin/healthcheck.py
COPY deploy/compose/twin/config.toml /etc/twin/config.toml
# Kernels are compiled for the processor that runs them, at the first forecast, and kept in this cache.
ENV PATH=/opt/twin/bin:$PATH NUMBA_CACHE_DIR=/var/cache/twin
USER 10001:10001
WORKDIR /etc/twin
VOLUME ["/var/lib/twin", "/var/cache/twin"]
EXPOSE 9477
HEALTHCHECK --start-period=60s CMD ["python", "/opt/twin/healthcheck.py"]
ENTRYPOINT ["twin"]
CMD ["run"]
