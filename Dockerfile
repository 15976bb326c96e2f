# docker build --tag fieldbridge:0.2.0 .
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/fieldbridge \
    && /opt/fieldbridge/bin/pip install --no-cache-dir --constraint constraints.txt '.[sparkplug]'

FROM ${BASE}
RUN groupadd --gid 10001 fieldbridge \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin fieldbridge \
    && install --directory --owner 10001 --group 10001 --mode 0750 /var/lib/fieldbridge
COPY --from=build /opt/fieldbridge /opt/fieldbridge
# The last three are for the site file: see docs/deployment.md.
ENV PATH=/opt/fieldbridge/bin:$PATH \
    STATE_DIRECTORY=/var/lib/fieldbridge \
    MODBUS_LISTEN=0.0.0.0:5020 \
    HTTP_LISTEN=0.0.0.0:9502
# A number, or Kubernetes cannot tell that it is not root.
USER 10001:10001
VOLUME /var/lib/fieldbridge
EXPOSE 5020 9502
ENTRYPOINT ["fieldbridge"]
CMD ["run", "/etc/fieldbridge/site.yaml"]
