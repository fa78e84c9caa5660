"""Runs in KiCad's own Python: `drc BOARD REPORT` or `plot BOARD FOLDER`."""

import sys
from typing import Any

import pcbnew

_LAYERS = ("F_Cu", "B_Cu", "F_Mask", "B_Mask", "F_SilkS", "B_SilkS", "F_Paste", "Edge_Cuts")


def drc(board: Any, report: str) -> None:
    # The zones are not filled anew, so the copper that is checked is the copper that is plotted.
    if not pcbnew.WriteDRCReport(board, report, pcbnew.EDA_UNITS_MILLIMETRES, True):
        sys.exit(f"KiCad could not write {report}.")


def plot(board: Any, folder: str) -> None:
    plotter = pcbnew.PLOT_CONTROLLER(board)
    options = plotter.GetPlotOptions()
    options.SetOutputDirectory(folder)
    options.SetPlotFrameRef(False)
    options.SetUseAuxOrigin(True)
    options.SetExcludeEdgeLayer(True)
    options.SetSubtractMaskFromSilk(True)
    options.SetDrillMarksType(options.NO_DRILL_SHAPE)
    # The plainest dialect, which every board house reads.
    options.SetUseGerberProtelExtensions(True)
    options.SetUseGerberX2format(False)
    options.SetIncludeGerberNetlistInfo(False)
    for layer in _LAYERS:
        plotter.SetLayer(getattr(pcbnew, layer))
        if not (plotter.OpenPlotfile(layer, pcbnew.PLOT_FORMAT_GERBER, layer) and plotter.PlotLayer()):
            sys.exit(f"KiCad could not plot {layer} into {folder}.")
    plotter.ClosePlot()

    drills = pcbnew.EXCELLON_WRITER(board)
    mirror = minimal_header = merge_unplated = False
    drills.SetOptions(mirror, minimal_header, board.GetDesignSettings().GetAuxOrigin(), merge_unplated)
    drills.SetFormat(True)  # in mm
    drills.CreateDrillandMapFilesSet(folder, True, False)


if __name__ == "__main__":
    task, board_file, output = sys.argv[1:]
    {"drc": drc, "plot": plot}[task](pcbnew.LoadBoard(board_file), output)
