"""Many genes: streamed in batches, on threads or a cluster, with a checkpoint."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ribosym import progress
from ribosym.errors import ConvergenceError, InputError
from ribosym.files.tables import read_table
from ribosym.genes.analysis import gene_method, solve_gene
from ribosym.genes.checkpoint import Checkpoint
from ribosym.genes.cluster import on_cluster
from ribosym.genes.gene import Gene, Skipped, labels
from ribosym.genes.trna import TrnaSupply, ecoli_trna
from ribosym.model.checks import checked_count, checked_rate
from ribosym.model.frozen import set_fields
from ribosym.model.lattice import checked_termination
from ribosym.model.scheme import Model, scheme_table
from ribosym.runtime import in_threads
from ribosym.solve import Method, method_name
from ribosym.stochastic.replicas import Simulation, engine_name
from ribosym.version import __version__

Row = dict[str, Any]
_BATCH = 32


@dataclass(frozen=True, kw_only=True)
class GeneJob:
    """What to compute for each gene, with the options of `solve_gene`.

    Each gene is solved at every rate in `initiation`, unless `initiation_by_gene` has its id, locus tag or name.
    `profiles` adds each density profile to its row.
    """

    model: Model
    initiation: float | Sequence[float] = ()
    initiation_by_gene: Mapping[str, float] = field(default_factory=dict, repr=False)
    termination: float | None = None
    trna: TrnaSupply = field(default_factory=ecoli_trna)
    method: Method = "mean-field"
    elasticities: bool = False
    synonymous: int = 0
    profiles: bool = False

    def __post_init__(self) -> None:
        rates = self.initiation if isinstance(self.initiation, Iterable) else [self.initiation]
        set_fields(self, initiation=tuple(checked_rate("initiation", rate, zero=False) for rate in rates))
        set_fields(self, termination=checked_termination(self.termination), method=gene_method(self.method))
        checked_count("synonymous", self.synonymous, 0, 1000)
        if isinstance(self.method, Simulation):
            engine_name(self.model, self.method.engine)
        if not (self.initiation or self.initiation_by_gene):
            raise InputError("genes need an initiation rate, or a table of them")

    @cached_property
    def _by_folded_name(self) -> dict[str, float]:
        return {name.casefold(): rate for name, rate in self.initiation_by_gene.items()}

    def rates_for(self, gene: Gene) -> tuple[float, ...]:
        """Return the initiation rates at which to solve a gene."""
        exact = [self.initiation_by_gene[label] for label in labels(gene) if label in self.initiation_by_gene]
        found = exact or [
            self._by_folded_name[key] for key in map(str.casefold, labels(gene)) if key in self._by_folded_name
        ]
        assert isinstance(self.initiation, tuple)
        return tuple(found[:1]) or self.initiation

    def settings(self) -> dict[str, Any]:
        """Return, as plain data, all that decides the results besides the sequences."""
        return {
            "scheme": scheme_table(self.model.scheme),
            "ell": self.model.ell,
            "initiation": self.initiation,
            "initiation_by_gene": len(self.initiation_by_gene),
            "termination": self.termination,
            "trna": {"source": self.trna.source, "normalise": self.trna.normalise, "factors": dict(self.trna.factors)},
            "method": method_name(self.method),
            "simulation": asdict(self.method) if isinstance(self.method, Simulation) else None,
            "elasticities": self.elasticities,
            "synonymous": self.synonymous,
            "profiles": self.profiles,
        }


def read_initiation_rates(path: str | Path) -> dict[str, float]:
    """Read a table with the columns `gene` (an id, locus tag or name) and `initiation`."""
    keys = ("id", "locus_tag", "gene", "name")
    table = read_table(path, (*keys, "initiation"))
    rates: dict[str, float] = {}
    names = table.text(next((key for key in keys if key in table), "gene"))
    for row, (name, rate) in enumerate(zip(names, table.numbers("initiation", positive=True).tolist(), strict=True)):
        if not name:
            raise table.fault(row, "the gene has no name")
        if rates.setdefault(name, rate) != rate:
            raise table.fault(row, f"{name} has a second, different rate. Use locus tags or ids for repeated names")
    return rates


class _Batch(NamedTuple):
    number: int
    digest: str
    tasks: list[tuple[Gene | Skipped, float]]
    stored: list[Row] | None


def _row(record: Gene | Skipped, initiation: float, options: dict[str, Any], profiles: bool) -> Row:
    named = {"id": record.id, "name": record.name}
    if isinstance(record, Skipped):
        return named | {"reason": record.reason}
    try:
        return solve_gene(gene=record, initiation=initiation, **options).to_dict(profile=profiles)
    except InputError as error:
        return named | {"reason": str(error)}
    except ConvergenceError as error:
        return named | {"reason": f"at initiation {initiation:g}, {error}", "converged": False}


def _solve_batch(options: dict[str, Any], profiles: bool, version: str, batch: _Batch) -> _Batch:
    if version != __version__:
        raise InputError(f"a worker has ribosym {__version__}, but this is {version}. Install the same release on both")
    rows = batch.stored or [_row(*task, options, profiles) for task in batch.tasks]
    return batch._replace(tasks=[], stored=rows)


def _tasks(job: GeneJob, records: Iterable[Gene | Skipped]) -> Iterator[tuple[Gene | Skipped, float]]:
    for record in records:
        if isinstance(record, Skipped):
            yield record, 0.0
        elif rates := job.rates_for(record):
            yield from ((record, rate) for rate in rates)
        else:
            yield Skipped(record.id, record.name, "it is not in the table of initiation rates"), 0.0


def _batches(tasks: Iterator[tuple[Gene | Skipped, float]], checkpoint: Checkpoint | None) -> Iterator[_Batch]:
    for number, batch in enumerate(iter(lambda: list(islice(tasks, _BATCH)), [])):
        # Stored checkpoints hold this digest, so what goes into it is part of their format.
        content = [
            [r.id, r.name, rate, *([r.sequence, r.neutral, r.genetic_code] if isinstance(r, Gene) else [])]
            for r, rate in batch
        ]
        digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()
        yield _Batch(number, digest, batch, checkpoint.load(number, digest) if checkpoint else None)


def solve_genes(
    job: GeneJob, genes: Iterable[Gene | Skipped], *, checkpoint: str | Path | None = None, scheduler: str | None = None
) -> Iterator[Row]:
    """Yield a row for each gene and initiation rate, in the order of the input; a skipped one has a `reason`.

    Each gene is padded to one of a few lengths and solved alone, so its row does not depend on the others.
    Finished batches are kept in the folder `checkpoint`, from which the same call resumes. `scheduler` is the
    address of a Dask cluster.
    """
    store = None if checkpoint is None else Checkpoint(checkpoint, job.settings())
    options = {
        name: getattr(job, name) for name in ("model", "termination", "trna", "method", "elasticities", "synonymous")
    }
    work, done = partial(_solve_batch, options, job.profiles, __version__), 0
    try:
        batches = _batches(_tasks(job, genes), store)
        first = list(islice(batches, 2))
        if scheduler:
            finished = on_cluster(work, chain(first, batches), scheduler)
        else:
            finished = in_threads(work, chain(first, batches), None if len(first) > 1 else 1)
        for batch in finished:
            assert batch.stored is not None
            if store:
                store.save(batch.number, batch.digest, batch.stored)
            done += len(batch.stored)
            progress.report("genes done", done)
            yield from batch.stored
    finally:
        if store:
            store.remove_if_unused()
