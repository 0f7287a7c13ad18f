"""Small datasets written without the package: XML as text, pixels with h5py."""

import h5py
import numpy as np

IDENTITY = "1 0 0 0 0 1 0 0 0 0 1 0"


def dataset_xml(
    *,
    base='<BasePath type="relative">.</BasePath>',
    loader='<ImageLoader format="bdv.hdf5"><hdf5 type="relative">a.h5</hdf5></ImageLoader>',
    setups="<ViewSetup><id>0</id></ViewSetup>",
    timepoints='<Timepoints type="range"><first>0</first><last>0</last></Timepoints>',
    missing="",
    registrations="",
    sections="",
):
    """Each part stands on its own line: the loader on 4, setups on 5, timepoints on 6, registrations on 9."""
    return "\n".join(
        [
            '<SpimData version="0.2">',
            base,
            "<SequenceDescription>",
            loader,
            f"<ViewSetups>{setups}</ViewSetups>",
            timepoints,
            missing,
            "</SequenceDescription>",
            f"<ViewRegistrations>{registrations}</ViewRegistrations>",
            sections,
            "</SpimData>",
        ]
    )


def registration_xml(*affines, timepoint=0, setup=0):
    steps = "".join(f'<ViewTransform type="affine"><affine>{a}</affine></ViewTransform>' for a in affines)
    return f'<ViewRegistration timepoint="{timepoint}" setup="{setup}">{steps}</ViewRegistration>'


def hdf5_xml(path, kind="relative"):
    return f'<ImageLoader format="bdv.hdf5"><hdf5 type="{kind}">{path}</hdf5></ImageLoader>'


def write_xml(path, **parts):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(dataset_xml(**parts), encoding="utf-8")
    return path


def write_hdf5(path, volumes, factors=((1, 1, 1),), chunks=(4, 4, 4)):
    """`volumes` maps (timepoint, setup) to a z, y, x array. Levels take every n-th voxel."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for (timepoint, setup), volume in volumes.items():
            if f"s{setup:02d}" not in file:
                group = file.create_group(f"s{setup:02d}")
                group.attrs["dataType"] = volume.dtype.name
                group["resolutions"] = np.array(factors, float)
                group["subdivisions"] = np.array([chunks[::-1]] * len(factors), np.int32)
            for level, (x, y, z) in enumerate(factors):
                name = f"t{timepoint:05d}/s{setup:02d}/{level}/cells"
                file.create_dataset(name, data=volume[::z, ::y, ::x], chunks=chunks, maxshape=(None,) * 3)
    return path


def write_dataset(path, volumes, *, timepoints=None, missing=(), voxel_size="0.5 0.5 2", **storage):
    """An XML and the .h5 beside it."""
    write_hdf5(path.with_suffix(".h5"), volumes, **storage)
    ids = timepoints or sorted({timepoint for timepoint, _ in volumes})
    calibration = f"<voxelSize><unit>µm</unit><size>{voxel_size}</size></voxelSize>"
    absent = "".join(f'<MissingView timepoint="{t}" setup="{s}"/>' for t, s in missing)
    return write_xml(
        path,
        loader=hdf5_xml(path.with_suffix(".h5").name),
        setups="".join(f"<ViewSetup><id>{s}</id>{calibration}</ViewSetup>" for s in {s for _, s in volumes}),
        timepoints=f'<Timepoints type="pattern"><integerpattern>{str(ids)[1:-1]}</integerpattern></Timepoints>',
        missing=f"<MissingViews>{absent}</MissingViews>",
    )


def noise(shape=(9, 10, 11), dtype=np.uint16, seed=0):
    return np.random.default_rng(seed).integers(0, 250, shape).astype(dtype)
