# From the checkout:   docker build -f docker/Dockerfile -t distpf .
# `--target node` adds Slurm, for cluster.yaml. A change in distpf's source repeats no download.
ARG BASE=debian:bookworm-slim

# Enough of the project for pip to find what it depends on.
FROM ${BASE} AS outline
COPY pyproject.toml LICENSE /src/
COPY scripts/setup /src/scripts/
COPY distpf/__init__.py /tmp/
RUN cd /src && mkdir distpf jobs && touch README.md && grep ^__version__ /tmp/__init__.py >distpf/__init__.py


FROM ${BASE} AS libraries
# The oldest processor that the kernels must run on, as LLVM names it. Use "generic" on ARM.
ARG CPU=x86-64-v3

# Numba's cache is keyed by processor. Naming one lets kernels compiled here be used on other machines.
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES="" \
    DISTPF_CACHE=/var/cache/distpf \
    DISTPF_QUEUE=/data/queue.db \
    PATH=/opt/distpf/bin:${PATH} \
    LANG=C.UTF-8

COPY --from=outline /src /src
COPY docker/install-libraries /src/docker/
RUN /src/docker/install-libraries \
    && useradd --create-home --uid 1000 distpf \
    && install -d -o distpf -g distpf /data /var/cache/distpf
WORKDIR /data
ENTRYPOINT ["tini", "--"]


FROM libraries AS solver
COPY distpf /src/distpf
COPY jobs /src/jobs
COPY docker/compile_kernels.py /src/docker/
RUN python -m compileall -q /src/distpf && runuser -u distpf python /src/docker/compile_kernels.py


FROM libraries AS node
COPY docker/cluster/install-slurm /src/docker/cluster/
RUN /src/docker/cluster/install-slurm
COPY --from=solver /src /src
COPY --from=solver --chown=1000:1000 /var/cache/distpf /var/cache/distpf
COPY docker/cluster/slurm.conf /etc/slurm/
COPY docker/cluster/start-node /usr/local/sbin/


FROM solver
USER 1000
# mpiexec hands SIGUSR1 to the ranks and waits for their checkpoint; after SIGTERM it kills them.
STOPSIGNAL SIGUSR1
CMD ["distpf", "--help"]
