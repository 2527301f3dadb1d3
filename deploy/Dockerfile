# From the repository's root: docker build -f deploy/Dockerfile -t posfee:0.1.0 .
ARG BASE=python:3.11-slim-bookworm

FROM $BASE AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY protos protos
COPY engine engine
COPY gateway gateway
RUN python -m venv /opt/posfee && /opt/posfee/bin/pip install --no-cache-dir -c constraints.txt .

FROM $BASE
# A new named volume takes its owner from the directory that it is mounted on.
RUN groupadd --gid 10001 posfee \
    && useradd --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin posfee \
    && install -d -o posfee -g posfee /var/lib/posfee
COPY --from=build /opt/posfee /opt/posfee
ENV PATH=/opt/posfee/bin:$PATH POSFEE_LOG_FORMAT=json
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/posfee
# The API, health checks, metrics and the console.
EXPOSE 50051 50052 9464 8443
ENTRYPOINT ["posfee"]
CMD ["serve"]
