"""The copy of outside estimates in a run's folder, which stands in for the store."""

import io
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.errors import StudyError
from simstudy.core.sections import Failures
from simstudy.external.long_table import LongTable
from simstudy.external.table_fits import TableFits

ESTIMATES_FILE = "estimates.parquet"


def encode_estimates(long: LongTable) -> bytes:
    table = pa.Table.from_pandas(long.rows, preserve_index=False)
    table, sink = table.replace_schema_metadata({"paired": str(long.paired)}), io.BytesIO()
    pq.write_table(table, sink, write_page_checksum=True)
    return sink.getvalue()


def read_estimates(path: Path, failures: Failures) -> TableFits:
    try:
        table = pq.ParquetFile(path, page_checksum_verification=True).read()
        paired = table.schema.metadata[b"paired"] == b"True"
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StudyError(
            f"{path} is missing or damaged; summarising the table again rewrites it"
        ) from error
    return TableFits(table.to_pandas(), paired, failures)
