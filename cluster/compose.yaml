# STUDY_FOLDER=$PWD docker compose -f cluster/compose.yaml run --rm run
# No port is published: the scheduler is reachable only from these containers.
x-dcoda: &dcoda
  image: dcoda
  build: { context: .., dockerfile: cluster/Dockerfile }
  user: "${STUDY_USER:-1000}"
  working_dir: /study
  volumes: ["${STUDY_FOLDER:?the folder with study.toml}:/study"]
  environment: [HOME=/tmp, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_SESSION_TOKEN, AWS_ENDPOINT_URL]

services:
  scheduler:
    <<: *dcoda
    command: dask scheduler --no-dashboard
  worker:
    <<: *dcoda
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 2GB
    deploy: { replicas: 4 }
    depends_on: [scheduler]
  run:
    <<: *dcoda
    command: dcoda run study.toml --scheduler tcp://scheduler:8786
    depends_on: [worker]
