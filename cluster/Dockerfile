# Build from the repository's root: docker build -f cluster/Dockerfile -t pdgrid-calibration .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY pdgrid /src/pdgrid
RUN pip install --no-cache-dir -c /src/constraints.txt "/src[s3]" && rm -r /src

# Any user number can run the image, so that files in a mounted folder belong to their owner.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
USER 1000:1000
WORKDIR /data
CMD ["pdgrid", "--help"]
