"""The oblique maximum of a cached slab, 512² rays of 257 trilinear samples, against SimpleITK and VTK's ray caster."""

from functools import partial

import harness
import numpy as np
from harness import Result, seconds

import bigdataviewer as bdv
from bigdataviewer import geometry

SIDE, THICKNESS, WHITE = 512, 256, 2550
VIEW = (
    geometry.translation(((SIDE - 1) / 2, (SIDE - 1) / 2, 0))
    @ geometry.rotation(2, 15)
    @ geometry.rotation(0, 17)
    @ geometry.rotation(1, 7)
    @ geometry.translation(-np.array(harness.SHAPE[::-1]) / 2)
)
TO_VOXEL = np.linalg.inv(VIEW)


def simple_itk(volume):
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(volume)
    origin = geometry.apply(TO_VOXEL, (0, 0, -THICKNESS / 2)).tolist()
    direction = TO_VOXEL[:3, :3].ravel().tolist()

    def project():
        slab = sitk.Resample(
            image,
            (SIDE, SIDE, THICKNESS + 1),
            sitk.Transform(),
            sitk.sitkLinear,
            origin,
            (1, 1, 1),
            direction,
        )
        return sitk.GetArrayFromImage(sitk.MaximumProjection(slab, 2))[0] * (255 / WHITE)

    return project


def ray_caster(volume):
    """On the processor, though it needs an OpenGL window to put the picture into."""
    import vtk
    from vtk.util import numpy_support

    image = vtk.vtkImageData()
    image.SetDimensions(*volume.shape[::-1])
    image.GetPointData().SetScalars(numpy_support.numpy_to_vtk(volume.ravel()))
    mapper = vtk.vtkFixedPointVolumeRayCastMapper()
    mapper.SetInputData(image)
    mapper.SetBlendModeToMaximumIntensity()
    mapper.SetAutoAdjustSampleDistances(False)
    mapper.SetSampleDistance(1)
    mapper.SetImageSampleDistance(1)
    centre, normal = geometry.apply(TO_VOXEL, ((SIDE - 1) / 2, (SIDE - 1) / 2, 0)), TO_VOXEL[:3, 2]
    for sign in (1, -1):
        plane = vtk.vtkPlane()
        plane.SetOrigin(*(centre - sign * normal * THICKNESS / 2))
        plane.SetNormal(*(sign * normal))
        mapper.AddClippingPlane(plane)
    greys, opacity = vtk.vtkPiecewiseFunction(), vtk.vtkPiecewiseFunction()
    greys.AddSegment(0, 0, WHITE, 1)
    opacity.AddSegment(0, 1, 65535, 1)
    actor = vtk.vtkVolume()
    actor.SetMapper(mapper)
    actor.GetProperty().SetColor(greys)
    actor.GetProperty().SetScalarOpacity(opacity)
    actor.GetProperty().SetInterpolationTypeToLinear()
    renderer, window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
    renderer.AddVolume(actor)
    window.SetOffScreenRendering(True)
    window.SetMultiSamples(0)
    window.SetSize(SIDE, SIDE)
    window.AddRenderer(renderer)
    camera = renderer.GetActiveCamera()
    camera.ParallelProjectionOn()
    camera.SetParallelScale(SIDE / 2)
    camera.SetFocalPoint(*centre)
    camera.SetPosition(*(centre - 2000 * normal))
    camera.SetViewUp(*-TO_VOXEL[:3, 1])
    camera.SetClippingRange(1000, 3000)

    def project():
        window.Render()
        pixels = vtk.vtkUnsignedCharArray()
        window.GetPixelData(0, 0, SIDE - 1, SIDE - 1, 0, pixels, 0)
        return numpy_support.vtk_to_numpy(pixels).reshape(SIDE, SIDE, 3)[::-1, :, 0].astype(float)

    return project


def run():
    volume = harness.volume()
    with bdv.open(harness.dataset()) as ds:
        options = {
            "size": (SIDE, SIDE),
            "ranges": (0, WHITE),
            "interpolation": "linear",
            "thickness": THICKNESS,
        }
        ours = partial(bdv.render, ds, VIEW, **options)
        picture = ours()[..., 0]
        assert picture.std() > 10
        for name, make, target in (("SimpleITK", simple_itk, 5), ("VTK's ray caster", ray_caster, 1.5)):
            peer = make(volume)
            theirs = peer()  # VTK's samples lie elsewhere along the rays, and its greys are coarser
            likeness, apart = np.corrcoef(theirs.ravel(), picture.ravel())[0, 1], abs(theirs - picture).mean()
            assert likeness > 0.99 and apart < 3, f"{name} draws something else: {likeness=}, {apart=}"
            mine, theirs = np.median(
                [(seconds(ours, 1, False), seconds(peer, 1, False)) for _ in range(3)], axis=0
            )
            detail = f"{mine * 1e3:.0f} ms; {name} {theirs * 1e3:.0f} ms"
            yield Result(
                f"Oblique maximum of a cached slab: faster than {name}",
                theirs / mine,
                detail,
                at_least=target,
            )


if __name__ == "__main__":
    harness.main(run)
