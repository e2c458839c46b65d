FROM python:3.12-slim

ENV PATH=/opt/pricebound/bin:$PATH \
    PRICEBOUND_CACHE_DIR=/var/cache/pricebound \
    PRICEBOUND_DATA_DIR=/var/lib/pricebound \
    MPLCONFIGDIR=/var/cache/pricebound/matplotlib

RUN python -m venv /opt/pricebound \
    && useradd --system --uid 10001 --no-create-home pricebound \
    && install -d -o pricebound /var/cache/pricebound /var/lib/pricebound

COPY requirements/run.txt /src/requirements/run.txt
RUN pip install --no-cache-dir --requirement /src/requirements/run.txt

COPY pyproject.toml README.md LICENSE /src/
COPY app /src/app
COPY engines /src/engines
RUN pip install --no-cache-dir --no-deps /src

USER 10001
# Kernels are compiled for the processor that builds the image; on another kind, the first start compiles them again.
RUN pricebound compile

VOLUME /var/lib/pricebound
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]

ENTRYPOINT ["pricebound"]
CMD ["serve", "--host", "0.0.0.0"]
