FROM python:3.12-slim
# LightGBM needs OpenMP.
RUN apt-get update && apt-get install --yes --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY connectors connectors
COPY engine engine
COPY policies policies
COPY replay replay
RUN pip install --no-cache-dir . && useradd engine && install --directory --owner engine /runs
USER engine
WORKDIR /runs
ENTRYPOINT ["engine"]
