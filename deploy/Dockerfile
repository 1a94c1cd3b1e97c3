# From the repository's root: docker build -f deploy/Dockerfile -t rehear .
# For NVIDIA GPUs, add: --build-arg EXTRAS=gpu
FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/rehear
COPY requirements.lock /src/
RUN /opt/rehear/bin/pip install --no-cache-dir --requirement /src/requirements.lock
COPY pyproject.toml README.md LICENSE /src/
COPY asr /src/asr
COPY cluster /src/cluster
COPY jobs /src/jobs
ARG EXTRAS=
RUN /opt/rehear/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
# tini reaps Ray's processes, and KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends tini wget \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 rehear \
    && useradd --uid 10001 --gid 10001 --create-home rehear \
    && install --directory --owner rehear --group rehear /var/lib/rehear /var/cache/rehear /results
COPY --from=build /opt/rehear /opt/rehear
# KubeRay starts Ray in a login shell, which resets PATH.
RUN ln --symbolic /opt/rehear/bin/rehear /opt/rehear/bin/ray /usr/local/bin/
ENV PATH=/opt/rehear/bin:$PATH \
    HF_HOME=/var/cache/rehear/huggingface \
    REHEAR_CACHE=/var/cache/rehear \
    REHEAR_SCHEDULES=/var/lib/rehear/schedules \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    RAY_USAGE_STATS_ENABLED=0
USER 10001:10001
WORKDIR /home/rehear
EXPOSE 9464
ENTRYPOINT ["tini", "--", "rehear"]
CMD ["--help"]
