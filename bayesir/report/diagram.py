"""A model's equations and flow diagram, from its declaration, as HTML that needs no script, font or style sheet."""

import ast
import re
from dataclasses import dataclass, field
from html import escape
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import linprog

from bayesir.models import Model
from bayesir.models.expressions import syntax

_SPELLED = "alpha beta gamma delta epsilon zeta eta theta kappa mu nu xi pi rho sigma tau phi chi psi omega Lambda"
_GREEK = dict(zip(_SPELLED.split(), "αβγδεζηθκμνξπρστφχψωΛ", strict=True))
_SIGNS = {"**": "^", "*": "·", "+": " + ", "-": " − "}
_LETTER, _LONGEST_LABEL = 7.0, 30


def equations(model: Model) -> list[str]:
    """One line of HTML for each compartment, with the rates as they were declared."""
    lines = []
    for name in model.compartments:
        terms = ""
        for flow in sorted(model.flows.values(), key=lambda flow: flow.target != name):
            if name in (flow.source, flow.target):
                tree = syntax(flow.text)
                bare = not isinstance(getattr(tree, "op", None), ast.Add | ast.Sub | ast.USub | ast.UAdd)
                terms += f" {'+' if flow.target == name else '−'} {_html(flow.text if bare else f'({flow.text})')}"
        lines.append(f"d{_html(name)}/dt = {'−' * (terms[1] == '−')}{terms[3:]}")
    return lines


def _pieces(text: str) -> list[tuple[str, str]]:
    """Arithmetic as pairs of text and its subscript: `gamma_h*H` is γ with h below, a dot, and H."""
    pieces: list[tuple[str, str]] = []
    for token in re.findall(r"[\d.]+[eE][-+]?\d+|\w+|\*\*|\S", text):
        head, _, tail = token.partition("_")
        if head not in _GREEK and not (len(head) <= 2 and head.isalpha()):
            head, tail = token, ""
        unary = token == "-" and (not pieces or pieces[-1][0] in ("(", "^", "·", "/"))
        pieces.append(("−" if unary else _GREEK.get(head, _SIGNS.get(head, head)), tail))
    return pieces


def _html(text: str) -> str:
    return "".join(escape(head) + (f"<sub>{escape(tail)}</sub>" if tail else "") for head, tail in _pieces(text))


def _svg_text(pieces: list[tuple[str, str]]) -> str:
    parts, lowered = [], False
    for head, tail in pieces:
        parts.append(f'<tspan dy="-3">{escape(head)}</tspan>' if lowered else escape(head))
        parts.append(f'<tspan dy="3" font-size="80%">{escape(tail)}</tspan>' if tail else "")
        lowered = bool(tail)
    return "".join(parts)


def _length(pieces: list[tuple[str, str]]) -> float:
    return sum(len(head) * (1 if head.isalnum() else 0.65) + 0.8 * len(tail) for head, tail in pieces)


@dataclass(eq=False)
class _Node:
    """A compartment's box, or a place that an arrow passes, which may carry its label."""

    column: int
    width: float = 0
    height: float = 10
    y: float = 0
    left: list["_Node"] = field(default_factory=list)
    right: list["_Node"] = field(default_factory=list)

    @property
    def box(self) -> bool:
        return self.column % 2 == 0 and self.width > 0

    def port(self, other: "_Node") -> float:
        """Where the arrow to `other` meets this node. Arrows on one side are spread out so as not to cross."""
        side = sorted(self.left if other.column < self.column else self.right, key=lambda node: node.y)
        return self.y + 10 * (side.index(other) - (len(side) - 1) / 2)


def flow_diagram(model: Model) -> str:
    """Inline SVG: a box for each compartment, infected ones tinted, and an arrow for each flow with its rate."""
    ranks = _ranks(model)
    boxes = {name: _Node(2 * rank, max(44, 20 + 10 * _length(_pieces(name)))) for name, rank in ranks.items()}
    labels, routes = {}, {}
    for name, flow in model.flows.items():
        pieces = _pieces(flow.text)
        labels[name] = pieces if _length(pieces) <= _LONGEST_LABEL else [(name, "")]
        # A birth or a death is only its label, beside the box.
        start = boxes[flow.source].column if flow.source else boxes[str(flow.target)].column - 2
        end = boxes[flow.target].column if flow.target else start + 2
        between = [_Node(column) for column in range(start, end, 1 if end > start else -1)[1:]]
        between[0].width, between[0].height = _LETTER * _length(labels[name]) + 8, 26
        routes[name] = [*filter(None, [boxes.get(flow.source or ""), *between, boxes.get(flow.target or "")])]
        for first, second in pairwise(sorted(routes[name], key=lambda node: node.column)):
            first.right.append(second)
            second.left.append(first)
    for box in boxes.values():
        box.height = max(40, 10 * max(len(box.left), len(box.right)) + 12)
    nodes = list(dict.fromkeys([*boxes.values(), *(node for route in routes.values() for node in route)]))
    columns = [[node for node in nodes if node.column == at] for at in sorted({node.column for node in nodes})]
    _arrange(columns)

    centres, widths, right = {}, {}, 4.0
    gap = min(16 + 3 * max(map(len, columns)), 46)
    for column in columns:
        widths[column[0].column] = width = max(node.width for node in column)
        centres[column[0].column], right = right + width / 2, right + width + gap
    parts = []
    for name, route in routes.items():
        label = route[1 if model.flows[name].source else 0]
        parts.append(
            f"<g><title>{escape(f'{name}: {model.flows[name]}')}</title>{_arrow(route, centres, widths)}"
            f'<text x="{centres[label.column]:.1f}" y="{label.y - 7:.1f}">{_svg_text(labels[name])}</text></g>'
        )
    structure = model.structure
    for name, box in boxes.items():
        x, fill = centres[box.column], "#d55e00" if structure.infectious and name in structure.infected else "#0072b2"
        parts.append(
            f'<rect x="{x - box.width / 2:.1f}" y="{box.y - box.height / 2:.1f}" width="{box.width:.1f}" '
            f'height="{box.height}" rx="7" fill="{fill}" fill-opacity="0.16" stroke="{fill}" stroke-width="1.5"/>'
            f'<text x="{x:.1f}" y="{box.y + 5.5:.1f}" font-size="16" font-weight="600">'
            f"{_svg_text(_pieces(name))}</text>"
        )
    top = min(node.y - node.height / 2 for node in nodes) - 10
    height, width = max(node.y + node.height / 2 for node in nodes) + 6 - top, right - gap + 6
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" aria-label="{escape(f"Flows of the model {model.name}")}" '
        f'viewBox="0 {top:.0f} {width:.0f} {height:.0f}" width="{width:.0f}" style="max-width:100%;height:auto" '
        f'font-family="sans-serif" font-size="13" text-anchor="middle" fill="currentColor">{"".join(parts)}</svg>'
    )


def _arrow(route: list[_Node], centres: dict[int, float], widths: dict[int, float]) -> str:
    way = 1 if route[-1].column > route[0].column else -1

    def edge(node: _Node, side: int, *, own: bool = False) -> float:
        return centres[node.column] + side * (node.width if own else widths[node.column]) / 2

    start = edge(route[0], way if route[0].box else -way, own=True)
    path = f"M{start:.1f} {route[0].port(route[1]):.1f}"
    for here, there in pairwise(route):
        x0, y0, x1, y1 = edge(here, way), here.port(there), edge(there, -way), there.port(here)
        x1 -= 6 * way * there.box
        path += f"H{x0:.1f}C{(x0 + x1) / 2:.1f} {y0:.1f} {(x0 + x1) / 2:.1f} {y1:.1f} {x1:.1f} {y1:.1f}"
    tip = edge(route[-1], -way if route[-1].box else way, own=True)
    return (
        f'<path d="{path}H{tip - 6 * way:.1f}" fill="none" stroke="currentColor" stroke-opacity="0.65"/>'
        f'<path d="M{tip:.1f} {y1:.1f}l{-8 * way} -3.5v7z"/>'
    )


def _ranks(model: Model) -> dict[str, int]:
    """Each compartment's longest way from the start, leaving out the flows that lead back."""
    onward = {name: [f.target for f in model.flows.values() if f.source == name] for name in model.compartments}
    finished: list[str] = []

    def visit(name: str | None, path: tuple[str, ...]) -> None:
        if name and name not in path and name not in finished:
            for target in onward[name]:
                visit(target, (*path, name))
            finished.insert(0, name)

    for name in model.compartments:
        visit(name, ())
    ranks = dict.fromkeys(model.compartments, 0)
    for name, later in combinations(finished, 2):
        if later in onward[name] or name in onward[later]:
            ranks[later] = max(ranks[later], ranks[name] + 1)
    return ranks


def _arrange(columns: list[list[_Node]]) -> None:
    """Order each column for few crossings, then bring joined nodes level (Sugiyama, Tagawa and Toda, 1981)."""
    rng, best, fewest = np.random.default_rng(0), columns, np.inf
    for attempt in range(60):
        for column in columns:
            for node, place in zip(
                column, rng.permutation(len(column)) if attempt else range(len(column)), strict=True
            ):
                node.y = place
        for side in ("left", "right") * 3:
            for column in columns if side == "left" else reversed(columns):
                column.sort(key=lambda node: _mean(getattr(node, side) or [node]))
                for place, node in enumerate(column):
                    node.y = place - len(column) / 2
        links = [[(node.y, other.y) for node in column for other in node.right] for column in columns]
        crossings = sum((a - c) * (b - d) < 0 for pairs in links for (a, b), (c, d) in combinations(pairs, 2))
        if crossings < fewest:
            best, fewest = [list(column) for column in columns], crossings
        if not fewest:
            break
    _straighten(best)


def _straighten(columns: list[list[_Node]]) -> None:
    """Heights that keep each column's order and bend the arrows least, long ones above all: a linear programme."""
    for column in columns:
        for place, node in enumerate(column):
            node.y = place
    nodes = [node for column in columns for node in column]
    links = [(node, other) for node in nodes for other in node.right]
    unit = np.eye(len(nodes) + len(links))
    y, bends = dict(zip(nodes, unit, strict=False)), unit[len(nodes) :]
    limits = [(y[a] - y[b], -(a.height + b.height) / 2 - 5) for column in columns for a, b in pairwise(column)]
    for (a, b), bend in zip(links, bends, strict=True):
        offset = (a.port(b) - a.y) - (b.port(a) - b.y)
        limits += [(y[a] - y[b] - bend, -offset), (y[b] - y[a] - bend, offset)]
    # A label that ends a birth or a death gives way to the arrows between boxes.
    costs = [
        (1 if a.box or b.box else 4) * (1 if all(n.box or (n.left and n.right) for n in (a, b)) else 0.2)
        for a, b in links
    ]
    heights = linprog([1e-3] * len(nodes) + costs, *zip(*limits, strict=True)).x
    for node, height in zip(nodes, heights, strict=False):
        node.y = float(height)


def _mean(nodes: list[_Node]) -> float:
    return sum(node.y for node in nodes) / len(nodes)
