# From the project's root: docker build -f cluster/Dockerfile -t dcoda .
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY dcoda /source/dcoda
RUN pip install --no-cache-dir --constraint /source/constraints.txt "/source[s3]" && rm -r /source

RUN useradd --create-home dcoda
USER dcoda
WORKDIR /home/dcoda
# The demo leaves the kernels compiled, for workers on the same kind of processor as this build.
RUN dcoda demo example --workers 0 && rm -r example
CMD ["dcoda", "--help"]
