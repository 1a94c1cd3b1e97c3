"""A user's SQL, which may read the results and write elsewhere."""

import os
import re
from collections.abc import Iterator

import duckdb
from duckdb import StatementType

from asr.errors import InputError
from jobs.storage import canonical, is_s3

_REFUSAL = "a query cannot change the results"
_ADVICE = "`rehear review` and `rehear correct` change corrections, and CREATE TEMP makes a table of your own"
_NAMING_FILES = (StatementType.COPY, StatementType.EXPORT, StatementType.ATTACH, StatementType.EXPLAIN)
_TOKEN = re.compile(r"""'(?:''|[^'])*'|"(?:""|[^"])*"|\w+|.""", re.DOTALL)


def run_read_only(
    connection: duckdb.DuckDBPyConnection, sql: str, dest: str
) -> duckdb.DuckDBPyRelation | None:
    """The answer of the last statement, if it has one."""
    for statement in connection.extract_statements(sql):
        if statement.type == StatementType.TRANSACTION:
            raise InputError(f"{_REFUSAL}, so it has no transactions")
        for target in _targets(statement.query) if statement.type in _NAMING_FILES else ():
            inner, outer = sorted(map(_as_folder, (target, dest)), key=len, reverse=True)
            if inner.startswith(outer):
                raise InputError(f"{_REFUSAL}: write to another place than {target}, apart from {dest}")
    # The tables are views and copies in memory, where a change would seem to work and reach no file.
    connection.execute("BEGIN TRANSACTION READ ONLY")
    try:
        return connection.sql(sql)
    except duckdb.Error as error:
        if re.search("read-only mode|base table|not an? table", str(error)):
            raise InputError(f"{_REFUSAL}: {_ADVICE}") from error
        raise


def _targets(statement: str) -> Iterator[str]:
    """The paths after TO, DATABASE and ATTACH, outside brackets."""
    encoded, depth, is_path = statement.encode(), 0, False
    for offset, _ in duckdb.tokenize(statement):
        found = _TOKEN.match(rest := encoded[offset:].decode())
        token = found[0] if found else rest
        if is_path and token[0] in "'\"":
            yield token[1:-1].replace(token[0] * 2, token[0])
        elif is_path and token.upper() not in ("DATABASE", "IF", "NOT", "EXISTS"):
            raise InputError(f"{_REFUSAL}, so give the path that it writes to as plain text in quotes")
        depth += (token == "(") - (token == ")")
        is_path = not depth and (
            token.upper() in ("TO", "DATABASE", "ATTACH") or (is_path and token.isalpha())
        )


def _as_folder(location: str) -> str:
    uri = canonical(location.removeprefix("file://"))
    return (uri if is_s3(uri) else os.path.realpath(uri)).rstrip("/") + "/"
