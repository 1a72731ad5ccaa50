"""Recomputes published tables and closed forms.

To add a benchmark, write one module in this package and one line in BENCHMARKS. The module's docstring is shown above
its table: it names the source, and says what is computed. The module has one function:

    def jobs() -> list[Job]:
        return [partial(_tip, element) for element in PRINTED]

    def _tip(element: str) -> list[Row]:
        tip = solved({"mesh": ..., "model": ...})["probes"]["tip"]
        return [against(f"{element}, deflection", tip["deflection"], printed="0.4499")]

The jobs are dealt out to the ranks in turn. Each runs on one rank alone, so keep it to a second or two.
rows.py has the kinds of row, and jobs.py has `solved` and `ALONE`.
"""

# The name that users type, and a title. The module has the same name, with _ for -.
BENCHMARKS: dict[str, str] = {
}
