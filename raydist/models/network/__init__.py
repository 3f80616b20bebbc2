"""A network whose links and nodes fail."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from raydist.files.model_table import ModelTable
from raydist.files.paths import Paths
from raydist.models import Kind, Plot
from raydist.models.network.findings import network_tables


class NetworkTable(ModelTable):
    data_keys = ("file",)
    file: Annotated[str, Field(description="Name an edge list, or another file of a network.")]
    terminals: Annotated[Any, Field(description='List the nodes that must stay connected, or write "all".')]
    failure_probability: Any = None
    node_failure_probability: Any = None
    node_file: str | None = None
    demand: Any = None
    columns: Any = None
    header: bool | None = None
    encoding: str | None = None
    reverse_links: str | None = None
    ignore_direction: bool = False

    def needed_files(self, paths: Paths) -> set[Path]:
        nodes = set() if self.node_file is None else {paths.data_file(self.node_file, "node_file")}
        return super().needed_files(paths) | nodes

    def build(self, paths: Paths) -> Any:
        from raydist.models.network.model import NetworkModel
        from raydist.models.network.reading.columns import checked_choice
        from raydist.models.network.reading.files import read_links, with_node_table

        table = read_links(paths.locate(self.file), self.encoding, checked_choice(self.columns), self.header)
        if self.node_file is not None:
            table = with_node_table(table, paths.locate(self.node_file), self.encoding)
        return NetworkModel(table, **self.model_dump(exclude={"file", "files", "node_file", "header", "encoding"}))


def _subject(summary: Any) -> str:
    demand = summary["network"].get("demand")
    return f"the flow between the terminals is below {demand:.9g}" if demand else "the terminals are cut apart"


def _plots(summary: Any) -> list[Plot]:
    from raydist.models.network.figures import draw_network

    caption = f"What is most often down when {_subject(summary)}."
    return [Plot("network", "Where the network breaks", caption, draw_network(summary), is_wide=True)]


KIND = Kind("network", NetworkTable, "network", _subject, tables=network_tables, plots=_plots)
