"""A contract for import-linter. Its own `acyclic_siblings` is about packages, and not modules."""

from importlinter import Contract, ContractCheck, fields, output
from importlinter.application.contract_utils import AlertLevel, remove_ignored_imports


class NoCycles(Contract):
    ignore_imports = fields.SetField(subfield=fields.ImportExpressionField(), required=False)

    def check(self, graph, verbose):
        warnings = remove_ignored_imports(graph, self.ignore_imports, AlertLevel.WARN)
        cycles = [
            (module, *way_back)
            for module in sorted(graph.modules)
            for imported in graph.find_modules_directly_imported_by(module)
            if (way_back := graph.find_shortest_chain(imported, module))
        ]
        return ContractCheck(kept=not cycles, metadata={"cycles": cycles}, warnings=warnings)

    def render_broken_contract(self, check):
        for cycle in check.metadata["cycles"]:
            output.print_error(" -> ".join(cycle))
