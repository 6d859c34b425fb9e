# Two images from one file. The CUDA libraries come from wheels, so both stand on plain Debian:
#   docker build -f docker/Dockerfile --target cpu  -t gpuseq:cpu  .
#   docker build -f docker/Dockerfile --target cuda -t gpuseq:cuda .
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 1000 --no-create-home gpuseq \
 && install -d -m 1777 /results

FROM python AS build-cpu
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv ca-certificates
COPY pyproject.toml README.md /source/
COPY gpuseq /source/gpuseq
COPY kernels /source/kernels
COPY experiments /source/experiments
# The image has no compiler. On ARM it holds the engine, and those of the lab's libraries that have wheels there.
RUN python3 -m venv /opt/gpuseq && /opt/gpuseq/bin/pip install --no-cache-dir --only-binary :all: '/source[cluster]'
COPY docker/precompile.py /source/
RUN /opt/gpuseq/bin/python -P /source/precompile.py

FROM build-cpu AS build-cuda
ARG CUDA=12
RUN /opt/gpuseq/bin/pip install --no-cache-dir "/source[cuda${CUDA}]"

FROM python AS runtime
ENV PATH=/opt/gpuseq/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /results
# The command is process 1 and handles this signal itself: it saves, and exits with status 143.
STOPSIGNAL SIGTERM
ENTRYPOINT ["gpuseq"]
CMD ["--help"]

FROM runtime AS cpu
COPY --from=build-cpu /opt/gpuseq /opt/gpuseq

FROM runtime AS cuda
# Enroot and Pyxis hand a container the GPU and its driver only if the image asks for them.
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/gpuseq /opt/gpuseq
