"""Which links, nodes and cuts bring a network down."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from statistics import NormalDist
from typing import Any

import numpy as np

from raydist.core import Floats, Mask
from raydist.models import Table
from raydist.models.network.planes import planes_of, unpacked
from raydist.models.network.system import System

_CUTS = 10
_LINKS_IN_TABLE = 50
_LINKS_OF_A_CUT = 20
_LINKS_IN_TEXT = 6
_CUTS_IN_TEXT = 3
_LINKS_OF_A_CUT_IN_TEXT = 8

NetworkData = Mapping[str, Any]  # the `network` key of a result


def down_given_event(
    q: float, critical: Mapping[str, Any] | None, effective_roots: float, confidence: float
) -> dict[str, float | None]:
    """The probability that a link is down given that the network is, from how often the link was critical.

    Given the other links, a critical link is down for certain, and any other with its own probability q.
    `critical` is None for a link that cannot be.
    """
    share, error, low, high = _share(critical, effective_roots, confidence) if critical else (0.0, 0.0, 0.0, 0.0)
    estimate, low, high = (min(q + (1 - q) * value, 1.0) for value in (share, low, high))
    error *= 1 - q
    rel_error = error / estimate if estimate > 1e-300 else None
    return {"estimate": estimate, "std_error": error, "rel_error": rel_error, "low": low, "high": high}


def _share(seen: Mapping[str, Any], effective_roots: float, confidence: float) -> tuple[float, float, float, float]:
    """Wilson's interval, for as many independent trials as would give the error that was seen.

    What was seen never or always has no error to go by. So no interval or error is smaller than it would be
    if each effective root were one trial, and all had agreed.
    """
    share = min(max(seen["estimate"], 0.0), 1.0)
    error = seen["std_error"] or 0.0
    variance = share * (1 - share)
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    trials = variance / error**2 if variance > 1e-12 and error > 1e-12 else effective_roots
    pull = z**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * variance + pull**2 / 4) / (1 + pull)
    unseen = z**2 / (effective_roots + z**2)
    low = min(centre - reach, share, 1 - unseen)
    high = max(centre + reach, share, unseen)
    return share, max(error, 1 / (effective_roots + 1)), max(low, 0.0), min(high, 1.0)


def common_cuts(system: System, down: Mask | None, weights: Floats) -> list[dict[str, Any]]:
    """The minimal cuts met most often, each with the share of the sample in which all its links are down."""
    if down is None or not system.matters.any():
        return []
    down_planes = planes_of(down)
    cuts = np.packbits(unpacked(system.cuts(down_planes))[:, : len(down)].T, axis=1)
    keys = np.ascontiguousarray(cuts).view(np.dtype((np.void, cuts.shape[1])))[:, 0]
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)
    found = []
    # A state may hold several cuts but names one, so the ranking is settled among more than are wanted.
    for example in examples[np.argsort(-np.bincount(kinds, weights), kind="stable")[: 5 * _CUTS]]:
        members = np.unpackbits(cuts[example]).nonzero()[0]
        all_down = unpacked(np.bitwise_and.reduce(down_planes[members]))[: len(down)]
        links, nodes = np.split(members, [members.searchsorted(system.network.links)])
        cut = {"links": links.tolist(), "share": min(float(weights[all_down].sum()), 1.0)}
        found.append(cut | ({"nodes": (nodes - system.network.links).tolist()} if len(system.network.failing) else {}))
    return sorted(found, key=lambda cut: -cut["share"])[:_CUTS]


def components_of(network: NetworkData) -> list[Mapping[str, Any]]:
    return [*network["links"], *network.get("nodes", [])]


def members_of(network: NetworkData, cut: Mapping[str, Any]) -> list[int]:
    return [*cut["links"], *(len(network["links"]) + node for node in cut.get("nodes", []))]


def ranked(components: Sequence[Mapping[str, Any]]) -> list[int]:
    """Those first whose being perfect would remove the largest part of the network's failures."""
    return sorted(range(len(components)), key=lambda index: -critical_share(components[index]))


def critical_share(link: Mapping[str, Any]) -> float:
    q = link["failure_probability"]
    return max((link["down_given_event"]["estimate"] - q) / (1 - q), 0.0) if q < 1 else 0.0


def label_of(network: NetworkData, name: str) -> str:
    return network.get("labels", {}).get(name, name)


def component_name(network: NetworkData, index: int) -> str:
    """A link has its index, which tells parallel links apart and names its column in a sample."""
    links = network["links"]
    if index >= len(links):
        return f"node {label_of(network, network['nodes'][index - len(links)]['name'])}"
    return f"{label_of(network, links[index]['source'])} - {label_of(network, links[index]['target'])} [{index}]"


def cut_name(network: NetworkData, members: Sequence[int], most: int) -> str:
    rest = f" and {len(members) - most:,} more" if len(members) > most else ""
    return ", ".join(component_name(network, index) for index in members[:most]) + rest


def remarks(network: NetworkData) -> list[str]:
    parts = components_of(network)
    lines = []
    top = [index for index in ranked(parts)[:_LINKS_IN_TEXT] if critical_share(parts[index])]
    if top:
        lines.append(
            f"The {_plural(network)} that matter most, and the probability that each is down given that the network is:"
        )
    width = max((len(component_name(network, index)) for index in top), default=0)
    for index in top:
        numbers = "{estimate:#.3g} ({low:#.3g} to {high:#.3g})".format(**parts[index]["down_given_event"])
        lines.append(f"  {component_name(network, index):{width}}   {numbers}")
    if network["cuts"]:
        lines.append("The cuts seen most often, and the share of the sampled failures in which each is down:")
    for cut in network["cuts"][:_CUTS_IN_TEXT]:
        name = cut_name(network, members_of(network, cut), _LINKS_OF_A_CUT_IN_TEXT)
        lines.append(f"  {100 * cut['share']:4.3g}%   {name}")
    return lines


def missed_cut(network: NetworkData, likeliest: Sequence[int]) -> list[str]:
    """A remark if the likeliest cut known, whose probability bounds the answer from below, is not a leading one."""
    parts = components_of(network)

    def log10_of(members: Sequence[int]) -> float:
        return sum(math.log10(parts[index]["failure_probability"]) for index in members)

    bound = log10_of(likeliest)
    if any(log10_of(members_of(network, cut)) > bound - math.log10(2) for cut in network["cuts"]):
        return []
    name = cut_name(network, likeliest, _LINKS_OF_A_CUT_IN_TEXT)
    return [
        f"The likeliest cut of all is not among those seen most: {name}. "
        f"It alone has probability {Decimal(10) ** Decimal(bound):.3g}. If the estimate is not well above that, "
        "the run has missed it: resume it to a smaller error."
    ]


def network_tables(summary: Any) -> list[Table]:
    network = summary["network"]
    parts = components_of(network)
    plural = _plural(network)
    title = f"{plural.capitalize()}, most critical first"
    if len(parts) > _LINKS_IN_TABLE:
        title = f"The {_LINKS_IN_TABLE} most critical of {len(parts):,} {plural}"
    header = [
        "Link or node" if "nodes" in network else "Link",
        "Failure probability",
        "Down, given that the network is",
    ]
    rows = [
        [
            component_name(network, index),
            f"{parts[index]['failure_probability']:.3g}",
            f"{parts[index]['down_given_event']['estimate']:.3g}",
            "{low:.3g} to {high:.3g}".format(**parts[index]["down_given_event"]),
        ]
        for index in ranked(parts)[:_LINKS_IN_TABLE]
    ]
    tables: list[Table] = [(title, [*header, f"{summary['confidence'] * 100:g}% interval"], rows)]
    if cuts := network["cuts"]:
        rows = [[cut_name(network, members_of(network, x), _LINKS_OF_A_CUT), f"{100 * x['share']:.3g}%"] for x in cuts]
        tables.append(("The cuts seen most often", [plural.capitalize(), "Share of the sampled failures"], rows))
    return tables


def _plural(network: NetworkData) -> str:
    return "links and nodes" if "nodes" in network else "links"
