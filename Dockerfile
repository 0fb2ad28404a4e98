FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
COPY obligor obligor
RUN python -m venv /opt/obligor && /opt/obligor/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.12-slim
COPY --from=build /opt/obligor /opt/obligor
RUN useradd --uid 1000 --create-home obligor && install -d -o obligor /data
ENV PATH=/opt/obligor/bin:$PATH OBLIGOR_CACHE_DIR=/data/cache
USER 1000
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=4)"]
ENTRYPOINT ["obligor"]
CMD ["serve", "--host", "0.0.0.0"]
