"""Closed paths as SVG and DXF, in millimetres. Red lines are cuts, and blue points are marks."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from physlearn.checks.arrays import Floats

_BORDER = 1.0  # mm of page round an SVG
_HAIRLINE = "0.02"  # mm. Drivers of laser cutters engrave a line of over 0.001 inch.
_MARK_RADIUS = "0.3"  # mm
_RED, _BLUE = 1, 5  # in DXF's table of colours


def write_svg(path: Path, cuts: list[Floats], marks: Floats, title: str) -> None:
    corners = np.concatenate(cuts)
    low, high = corners.min(axis=0) - _BORDER, corners.max(axis=0) + _BORDER

    def on_page(points: Floats) -> Floats:
        return (points - [low[0], high[1]]) * [1, -1]  # SVG's y points down.

    width, height = (f"{side:.5f}" for side in high - low)
    page = {"width": f"{width}mm", "height": f"{height}mm", "viewBox": f"0 0 {width} {height}"}
    svg = ElementTree.Element("svg", page, xmlns="http://www.w3.org/2000/svg")
    if title:
        ElementTree.SubElement(svg, "title").text = title
    if len(marks):
        group = ElementTree.SubElement(svg, "g", id="marks", fill="#0000ff")
        for x, y in on_page(marks):
            ElementTree.SubElement(group, "circle", cx=f"{x:.5f}", cy=f"{y:.5f}", r=_MARK_RADIUS)
    style = {"id": "cut", "fill": "none", "stroke": "#ff0000", "stroke-width": _HAIRLINE}
    group = ElementTree.SubElement(svg, "g", style)
    for cut in cuts:
        steps = " L ".join(f"{x:.5f},{y:.5f}" for x, y in on_page(cut))
        ElementTree.SubElement(group, "path", d=f"M {steps} Z")
    ElementTree.indent(svg)
    ElementTree.ElementTree(svg).write(path, encoding="utf-8", xml_declaration=True)


def write_dxf(path: Path, cuts: list[Floats], marks: Floats, title: str) -> None:
    import ezdxf

    drawing = ezdxf.new("R2010", units=ezdxf.units.MM)
    if title:
        # DXF reads \U+000A and ^J as control characters, unless their first signs are escaped.
        drawing.header.custom_vars.append(
            "Title", title.replace("\\", "\\U+005C").replace("^", "\\U+005E")
        )
    sheet = drawing.modelspace()
    if len(marks):
        drawing.layers.add("MARKS", color=_BLUE)
    for mark in marks.tolist():
        sheet.add_point(mark, dxfattribs={"layer": "MARKS"})
    drawing.layers.add("CUT", color=_RED)
    for cut in cuts:
        sheet.add_lwpolyline(cut.tolist(), format="xy", close=True, dxfattribs={"layer": "CUT"})
    low, high = cuts[-1].min(axis=0), cuts[-1].max(axis=0)
    drawing.set_modelspace_vport(float(np.max(high - low)), center=((low + high) / 2).tolist())
    drawing.saveas(path)


WRITERS = {".svg": write_svg, ".dxf": write_dxf}
