"""A network whose links fail."""

from typing import Annotated, Any

from pydantic import Field

from raydist.errors import placed
from raydist.files.model_table import ModelTable, Paths
from raydist.models import Kind, Plot
from raydist.models.network.findings import network_tables


class NetworkTable(ModelTable):
    data_keys = ("file",)
    file: Annotated[str, Field(description="Name an edge list, or a GraphML or GML file.")]
    terminals: Annotated[Any, Field(description='List the nodes that must stay connected, or write "all".')]
    failure_probability: Any = None

    def build(self, paths: Paths) -> Any:
        from raydist.models.network.edge_list import read_links
        from raydist.models.network.model import NetworkModel

        with placed("file: "):
            table = read_links(paths.locate(self.file))
        rows = [row._replace(place=f"file: {row.place}") for row in table.rows]
        return NetworkModel(table._replace(rows=rows), self.terminals, self.failure_probability)


def _plots(summary: Any) -> list[Plot]:
    from raydist.models.network.figures import draw_network

    caption = "The links that are most often down when the terminals are cut apart."
    return [Plot("network", "Where the network breaks", caption, draw_network(summary), is_wide=True)]


KIND = Kind("network", NetworkTable, "network", "the terminals are cut apart", tables=network_tables, plots=_plots)
