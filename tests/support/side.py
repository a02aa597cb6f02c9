"""A side model that real workers can load: it gives the peak of each span, and its process id."""

import os

import numpy as np
import onnx

from macaw.models.side import SideModel


def write_peak_model(path):
    text = """<ir_version: 8, opset_import: ["": 13]>
    peak (float[N] audio) => (float[1] peak) { peak = ReduceMax(audio) }"""
    onnx.save(onnx.parser.parse_model(text), path)
    return peak_model(path)


def peak_model(source):
    return SideModel("peak", str(source), "tests.support.side:peaks")


def peaks(session, request, cancelled):
    found = [session.run(None, {"audio": request.audio[a:b]})[0][0] for a, b in request.spans]
    return np.array([(peak, os.getpid()) for peak in found], np.float32)
