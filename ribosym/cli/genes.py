"""The command genes."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ribosym.cli import options as o
from ribosym.errors import ConvergenceError, InputError
from ribosym.files.atomic import check_output, replacing

if TYPE_CHECKING:
    from ribosym.genes.trna import TrnaSupply

Row = dict[str, Any]
_TRNA, _SCALE = "tRNA supply", "Many genes"
_LISTED = 20
GeneticCode = Annotated[int | None, Option(help="NCBI genetic code, where the file names none (FASTA: 11).")]
Selenocysteine = Annotated[bool, Option("--selenocysteine", help="Read every inner TGA as selenocysteine.")]


def _supply(
    table: Path | None, column: str | None, growth_rate: float | None, normalise: str, code: int | None
) -> "TrnaSupply":
    from ribosym.genes.gene import BACTERIAL_CODE
    from ribosym.genes.trna import ecoli_trna, read_trna

    if table and growth_rate is None:
        return read_trna(table, column=column, normalise=normalise, genetic_code=code or BACTERIAL_CODE)
    if table or column:
        raise InputError("--growth-rate chooses among the built-in E. coli tables, and --trna-column belongs to --trna")
    return ecoli_trna(0.4 if growth_rate is None else growth_rate, normalise=normalise)


def _table(rows: list[Row]) -> Iterator[str]:
    from ribosym.model.result import with_error

    width = max(4, *(len(row["name"]) for row in rows))
    yield f"{'gene':<{width}}  codons  initiation  {'flux (1/s)':<20}  transit (s)  ribosomes  density  limited by   "
    "most limiting codons"
    for row in rows:
        flux = with_error(row["flux"], row["flux_stderr"]) if "flux_stderr" in row else f"{row['flux']:.6g}"
        codons = " ".join(f"{found['position']}:{found['codon']}" for found in row["limiting_codons"][:3])
        yield (
            f"{row['name']:<{width}}  {row['codons']:>6}  {row['initiation']:>10.4g}  {flux:<20}  "
            f"{row['transit_time']:>11.4g}  "
            f"{row['ribosomes']:>9.4g}  {row['density']:>7.4f}  {row['limited_by']:<11}  {codons}"
        )
        for change in row.get("synonymous", ()):
            error = f" ± {change['confirmed_stderr']:.2%}" if "confirmed_stderr" in change else ""
            yield (
                "  codon {position} {from} → {to}: flux {confirmed:+.2%}".format(**change)
                + f"{error} (predicted {change['predicted']:+.2%})"
            )


def _remarks(rows: list[Row]) -> Iterator[str]:
    skipped = [f"skipped {row['name']}: {row['reason']}" for row in rows if "reason" in row]
    noted = list(dict.fromkeys(f"{row['name']}: {'; '.join(row['notes'])}" for row in rows if row.get("notes")))
    for remarks in (skipped, noted):
        yield from remarks[:_LISTED]
        if len(remarks) > _LISTED:
            yield f"… and {len(remarks) - _LISTED} more; --json lists them all"


def genes(
    source: Annotated[
        str,
        Argument(
            metavar="FILE|crr|cysK", help="FASTA, GenBank or EMBL, gzipped or not; - for standard input; or a sequence."
        ),
    ],
    initiation: Annotated[list[float] | None, Option(help="Initiation rate in 1/s. Repeat it for a sweep.")] = None,
    initiation_table: Annotated[
        Path | None, Option(help="Table with the columns gene and initiation; --initiation covers the rest.")
    ] = None,
    termination: o.Termination = None,
    gene: Annotated[list[str] | None, Option(help="Only the gene with this name, locus tag or id. Repeatable.")] = None,
    genetic_code: GeneticCode = None,
    selenocysteine: Selenocysteine = False,
    trna: Annotated[
        Path | None,
        Option(help="Supply by codon or by tRNA, or a Kazusa table (default: E. coli).", rich_help_panel=_TRNA),
    ] = None,
    trna_column: Annotated[
        str | None, Option(help="The column of --trna that holds the supply.", rich_help_panel=_TRNA)
    ] = None,
    growth_rate: Annotated[
        float | None,
        Option(help="E. coli doublings an hour: 0.4 (default), 0.7, 1.07, 1.6, 2.5.", rich_help_panel=_TRNA),
    ] = None,
    normalise: Annotated[str, Option(help="Divide supply by its max or its mean.", rich_help_panel=_TRNA)] = "max",
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    method: o.MethodName = "mean-field",
    seed: o.Seed = 0,
    precision: o.Precision = None,
    time: o.Time = None,
    engine: o.Engine = "auto",
    elasticities: Annotated[
        bool, Option("--elasticities", help="In a simulation, simulate the limits too.", rich_help_panel="Method")
    ] = False,
    synonymous: Annotated[
        int, Option(help="Rank and confirm this many synonymous changes.", rich_help_panel="Output")
    ] = 0,
    out: Annotated[
        Path | None, Option(help="Write results (.csv, .tsv, .json, .parquet or .xlsx).", rich_help_panel="Output")
    ] = None,
    bedgraph: Annotated[
        Path | None, Option(help="Write the profiles (.bedgraph or .bg).", rich_help_panel="Output")
    ] = None,
    plot: o.Plot = None,
    as_json: o.AsJson = False,
    checkpoint: Annotated[
        Path | None, Option(help="Folder for finished batches (default: beside --out).", rich_help_panel=_SCALE)
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.", rich_help_panel=_SCALE)
    ] = None,
) -> None:
    """Protein output, queues and limiting codons of one gene or a genome."""
    model = o.model_from(scheme, ell, settings)
    from ribosym.genes import export
    from ribosym.genes.analysis import solve_gene
    from ribosym.genes.batches import GeneJob, read_initiation_rates, solve_genes
    from ribosym.genes.checkpoint import Checkpoint
    from ribosym.genes.gene import Gene, Skipped
    from ribosym.genes.sequences import read_genes

    job = GeneJob(
        model=model,
        initiation=initiation or (),
        initiation_by_gene=read_initiation_rates(initiation_table) if initiation_table else {},
        termination=termination,
        trna=_supply(trna, trna_column, growth_rate, normalise, genetic_code),
        method=o.method_from(method, seed, precision, time, engine),
        elasticities=elasticities,
        synonymous=synonymous,
        profiles=bedgraph is not None,
    )
    if out:
        export.check_results_file(out)
        if any(path and out.resolve() == Path(path).resolve() for path in (source[:4000], trna, initiation_table)):
            raise InputError(f"--out {out} would overwrite an input. Choose another name")
        checkpoint = checkpoint or out.with_name(out.name + ".checkpoint")
    if bedgraph:
        check_output(bedgraph, (".bedgraph", ".bg"))
        if len(initiation or ()) > 1:
            raise InputError("--bedgraph holds one profile for each gene, so it takes one --initiation")
    first: dict[str, Gene] = {}

    def remembered(records: Iterable[Gene | Skipped]) -> Iterator[Gene | Skipped]:
        for record in records:
            if isinstance(record, Gene) and len(first) < _LISTED:
                first[record.id] = record
            yield record

    with o.working(plot), ExitStack() as stack:
        records = read_genes(source, only=gene or (), genetic_code=genetic_code, selenocysteine=selenocysteine)
        found = solve_genes(job, remembered(records), checkpoint=checkpoint, scheduler=scheduler)
        if bedgraph:
            stream = stack.enter_context(open(stack.enter_context(replacing(bedgraph)), "w", encoding="utf-8"))
            found = export.moving_profiles(found, stream)
        rows = list(found)
        solved, failed = (
            [row for row in rows if "reason" not in row],
            any(row.get("converged") is False for row in rows),
        )
        if out and solved:
            export.write_results(out, rows, job.settings())
        if checkpoint:
            Checkpoint(checkpoint, job.settings()).remove()
        if not solved:
            raise (ConvergenceError if failed else InputError)(
                f"{source[:200]} gave no result:\n  " + "\n  ".join(_remarks(rows))
            )
        if plot and len(solved) == 1 and solved[0]["id"] in first:
            same = {
                "termination": job.termination,
                "trna": job.trna,
                "method": job.method,
                "elasticities": elasticities,
            }
            o.draw(solve_gene(model, first[solved[0]["id"]], initiation=solved[0]["initiation"], **same), plot)  # type: ignore[arg-type]
        else:
            o.draw(solved, plot)
    limits = ", ".join(f"{count} by {stage}" for stage, count in Counter(row["limited_by"] for row in solved).items())
    brief = as_json or (out and len(solved) > _LISTED)
    text = f"{len(solved)} results are in {out}; limited: {limits}" if brief else "\n".join(_table(solved))
    named = {row.get(key, "").casefold() for row in rows for key in ("id", "name", "locus_tag")}
    unused = [] if gene else [name for name in job.initiation_by_gene if name.casefold() not in named]
    unmatched = [f"{len(unused)} names in {initiation_table} match no gene: {', '.join(unused[:5])}"] * bool(unused)
    o.emit(as_json, export.document(rows, job.settings()), text, [*_remarks(rows), *unmatched])
    raise Exit(3 if failed else 0)
