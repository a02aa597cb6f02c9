# docker build -t macaw .                          for CPUs
# docker build -t macaw:cuda --target cuda .       for NVIDIA GPUs
# docker build -t macaw:ray --build-arg EXTRAS=ray .

# The libraries, at the versions in deploy/constraints.txt. An edit of the source reuses this layer.
FROM python:3.11-slim AS dependencies
ARG EXTRAS=""
WORKDIR /usr/src/macaw
COPY pyproject.toml ./
COPY deploy/constraints.txt deploy/requirements.py deploy/
RUN python3 -m venv /opt/macaw \
    && python3 deploy/requirements.py "$EXTRAS" > requirements.txt \
    && /opt/macaw/bin/pip install --no-cache-dir -r requirements.txt -c deploy/constraints.txt

FROM dependencies AS build
COPY README.md ./
COPY engines engines
COPY macaw macaw
COPY manifests manifests
RUN /opt/macaw/bin/pip install --no-cache-dir --no-index --no-deps --no-build-isolation \
    --root /installed .

# CTranslate2's wheel loads CUDA 12's cuBLAS. The driver's own library comes from the host.
FROM python:3.11-slim AS cuda-libraries
RUN python3 -m pip install --no-cache-dir --target /opt/cuda "nvidia-cublas-cu12==12.8.*"

FROM python:3.11-slim AS runtime
# A new volume takes its owner from this folder.
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/macaw macaw
COPY --from=dependencies /opt/macaw /opt/macaw
COPY --from=build /installed/opt/macaw /opt/macaw
ENV PATH="/opt/macaw/bin:$PATH" \
    HF_HOME=/var/lib/macaw/downloads \
    HOME=/var/lib/macaw \
    MACAW_CACHE_DIR=/var/lib/macaw/models \
    MACAW_DATA_DIR=/var/lib/macaw/data \
    MACAW_HOST=0.0.0.0 \
    MACAW_PORT=8000 \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0
USER 10001:10001
WORKDIR /var/lib/macaw
VOLUME /var/lib/macaw
EXPOSE 8000
# The first start fetches and converts the model.
HEALTHCHECK --interval=10s --timeout=5s --start-period=15m \
    CMD ["python3", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['MACAW_PORT'])); c.request('GET', '/ready'); r = c.getresponse(); print(r.read().decode()); raise SystemExit(r.status != 200)"]
STOPSIGNAL SIGTERM
CMD ["macaw", "serve"]

FROM runtime AS cuda
COPY --from=cuda-libraries /opt/cuda /opt/cuda
ENV LD_LIBRARY_PATH=/opt/cuda/nvidia/cublas/lib \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility

# Last, so that it is the default target.
FROM runtime AS cpu
