# From the repository's root:  docker build -f deploy/Dockerfile -t sbc-pipeline:0.1.0 .
FROM python:3.11.13-slim-bookworm

COPY pyproject.toml README.md /src/
COPY sbc_engine /src/sbc_engine
COPY pipeline /src/pipeline
COPY flows /src/flows
COPY deploy /deploy

RUN python -m venv /opt/sbc \
    && /opt/sbc/bin/pip install --no-cache-dir --constraint /deploy/constraints.txt "/src[s3]"

# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 1000 --create-home sbc \
    && install --directory --owner sbc --group sbc /data /tls /kernels

# Kernels are compiled for the processor at hand, so they are cached at run time, not built in.
# Mount a volume on /kernels to keep them.
ENV PATH=/opt/sbc/bin:$PATH \
    NUMBA_CACHE_DIR=/kernels \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/sbc/ui \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1

USER 1000
WORKDIR /data
CMD ["sbc", "--help"]
