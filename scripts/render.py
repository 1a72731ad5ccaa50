"""Renders the warped, coloured body with ParaView: pvpython scripts/render.py results/cook/solution.xdmf

Without a display, put `xvfb-run -a -s "-screen 0 1600x1200x24 -noreset"` in front.
"""

import argparse
import math
from pathlib import Path

from paraview import simple

FAVOURITES = ("velocity", "von_mises", "deflection", "displacement", "pressure")  # as --plot chooses


def read_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, help="an XDMF file, or a folder with solution.xdmf")
    parser.add_argument("-o", "--output", type=Path, help="the picture (default: NAME-paraview.png beside the result)")
    parser.add_argument("--field", help="the field to colour by")
    parser.add_argument("--scale", type=float, help="the factor on the deformation (default: one that shows it)")
    parser.add_argument("--time", type=float, help="the step of a series (default: the last)")
    parser.add_argument("--edges", action="store_true", help="draw the cells")
    arguments = parser.parse_args()
    if arguments.result.is_dir():
        arguments.result /= "solution.xdmf"
    if not arguments.result.is_file():
        parser.error(f"there is no file {arguments.result}")
    return parser, arguments


def warped(source, time, scale):
    """The deformed body, and the factor on its deformation."""
    bounds = source.GetDataInformation().GetBounds()
    sizes = [high - low for low, high in zip(bounds[::2], bounds[1::2], strict=True)]
    fields = source.PointData.keys()
    if "displacement" in fields:
        reach = source.PointData["displacement"].GetRange(-1)[1]
        body = simple.WarpByVector(Input=source, Vectors=["POINTS", "displacement"])
    elif "deflection" in fields:
        reach = max(map(abs, source.PointData["deflection"].GetRange()))
        normal = [0, 0, 1] if sizes[1] else [0, 1, 0]
        body = simple.WarpByScalar(Input=source, Scalars=["POINTS", "deflection"], UseNormal=1, Normal=normal)
    else:
        return source, None
    reach /= math.hypot(*sizes)
    if scale is None:
        scale = 1.0 if reach == 0 or 0.04 <= reach <= 1 else float(f"{0.1 / reach:.1g}")
    body.ScaleFactor = scale
    body.UpdatePipeline(time)
    return body, scale


def main():
    parser, arguments = read_arguments()
    source = simple.XDMFReader(FileNames=[str(arguments.result.resolve())])
    source.UpdatePipelineInformation()
    steps = source.TimestepValues
    last = steps if isinstance(steps, float) else max(steps or [0.0])
    time = last if arguments.time is None else arguments.time
    source.UpdatePipeline(time)

    places = {**dict.fromkeys(source.CellData.keys(), "CELLS"), **dict.fromkeys(source.PointData.keys(), "POINTS")}
    field = arguments.field or next(name for name in (*FAVOURITES, *places) if name in places)
    if field not in places:
        parser.error(f"there is no field {field}. Valid choices: {', '.join(sorted(places))}")
    body, scale = warped(source, time, arguments.scale)

    view = simple.CreateRenderView(ViewSize=[1400, 1000], ViewTime=time, CameraParallelProjection=1)
    simple.LoadPalette("WhiteBackground")
    display = simple.Show(body, view, Representation="Surface With Edges" if arguments.edges else "Surface")
    display.Ambient, display.Diffuse, display.EdgeColor = 0.4, 0.6, [0.15, 0.15, 0.15]
    simple.ColorBy(display, (places[field], field))
    colours = simple.GetColorTransferFunction(field)
    colours.ApplyPreset("Viridis (matplotlib)")
    display.RescaleTransferFunctionToDataRange(False, True)
    display.SetScalarBarVisibility(view, True)
    simple.GetScalarBar(colours, view).RangeLabelFormat = "%.3g"
    if source.GetDataInformation().GetBounds()[2:] == (0, 0, 0, 0):  # a beam
        display.LineWidth = 8
    if scale is not None:
        simple.Show(simple.Text(Text=f"deformation x {scale:g}"), view, FontSize=22)

    low, high = body.GetDataInformation().GetBounds()[4:]
    view.CameraFocalPoint = [0, 0, 0]
    view.CameraPosition, view.CameraViewUp = ([0.5, -0.8, 0.5], [0, 0, 1]) if high > low else ([0, 0, 1], [0, 1, 0])
    simple.Render(view)
    simple.ResetCamera(view)
    picture = arguments.output or arguments.result.with_name(f"{arguments.result.stem}-paraview.png")
    simple.SaveScreenshot(str(picture), view)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
