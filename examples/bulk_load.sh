#!/usr/bin/env bash
# A scripted bulk load: load, check, back up, and report.
#
#   examples/bulk_load.sh FOLDER [EDGES]
set -euo pipefail

folder=${1:?give a folder to work in}
edges=${2:-1000000}
mkdir -p "$folder"
cd "$folder"

# Your own file goes here: CSV, Parquet or an edge list, also compressed.
gstore generate bicliques --edges "$edges" --share 0.8 -o links.csv

# A bad row fails the load with its file and line, and the script stops with nothing changed.
# Rows that are there already are merged, so running the script again is safe.
gstore load links.gstore links.csv --layer LINKS --memory 1GB
gstore check links.gstore
gstore backup links.gstore "links-$(date +%Y%m%d-%H%M%S).gstore"

gstore info links.gstore >&2
gstore query links.gstore 'MATCH ()-[:LINKS]->() RETURN count(*) AS edges' --output csv
