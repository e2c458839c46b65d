"""Times a large book of Europeans, by command and by batch job: `python -m benchmarks.tables [--rows N]`.

The book is as a German spreadsheet saves it, with every strike and volatility distinct, and each row gets five Greeks.
Memory is the peak, over all the processes, of their proportional set sizes, so shared pages count once.
"""

import argparse
import csv
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path

import psutil

from benchmarks.jobs import report
from tests.service import ROOT, Service, running_service

TODAY = date(2027, 1, 15)
TARGET = "100,000 within 15 s and 1 GB"


def write_book(path: Path, rows: int) -> None:
    draw = random.Random(1)
    with path.open("w", encoding="cp1252", newline="\r\n") as file:
        file.write("Optionsbuch Zürich\n\nID;Type;Right;Strike;Expiry;Spot;Rate;Volatility;Valuation date\n")
        for index in range(rows):
            strike = f"{draw.uniform(800, 1600):_.4f}".replace(".", ",").replace("_", ".")
            volatility = f"{draw.uniform(10, 60):.4f}%".replace(".", ",")
            expiry = TODAY + timedelta(draw.randint(7, 1000))
            cells = f"{draw.choice('CP')};{strike};{expiry:%d.%m.%Y};1.200,50;3,5%;{volatility};{TODAY:%d.%m.%Y}"
            file.write(f"{index:07};vanilla;{cells}\n")


def memory_of_children() -> int:
    total = 0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            memory = process.memory_full_info()
            total += getattr(memory, "pss", memory.rss)
    return total


@contextmanager
def measured(name: str) -> Iterator[None]:
    peak, stop = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not stop.wait(1.0):  # Each look walks the page tables, which takes CPU from what is being timed.
            peak = max(peak, memory_of_children())

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    yield
    stop.set()
    report(name, f"{time.perf_counter() - started:.1f} s, {peak / 2**20:.0f} MB", TARGET)


def by_command(book: Path, answer: Path, style: str) -> None:
    command = [sys.executable, "-m", "app", "price", book, "--format", style, "--output", answer]
    subprocess.run(command, cwd=ROOT, check=True)


def by_job(service: Service, book: Path, answer: Path) -> None:
    started = service.client.post("/v1/jobs/batch", content=book.read_bytes(), headers={"content-type": "text/csv"})
    route = started.raise_for_status().headers["location"]
    service.client.get(f"{route}/events")
    answer.write_bytes(service.client.get(f"{route}/result.csv").raise_for_status().content)


def check(answer: Path, rows: int) -> None:
    with answer.open(encoding="utf-8", newline="") as file:
        priced = [row["id"] for row in csv.DictReader(file) if row["converged"] == "true" and row["greeks.rho"]]
    assert priced == [f"{index:07}" for index in range(rows)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the book (default: 100,000)")
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        small, book, answer = (Path(folder, f"{name}.csv") for name in ("small", "book", "answer"))
        write_book(small, 10)
        write_book(book, rows)
        by_command(small, answer, "csv")  # Compiles the kernels, if need be.
        for style in ("table", "csv"):
            with measured(f"{rows:,} rows by `pricebound price`, to {style}"):
                by_command(book, answer, style)
        check(answer, rows)
        with running_service(workers=2) as service:
            by_job(service, small, answer)
            with measured(f"{rows:,} rows by job, from upload to download"):
                by_job(service, book, answer)
        check(answer, rows)


if __name__ == "__main__":
    main()
