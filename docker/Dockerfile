# From the checkout:   docker build -f docker/Dockerfile -t distpf .
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# 1 adds ducc0, whose transforms are faster. It is GPL, which then binds whoever passes the image on.
ARG FAST=0
# The oldest processor that the kernels must run on, as LLVM names it. Use "generic" on ARM.
ARG CPU=x86-64-v3

# Numba's cache is keyed by processor. Naming one lets kernels compiled here be used on other machines.
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES="" \
    DISTPF_CACHE=/var/cache/distpf \
    DISTPF_QUEUE=/data/queue.db \
    PATH=/opt/distpf/bin:${PATH} \
    LANG=C.UTF-8

COPY pyproject.toml README.md LICENSE /src/
COPY scripts/setup /src/scripts/
COPY distpf /src/distpf
COPY jobs /src/jobs

# sshd is how mpiexec reaches other pods under Kubernetes, which supplies the keys.
RUN DISTPF_EXTRAS=$([ "$FAST" = 0 ] || echo fast) PIP_NO_CACHE_DIR=1 /src/scripts/setup /opt/distpf /src \
    && DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends tini openssh-server \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_* \
    && useradd --create-home --uid 1000 distpf \
    && install -d -o distpf -g distpf /data /var/cache/distpf

USER 1000
WORKDIR /data
COPY docker/compile_kernels.py /src/
RUN python /src/compile_kernels.py

# mpiexec hands SIGUSR1 to the ranks and waits for their checkpoint; after SIGTERM it kills them.
STOPSIGNAL SIGUSR1
ENTRYPOINT ["tini", "--"]
CMD ["distpf", "--help"]
