"""Refreshes the tables of docs/accuracy.md: `python benchmarks/ranking.py [STATIONS.csv]`."""

import re
import sys
from pathlib import Path

import pandas as pd
from stations import REAL

import beamcube as bc
from beamcube.report.wording import number, signed
from beamcube.stations.lists import read_stations

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
UNSEEN = "graz", "cachoeira_paulista"  # No shipped model has learnt from these.


def table(ranking: pd.DataFrame, variable: str) -> str:
    lines = ["| | Model | RMSE | Bias | Abs. bias | KSI | Abs. yield error, % |"]
    lines += ["|--:|---|--:|--:|--:|--:|--:|"]
    ranking = ranking[ranking["variable"] == variable]
    for row in ranking.itertuples():
        trained = f" (trained on {row.trained} of these)" * bool(row.trained)
        cells = ["–" if pd.isna(row.rank) else str(row.rank), f"`{row.model}`{trained}"]
        cells += [number(row.rmse, 1), signed(row.mbe, 1)]
        cells += [number(value, 1) for value in (row.abs_mbe, row.ksi, row.abs_yield_error)]
        lines.append(f"| {' | '.join(cells)} |")
    best = ranking.iloc[0]
    size = f"{best.stations} stations, {best.n:,} samples, measured mean {best.measured_mean:.0f}."
    return "\n".join([size, "", *lines])


def main(listing: Path) -> None:
    stations = read_stations(listing)
    ground = bc.compare(stations)
    unseen = bc.compare([station for station in stations if station.id in UNSEEN])
    leaders = unseen.ranking[unseen.ranking["rank"] <= 6]
    tables = {
        "satellite": table(bc.compare(stations, ghi="sat_ghi").ranking, "dni"),
        "ground": table(ground.ranking, "dni"),
        "unseen": table(leaders, "dni"),
        "planes": table(ground.ranking, "gti"),
    }
    text = PAGE.read_text(encoding="utf-8")
    for name, content in tables.items():
        text = re.sub(f"(?s)(<!-- {name} -->).*?(<!-- end -->)", rf"\1\n{content}\n\2", text)
    PAGE.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else REAL)
